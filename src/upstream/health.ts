import { Timer } from '../time/wheel.js';
import { Attempt, type Requestor } from '../transport/attempt.js';
import { RD } from '../wire/header.js';
import { probeQuery } from './probe.js';
import type { Upstream } from './upstream.js';

const PROBES_UNTIL_DOWN = 3;
const DOWN_PROBE_MS = 1000;
/** The least time between the probes of an upstream that keeps failing and answering by turns. */
const SUSPICION_GAP_MS = 100;
const LOOP_CHECK_GAP_MS = 10_000;
const LOOP_PROBE_MS = 500;
/** How long no probe must have come back before a loop counts as gone. */
const LOOP_MEMORY_MS = 5000;

/**
 * Whether an upstream answers. Real traffic raises the suspicion and probes settle it, so a slow name
 * marks nobody down and an idle proxy sends nothing.
 */
export class Health extends Timer implements Requestor<Upstream> {
  /** A suspect gets no new queries while a sound upstream is there, but still counts as up. */
  state: 'sound' | 'suspect' | 'down' | 'looping' = 'sound';
  readonly attempts: Attempt<Upstream>[] = [];
  readonly parties = undefined;
  private repliedAt = -Infinity;
  private probedAt = -Infinity;
  private loopedAt = -Infinity;
  private unanswered = 0;
  private loopProbesLeft = 0;
  private closed = false;

  constructor(private readonly upstream: Upstream) {
    super();
  }

  get up(): boolean {
    return this.state === 'sound' || this.state === 'suspect';
  }

  /** Any reply counts, whatever its RCODE. */
  replied(now: number): void {
    this.repliedAt = now;
    if (this.state === 'sound' || now - this.loopedAt < LOOP_MEMORY_MS) return;
    if (!this.up) {
      this.upstream.latency.restart(now);
      this.upstream.log.info('the upstream answers again, and is back in the rotation');
    }
    this.state = 'sound';
    this.abort();
  }

  /** The upstream has owed a reply since `since`. That is suspicious if it has sent no other in that time. */
  missed(since: number): void {
    if (this.state !== 'sound' || this.repliedAt > since) return;
    this.state = 'suspect';
    this.unanswered = 0;
    // At once if it may: in a loop, the answer from another upstream soon comes back through this one and clears it.
    if (this.upstream.clock.now - this.probedAt >= SUSPICION_GAP_MS) this.expire();
    else this.probeAt(this.probedAt + SUSPICION_GAP_MS);
  }

  /** An upstream that loops can still answer some names from its cache, so it may never become a suspect. */
  checkForLoop(probes = 1): void {
    const { now } = this.upstream.clock;
    if (this.state !== 'sound' || this.closed || now - this.probedAt < LOOP_CHECK_GAP_MS) return;
    this.loopProbesLeft = probes;
    this.continueLoopCheck();
  }

  /** Asks for a name in a zone that is routed to this upstream. If that comes back, so do its clients' queries. */
  checkForLoopIn(zone: readonly number[]): void {
    this.probe(RD, zone);
  }

  looped(): void {
    const { clock, log } = this.upstream;
    this.loopedAt = clock.now;
    if (this.state === 'looping') return;
    this.state = 'looping';
    log.error('forwarding loop: the upstream sends our queries back to us. It gets no more until that stops');
    this.probeAt(clock.now + DOWN_PROBE_MS);
  }

  expire(): void {
    if (this.closed) return;
    const { clock, latency, log } = this.upstream;
    if (this.state === 'sound') return this.continueLoopCheck();
    if (this.state === 'suspect' && this.unanswered >= PROBES_UNTIL_DOWN) {
      this.state = 'down';
      log.warn('the upstream does not answer, and is out of the rotation until it does');
    }
    // With RD a probe travels as far as a loop would. Without, even a resolver that is cut off answers at once.
    this.probe(this.unanswered++ % 2 === 0 ? RD : 0);
    this.probeAt(clock.now + (this.state === 'suspect' ? 1.5 * latency.resendDelay(0) : DOWN_PROBE_MS));
  }

  abort(): void {
    this.loopProbesLeft = 0;
    this.upstream.wheel.cancel(this);
    for (const attempt of this.attempts.splice(0)) attempt.release();
  }

  close(): void {
    this.closed = true;
    this.abort();
  }

  onReply(): void {
    // The upstream reports every reply to `replied`.
  }

  onFailure(): void {
    // It stays unanswered, and the timer sends the next.
  }

  private continueLoopCheck(): void {
    if (this.loopProbesLeft === 0) return this.abort();
    this.loopProbesLeft--;
    this.probe(RD);
    this.probeAt(this.upstream.clock.now + LOOP_PROBE_MS);
  }

  private probeAt(time: number): void {
    if (!this.closed) this.upstream.wheel.schedule(this, time);
  }

  private probe(flags: number, zone?: readonly number[]): void {
    const { upstream } = this;
    this.probedAt = upstream.clock.now;
    const attempt = new Attempt(
      this,
      upstream,
      probeQuery(upstream.tag, flags, zone),
      upstream.hasDatagrams && !upstream.datagramsBlocked,
    );
    if (this.attempts.push(attempt) > PROBES_UNTIL_DOWN + 1) this.attempts.shift()!.release();
    upstream.send(attempt);
  }
}
