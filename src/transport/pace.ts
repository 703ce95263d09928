import { Quota } from './quota.js';

/** How long a query may expect to wait behind others on its connection. */
export const MAX_WAIT_MS = 50;
/** The most queries on one TCP or TLS connection. */
export const MAX_PIPELINED = 128;
/** Below this, a write for each query would cost more than waiting in line does. */
const SLOW_MS = 4;
const MIN_PATIENCE_MS = 150;
/** One very slow name says little about the rest. */
const MAX_SAMPLE_MS = 1000;
/** The server behind an address can be replaced by one that answers in order. */
const OUT_OF_ORDER_MEMORY_MS = 60_000;

function smooth(mean: number | undefined, sample: number): number {
  const bounded = Math.min(Math.max(sample, 0), MAX_SAMPLE_MS);
  return mean === undefined ? bounded : mean + (bounded - mean) / 8;
}

/**
 * How fast an upstream works through the queries of one connection, and so how many may share one.
 * Until it has answered out of order, each query is taken to wait for all before it. Times are in milliseconds.
 */
export class Pace {
  readonly quota = new Quota();
  /** Of the network alone. Pipelined queries spend it together, so it is no reason for more connections. */
  roundTrip = 0;
  /** How long a query keeps the next one waiting. */
  private serviceTime: number | undefined = undefined;
  /** How long the server takes over a query that has none ahead of it. */
  private latency: number | undefined = undefined;
  private hasConnected = false;
  private outOfOrderAt = -Infinity;

  get isKnown(): boolean {
    return this.serviceTime !== undefined;
  }

  get isSlow(): boolean {
    return this.serviceTime === undefined || this.serviceTime > SLOW_MS;
  }

  get hasAnswered(): boolean {
    return this.latency !== undefined;
  }

  /** How many queries a connection may hold, so that the last waits no longer than `MAX_WAIT_MS`. */
  get depth(): number {
    if (this.serviceTime === undefined) return 1;
    return Math.min(1 + Math.floor(MAX_WAIT_MS / this.serviceTime), MAX_PIPELINED);
  }

  /** A reply that takes longer than this is held up by something. */
  get patience(): number {
    return this.roundTrip + MIN_PATIENCE_MS + 2 * (this.latency ?? 0);
  }

  answersOutOfOrder(now: number): boolean {
    return now - this.outOfOrderAt < OUT_OF_ORDER_MEMORY_MS;
  }

  noteOutOfOrder(now: number): void {
    this.outOfOrderAt = now;
  }

  /** A lost SYN makes one handshake very long, so the estimate rises only by doubling. */
  noteHandshake(roundTrip: number): void {
    this.roundTrip = this.hasConnected ? Math.min(roundTrip, 2 * this.roundTrip + 1) : roundTrip;
    this.hasConnected = true;
  }

  /**
   * A reply came `elapsed` after its query, and `gap` after the previous reply if it had to wait for that.
   * `lag` is our own part of `elapsed`. More connections would only add to the load that causes it.
   */
  noteReply(elapsed: number, gap: number | undefined, lag = 0): void {
    this.roundTrip = Math.min(this.roundTrip, elapsed);
    const atServer = elapsed - this.roundTrip - lag;
    if (gap === undefined) this.latency = smooth(this.latency, atServer);
    this.serviceTime = smooth(this.serviceTime, Math.min(atServer, gap ?? atServer));
  }

  /** A reply has been due for `elapsed`, which tells as much as if it came now. */
  noteDelay(elapsed: number): void {
    this.serviceTime = smooth(this.serviceTime, elapsed - this.roundTrip);
  }
}
