import type { Socket } from 'node:net';
import type { Attempt, Holder } from './attempt.js';
import { leastLoaded, lossesOf, type Connection, type Protocol } from './connection.js';
import type { Dialer } from './dialer.js';
import type { TransportFailure } from './failure.js';
import { MAX_PIPELINED, MAX_WAIT_MS, Pace } from './pace.js';
import { MAX_DIALS, SharedConnections, type SharedOwner } from './shared-connections.js';
import { SoloConnections } from './solo-connections.js';
import type { Transport, TransportHost } from './transport.js';
import { Watch } from './watch.js';

/**
 * How many queries may share a connection with one that has lost none, or one. After that it gets its own.
 * So a server that answers only a connection's first queries stays usable, and one drop costs few handshakes.
 */
const COMPANY_AFTER_LOSSES = [Infinity, 3];
/** The same for each time that a query is moved, which costs it no attempt. */
const COMPANY_AFTER_REQUEUES = [Infinity, 8, 2];
/** Retries seldom wait long for each other, so they bring on no more than one connection for this many. */
const RETRIES_PER_DIAL = 16;
/** With this many connections, a query now and then goes behind another, so that the server can show it overtakes. */
const CONNECTIONS_UNTIL_TRIAL = 8;
const TRIAL_GAP_MS = 500;

/** The TCP, TLS or HTTPS transport to one upstream. It chooses the connection for each attempt. */
export class ConnectionPool implements Transport, Holder, SharedOwner {
  readonly pace = new Pace();
  private readonly shared: SharedConnections;
  private readonly solo: SoloConnections;
  private readonly watch: Watch;
  private readonly queue = new Set<Attempt>();
  /** Attempts that were on a connection before, and the company that each may have. They go first. */
  private readonly retries = new Map<Attempt, number>();
  private readonly requeues = new WeakMap<Attempt, number>();
  /** How many attempts the next connection is likely to take. */
  private depth = MAX_PIPELINED;
  private trialAt = -Infinity;
  private scheduled = false;
  private closed = false;

  constructor(
    readonly upstream: TransportHost,
    dialer: Dialer,
    private readonly protocol: Protocol,
  ) {
    this.shared = new SharedConnections(this, dialer);
    this.solo = new SoloConnections(upstream, dialer, protocol, (attempt) => this.requeues.has(attempt));
    this.watch = new Watch(upstream.clock, () => upstream.guard(() => this.check()) ?? 'idle');
  }

  get lag(): number {
    return this.watch.lag;
  }

  private get waiting(): number {
    return this.queue.size + this.retries.size;
  }

  send(attempt: Attempt): void {
    // A PROXY header names one client for the whole connection.
    if (attempt.exclusive || this.upstream.config.proxyProtocol) return this.solo.send(attempt);
    if (attempt.requestor.attempts.length < 2 && this.sendAtOnce(attempt)) return;
    const losses = lossesOf(attempt);
    if (losses > 0) return this.retry(attempt, COMPANY_AFTER_LOSSES[losses]);
    attempt.moveTo(this);
    this.queue.add(attempt);
    this.onChange();
  }

  requeue(attempt: Attempt): void {
    const earlier = this.requeues.get(attempt) ?? 0;
    this.requeues.set(attempt, earlier + 1);
    this.retry(attempt, COMPANY_AFTER_REQUEUES[earlier + lossesOf(attempt)]);
  }

  release(attempt: Attempt): void {
    if (!this.queue.delete(attempt)) this.retries.delete(attempt);
    this.onChange();
  }

  renew(): void {
    this.shared.retireIdle();
  }

  close(): void {
    this.closed = true;
    this.dispatch();
  }

  adopt(socket: Socket): Connection {
    this.watch.hurry();
    return this.protocol(this, socket);
  }

  onChange(): void {
    if (this.scheduled || (this.waiting === 0 && !this.closed)) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.upstream.guard(() => this.dispatch());
    });
  }

  onClosed(connection: Connection): boolean {
    this.onChange();
    return this.shared.remove(connection);
  }

  onUnreachable(failure: TransportFailure): void {
    const attempts = [...this.retries.keys(), ...this.queue];
    this.retries.clear();
    this.queue.clear();
    // These have left once. The error is counted by its code below.
    const requeued = attempts.filter((attempt) => this.requeues.has(attempt));
    this.upstream.fail(requeued, { ...failure, code: undefined, unsent: false });
    this.upstream.fail(attempts, failure);
  }

  /** The usual case, in which `place` would choose the oldest connection too. It saves a turn of the event loop. */
  private sendAtOnce(attempt: Attempt): boolean {
    const oldest = this.shared.all.values().next().value;
    if (this.waiting > 0 || !oldest?.gathersWrites || !oldest.isAccepted || oldest.room <= 0) return false;
    if (oldest.load > 0 && oldest.inOrder && this.pace.isSlow) return false;
    this.watch.hurry();
    oldest.send(attempt);
    return true;
  }

  private retry(attempt: Attempt, company: number | undefined): void {
    if (company === undefined && !this.shared.onlyAcceptedServe) return this.solo.send(attempt);
    attempt.moveTo(this);
    this.retries.set(attempt, company ?? Infinity);
    this.onChange();
  }

  private check(): 'busy' | 'idle' | 'done' {
    const { shared } = this;
    shared.check();
    this.makeWayForSolo();
    if (shared.canGrow) for (const connection of shared.all) connection.requeueHeldUp?.();
    this.onChange();
    if (this.waiting > 0 || shared.some(({ owedSince }) => owedSince !== Infinity)) return 'busy';
    return shared.all.size > 0 ? 'idle' : 'done';
  }

  /** A server that serves few connections reads a further one only when another closes. */
  private makeWayForSolo(): void {
    const dueSince = this.upstream.clock.now - this.pace.patience;
    for (const connection of this.solo.unaided) {
      const isSettled = connection.isAccepted || (connection.owedSince < dueSince && this.shared.retireIdle());
      if (isSettled) this.solo.unaided.delete(connection);
    }
  }

  private dispatch(): void {
    const { shared } = this;
    if (this.waiting > 0) {
      this.watch.hurry();
      const wantsAccepted = shared.onlyAcceptedServe;
      const open = [...shared.all].filter(({ spare, isAccepted }) => spare > 0 && (isAccepted || !wantsAccepted));
      this.place(open);
      if (this.waiting > 0 && shared.canGrow) this.grow(open);
      else if (this.waiting > 0) this.overload(open);
    }
    if (!this.closed) return;
    for (const connection of shared.all) if (connection.usable) connection.retire();
    if (this.waiting === 0) shared.stopDialing();
  }

  /** Sends what need not wait. The oldest connections come first, so that the others fall idle. */
  private place(open: readonly Connection[]): void {
    for (const [attempt, company] of this.retries) {
      const connection = open.find(({ room, load }) => room > 0 && load < company);
      if (!connection) break;
      this.retries.delete(attempt);
      connection.send(attempt, company);
    }
    // At a slow server an idle connection is the best. At a quick one, one write for many queries is.
    if (this.pace.isSlow)
      for (const each of open) if (each.inOrder && each.isAccepted && each.load === 0) this.fill(each, 1);
    for (const connection of open) this.fill(connection, connection.room);
  }

  private fill(connection: Connection, room: number): void {
    let left = Math.min(room, connection.spare);
    for (const attempt of this.queue) {
      if (left-- <= 0) return;
      this.queue.delete(attempt);
      connection.send(attempt);
    }
  }

  private grow(open: readonly Connection[]): void {
    const { shared, pace } = this;
    const { now } = this.upstream.clock;
    if (shared.all.size >= CONNECTIONS_UNTIL_TRIAL && pace.hasAnswered && now - this.trialAt > TRIAL_GAP_MS) {
      const busy = open.find(({ load, spare }) => load === 1 && spare > 0);
      this.trialAt = now;
      if (busy) this.fill(busy, 1);
    }
    for (const connection of shared.all) {
      if (connection.isAccepted || (connection.inOrder && pace.isKnown)) this.depth = connection.depth;
    }
    const needed = this.queue.size / this.depth + this.retries.size / Math.min(this.depth, RETRIES_PER_DIAL);
    // A short line is gone before a handshake ends, so connections are added faster the longer it has waited.
    const oldest = this.retries.keys().next().value ?? this.queue.values().next().value;
    const waited = now - (oldest?.sentAt ?? now);
    shared.grow(Math.min(Math.ceil(needed), 2 ** Math.floor(waited / MAX_WAIT_MS), MAX_DIALS));
  }

  /** With no connection to add, attempts go where the line is shortest: the server may well work on them together. */
  private overload(open: readonly Connection[]): void {
    this.shared.reportShortage();
    for (const line of [this.retries, this.queue]) {
      for (const attempt of line.keys()) {
        const best = leastLoaded(open);
        if (!best) return;
        line.delete(attempt);
        best.send(attempt);
      }
    }
  }
}
