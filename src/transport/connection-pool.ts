import { Socket } from 'node:net';
import { proxyHeader } from '../net/proxy-protocol.js';
import type { Attempt, Holder } from './attempt.js';
import type { Connection } from './connection.js';
import type { Dialer } from './dialer.js';
import type { TransportFailure } from './failure.js';
import type { Transport, TransportHost } from './transport.js';

/** For each upstream: this many shared connections, and as many that carry a single query. More attempts wait. */
const MAX_CONNECTIONS = 256;
/** Shared connections being opened at once, so that a burst does not flood the upstream with handshakes. */
const MAX_DIALS = 16;
/** Some servers answer only the first query of a connection, or the first few. */
const LOSSES_UNTIL_SOLO = 2;

/** Whether shared connections to this upstream have ended under the query so often that it needs one of its own. */
function keepsLosingConnections({ requestor, upstream }: Attempt): boolean {
  if (requestor.attempts.length <= LOSSES_UNTIL_SOLO) return false;
  const losses = requestor.attempts.filter((each) => each.upstream === upstream && each.failure?.kind === 'closed');
  return losses.length >= LOSSES_UNTIL_SOLO;
}

/** The TCP, TLS or HTTPS connections to one upstream. They are opened on demand, and reused. */
export class ConnectionPool implements Transport, Holder {
  private readonly shared = new Set<Connection>();
  private readonly queue = new Set<Attempt>();
  private readonly dials = new Set<() => void>();
  /** What the latest connection could carry. */
  private capacity = 100;

  private readonly soloQueue = new Set<Attempt>();
  private readonly soloDials = new Map<Attempt, () => void>();
  private soloCount = 0;

  private scheduled = false;
  private closed = false;

  constructor(
    private readonly upstream: TransportHost,
    private readonly dialer: Dialer,
    private readonly speak: (socket: Socket) => Connection,
  ) {}

  send(attempt: Attempt): void {
    // A PROXY header names one client for the whole connection.
    const solo = attempt.exclusive || this.upstream.config.proxyProtocol || keepsLosingConnections(attempt);
    attempt.moveTo(this);
    (solo ? this.soloQueue : this.queue).add(attempt);
    this.schedule();
  }

  release(attempt: Attempt): void {
    this.queue.delete(attempt);
    this.soloQueue.delete(attempt);
    this.soloDials.get(attempt)?.();
    this.schedule();
  }

  renew(): void {
    for (const connection of this.shared) if (connection.idle) connection.retire();
  }

  close(): void {
    this.closed = true;
    this.dispatch();
  }

  private readonly schedule = (): void => {
    if (this.scheduled || (this.queue.size + this.soloQueue.size === 0 && !this.closed)) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.upstream.clock.tick();
      this.dispatch();
    });
  };

  private dispatch(): void {
    const waiting = this.queue.values();
    for (const connection of this.shared) {
      while (connection.hasRoom && this.queue.size > 0) {
        const attempt = waiting.next().value!;
        this.queue.delete(attempt);
        connection.send(attempt);
      }
      if (this.closed && connection.usable) connection.retire();
    }
    const most = Math.min(MAX_DIALS, MAX_CONNECTIONS - this.shared.size, Math.ceil(this.queue.size / this.capacity));
    while (this.dials.size < most) this.dialShared();
    if (this.closed && this.queue.size === 0) for (const giveUp of this.dials) giveUp();

    for (const attempt of this.soloQueue) {
      if (this.soloCount >= MAX_CONNECTIONS) break;
      this.soloQueue.delete(attempt);
      this.dialSolo(attempt);
    }
  }

  private dialShared(): void {
    const giveUp = this.dialer.dial(undefined, (result) => {
      this.dials.delete(giveUp);
      this.upstream.clock.tick();
      if (!(result instanceof Socket)) return this.onDialFailed(result);
      const connection = this.speak(result);
      this.capacity = connection.capacity;
      this.shared.add(connection);
      connection.onChange = () => {
        if (connection.closed) this.shared.delete(connection);
        this.schedule();
      };
      this.dispatch();
    });
    this.dials.add(giveUp);
  }

  /** If the upstream is only at its limit on connections, the line moves on through those that are open. */
  private onDialFailed(failure: TransportFailure): void {
    if ([...this.shared].some((connection) => connection.usable)) return;
    const attempts = [...this.queue];
    this.queue.clear();
    this.upstream.fail(attempts, failure);
  }

  private dialSolo(attempt: Attempt): void {
    const preamble = this.upstream.config.proxyProtocol ? proxyHeader(attempt.requestor.parties, false) : undefined;
    const onEnd = (): void => {
      this.soloCount--;
      this.schedule();
    };
    this.soloCount++;
    const giveUp = this.dialer.dial(preamble, (result) => {
      this.soloDials.delete(attempt);
      if (!(result instanceof Socket)) {
        onEnd();
        if (attempt.waiting) this.upstream.clock.tick();
        return this.upstream.fail([attempt], result);
      }
      this.upstream.clock.tick();
      const connection = this.speak(result.once('close', onEnd));
      connection.send(attempt);
      connection.retire();
    });
    this.soloDials.set(attempt, giveUp);
  }
}
