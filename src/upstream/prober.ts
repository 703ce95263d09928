import { Timer, type Wheel } from '../time/wheel.js';
import type { Clock } from '../time/clock.js';
import { Attempt, type AttemptHost, type Requestor } from '../transport/attempt.js';
import type { Message } from '../wire/message.js';
import type { Capabilities } from './capabilities.js';
import type { Latency } from './latency.js';

/** Earlier probes stay valid, since even a late reply shows that the upstream is there. */
const MAX_WAITING = 4;

/** The upstream, as the probes of it see it. */
export interface ProbeTarget extends AttemptHost {
  readonly clock: Clock;
  readonly wheel: Wheel;
  readonly tag: string;
  readonly hasDatagrams: boolean;
  readonly hasStreams: boolean;
  /** Later queries get new UDP sockets, or new connections. */
  renew(what: 'datagrams' | 'streams'): void;
  send(attempt: Attempt): void;
}

/** A query to send, and how long to wait for its reply. Without a query it is a pause. */
export interface Probe {
  readonly query?: Message;
  readonly stream?: boolean;
  readonly wait?: number;
}

/** Yields probes one at a time, and is given each reply, or nothing once the wait is over. A reply is lent. */
export type ProbeScript<Result = void> = Generator<Probe, Result, Message | undefined>;

/** Runs one script at a time against an upstream. */
export class Prober extends Timer implements Requestor {
  readonly attempts: Attempt[] = [];
  readonly parties = undefined;
  private script: ProbeScript | undefined = undefined;
  private current: Attempt | undefined = undefined;
  private closed = false;

  constructor(
    private readonly target: ProbeTarget,
    private readonly state: { readonly latency: Latency; readonly capabilities: Capabilities },
  ) {
    super();
  }

  get running(): boolean {
    return this.script !== undefined;
  }

  /** Whether a probe goes over a stream unless it says otherwise. */
  get prefersStream(): boolean {
    return !this.target.hasDatagrams || this.state.capabilities.has('udp_blocked');
  }

  /** Replaces the script that is running. */
  run(script: ProbeScript): void {
    if (this.closed) return;
    this.abort();
    this.script = script;
    this.advance(undefined);
  }

  onReply(attempt: Attempt, reply: Message): void {
    attempt.release();
    if (attempt === this.current) this.advance(reply);
  }

  onFailure(): void {
    // It counts as silence, so that an error that comes at once does not hurry the script.
  }

  expire(): void {
    if (this.current?.datagram) this.state.capabilities.sawProbeLost();
    this.advance(undefined);
  }

  abort(): void {
    this.script = this.current = undefined;
    this.target.wheel.cancel(this);
    for (const attempt of this.attempts.splice(0)) attempt.release();
  }

  close(): void {
    this.closed = true;
    this.abort();
  }

  private advance(reply: Message | undefined): void {
    const { target, script } = this;
    const next = script?.next(reply);
    if (script !== this.script) return;
    if (!next || next.done) return this.abort();
    const { query, stream = this.prefersStream, wait = 1.5 * this.state.latency.resendDelay(0) } = next.value;
    target.wheel.schedule(this, target.clock.now + wait);
    this.current = query && new Attempt(this, target, query, !stream);
    if (!this.current) return;
    if (this.attempts.push(this.current) > MAX_WAITING) this.attempts.shift()!.release();
    target.send(this.current);
  }
}
