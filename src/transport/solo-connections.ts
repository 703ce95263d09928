import { Socket } from 'node:net';
import { proxyHeader } from '../net/proxy-protocol.js';
import type { Attempt, Holder } from './attempt.js';
import type { Connection, ConnectionOwner, Protocol } from './connection.js';
import type { Dialer } from './dialer.js';
import type { TransportFailure } from './failure.js';
import { Pace } from './pace.js';
import type { TransportHost } from './transport.js';

/** For each upstream. More attempts wait. */
const MAX_CONNECTIONS = 256;

/** Gives each attempt a new connection of its own. */
export class SoloConnections implements Holder, ConnectionOwner {
  /** Open connections for which no shared one has made way yet. */
  readonly unaided = new Set<Connection>();
  /** Its own, so that transfers do not make the upstream look slow. */
  readonly pace = new Pace();
  readonly lag = 0;
  private readonly queue = new Set<Attempt>();
  private readonly dials = new Map<Attempt, () => void>();
  private count = 0;
  private scheduled = false;

  constructor(
    readonly upstream: TransportHost,
    private readonly dialer: Dialer,
    private readonly protocol: Protocol,
    /** Whether the attempt has been on a shared connection. */
    private readonly wasSent: (attempt: Attempt) => boolean,
  ) {}

  send(attempt: Attempt): void {
    attempt.moveTo(this);
    this.queue.add(attempt);
    this.onChange();
  }

  release(attempt: Attempt): void {
    this.queue.delete(attempt);
    this.dials.get(attempt)?.();
  }

  onChange(): void {
    if (this.scheduled || this.queue.size === 0) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.upstream.guard(() => this.dispatch());
    });
  }

  onClosed(connection?: Connection): boolean {
    if (connection) this.unaided.delete(connection);
    this.count--;
    this.onChange();
    return false;
  }

  private dispatch(): void {
    for (const attempt of this.queue) {
      // With none open there is nothing to wait for, so the dialer is left to fail it.
      if (this.count >= MAX_CONNECTIONS || (this.count > 0 && !this.dialer.hasDescriptor)) return;
      this.queue.delete(attempt);
      this.dial(attempt);
    }
  }

  private dial(attempt: Attempt): void {
    const { upstream } = this;
    const preamble = upstream.config.proxyProtocol ? proxyHeader(attempt.requestor.parties, false) : undefined;
    this.count++;
    const giveUp = this.dialer.dial(preamble, upstream.timeout, (result) => {
      this.dials.delete(attempt);
      if (attempt.waiting || result instanceof Socket) upstream.guard(() => this.onDialed(attempt, result));
      else this.onClosed();
    });
    this.dials.set(attempt, giveUp);
  }

  private onDialed(attempt: Attempt, result: Socket | TransportFailure): void {
    if (!(result instanceof Socket)) {
      this.onClosed();
      return this.upstream.fail([attempt], this.wasSent(attempt) ? { ...result, unsent: false } : result);
    }
    const connection = this.protocol(this, result);
    this.unaided.add(connection);
    try {
      connection.send(attempt);
    } finally {
      connection.retire();
    }
  }
}
