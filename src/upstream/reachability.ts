import { RD } from '../wire/header.js';
import type { Latency } from './latency.js';
import { newProbeQuestion, probeQuery } from './probe.js';
import type { Probe, ProbeScript, ProbeTarget, Prober } from './prober.js';

const PROBES_UNTIL_DOWN = 3;
const DOWN_PROBE_MS = 1000;
/** Probes follow the round-trip time. Until that is known, their replies get this much longer. */
const UNMEASURED_GRACE_MS = 1500;
/** The least time between the probes of an upstream that is silent and answers by turns. */
const SUSPICION_GAP_MS = 100;
/** Probing pauses when no client has had a query for the upstream's route for this long. */
const IDLE_MS = 30_000;

/**
 * Whether an upstream replies at all. Real traffic raises the suspicion and probes settle it, so a slow name
 * marks nobody down and an idle proxy sends nothing.
 */
export class Reachability {
  status: 'up' | 'suspect' | 'down' = 'up';
  /** The last probes went unanswered over UDP. */
  lostDatagrams = false;
  private repliedAt = -Infinity;
  private suspectedAt = -Infinity;
  private wantedAt = -Infinity;

  constructor(
    private readonly target: ProbeTarget,
    private readonly prober: Prober,
    private readonly latency: Latency,
    private readonly onChange: (down: boolean) => void,
  ) {}

  /** Any reply counts, whatever its RCODE. */
  replied(now: number): void {
    this.repliedAt = now;
    if (this.status === 'up') return;
    const wasDown = this.status === 'down';
    this.status = 'up';
    this.lostDatagrams = false;
    this.prober.abort();
    if (wasDown) this.onChange(false);
  }

  hasRepliedSince(time: number): boolean {
    return this.repliedAt > time;
  }

  /** The upstream has owed a reply since `since`. That is suspicious if it has sent no other in that time. */
  missed(since: number): void {
    if (this.status !== 'up' || this.hasRepliedSince(since)) return;
    this.status = 'suspect';
    this.wantedAt = this.target.clock.now;
    this.target.renew('datagrams');
    this.prober.run(this.probeSuspect());
  }

  /** A client has a query that the upstream could take. */
  wanted(): void {
    this.wantedAt = this.target.clock.now;
    if (this.status === 'down' && !this.prober.running) this.prober.run(this.probeWhileWanted());
  }

  private *probeSuspect(): ProbeScript {
    const { target, prober } = this;
    if (target.clock.now - this.suspectedAt < SUSPICION_GAP_MS) yield { wait: SUSPICION_GAP_MS };
    this.suspectedAt = target.clock.now;
    for (let sent = 0; sent < PROBES_UNTIL_DOWN; sent++) {
      yield this.probe(sent, prober.prefersStream);
      if (sent === 0 && prober.prefersStream) target.renew('streams');
    }
    this.lostDatagrams = !prober.prefersStream;
    if (target.hasDatagrams && target.hasStreams) yield this.probe(1, !prober.prefersStream);
    if (!this.latency.measured && prober.attempts.some(({ waiting }) => waiting)) yield { wait: UNMEASURED_GRACE_MS };
    this.status = 'down';
    this.onChange(true);
    yield* this.probeWhileWanted();
  }

  private *probeWhileWanted(): ProbeScript {
    const { target, prober } = this;
    for (let sent = 0; target.clock.now - this.wantedAt < IDLE_MS; sent++) {
      const usesOtherTransport = target.hasDatagrams && target.hasStreams && sent % 4 === 3;
      yield { ...this.probe(sent, prober.prefersStream !== usesOtherTransport), wait: DOWN_PROBE_MS };
    }
  }

  /** With RD a probe travels as far as a loop would. Without, even a resolver that is cut off replies at once. */
  private probe(number: number, stream: boolean): Probe {
    return { query: probeQuery(newProbeQuestion(this.target.tag), number % 2 === 0 ? RD : 0), stream };
  }
}
