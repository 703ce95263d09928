import type { UpstreamConfig } from '../config/config.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Clock } from '../time/clock.js';
import type { Attempt } from './attempt.js';
import type { TransportFailure } from './failure.js';

/** Carries attempts to one address of an upstream. It knows sockets, and nothing of selection or fallback. */
export interface Transport {
  send(attempt: Attempt): void;
  /** The upstream has fallen under suspicion: later attempts get new sockets and connections. */
  renew(): void;
  /** Closes each socket as soon as nothing waits on it. Sending still works, so queries in flight can finish. */
  close(): void;
}

/** The upstream, as its transports see it. */
export interface TransportHost {
  readonly address: Endpoint;
  readonly config: UpstreamConfig;
  readonly clock: Clock;
  /** How long a query may take, in milliseconds. A reload can change it. */
  readonly timeout: number;
  /** Takes each message that arrives, and the attempt that has its socket and ID. `bytes` is lent. */
  receive(attempt: Attempt | undefined, bytes: Uint8Array, fragmented: boolean): void;
  fail(attempts: readonly Attempt[], failure: TransportFailure): void;
  /** For a failure within `send`. */
  failSoon(attempt: Attempt, failure: TransportFailure): void;
  /**
   * Runs what a timer or an event has set off, on a fresh reading of the clock. An exception is reported, and costs only
   * the attempts that it strands: their exchanges time out and release them.
   */
  guard<Result>(action: () => Result): Result | undefined;
  /** For trouble that fails no attempt. */
  logFailure(cause: string): void;
}
