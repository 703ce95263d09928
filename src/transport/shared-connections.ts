import { Socket } from 'node:net';
import { descriptors } from '../net/descriptors.js';
import { isEncrypted } from '../net/service-url.js';
import { leastLoaded, type Connection, type ConnectionOwner } from './connection.js';
import type { Dialer } from './dialer.js';
import type { TransportFailure } from './failure.js';

/** For each upstream. */
const MAX_CONNECTIONS = 256;
/** Connections being opened at once, so that a burst does not flood the upstream with handshakes. */
export const MAX_DIALS = 16;
/** A handshake that takes longer may have met a dead replica, so another starts beside it. */
const SLOW_DIAL_MS = 1000;
/** How long the open connections must do, after the server has turned a further one away. */
const FULL_MS = 1000;
const IDLE_MS = 10_000;
/** Idle connections beyond these close early, since they take the places of the server's other clients. */
const KEPT_CONNECTIONS = 8;
const SURPLUS_IDLE_MS = 2000;

export interface SharedOwner extends ConnectionOwner {
  /** Starts the protocol on a new socket. */
  adopt(socket: Socket): Connection;
  /** No connection can be opened, and none is left to use. */
  onUnreachable(failure: TransportFailure): void;
}

/** The connections that the queries to one upstream share: opens them, and closes those that are idle or dead. */
export class SharedConnections {
  /** Oldest first. */
  readonly all = new Set<Connection>();
  /** The function that gives up each dial, and when it began. */
  private readonly dials = new Map<() => void, number>();
  private fullUntil = -Infinity;

  constructor(
    private readonly owner: SharedOwner,
    private readonly dialer: Dialer,
  ) {}

  private get now(): number {
    return this.owner.upstream.clock.now;
  }

  /** Whether the server has just turned a connection away while it kept others. */
  private get isServerFull(): boolean {
    return this.now < this.fullUntil && this.some(({ usable }) => usable);
  }

  /** Whether a query is safe only on a connection that the server has accepted. */
  get onlyAcceptedServe(): boolean {
    return this.isServerFull && this.some(({ usable, isAccepted }) => usable && isAccepted);
  }

  get canGrow(): boolean {
    if (this.all.size === 0) return true;
    return this.all.size < MAX_CONNECTIONS && this.dialer.hasDescriptor && !this.isServerFull;
  }

  /** Sees to it that `count` connections are on their way. */
  grow(count: number): void {
    let coming = 0;
    for (const startedAt of this.dials.values()) if (this.now - startedAt < SLOW_DIAL_MS) coming++;
    // An HTTP/2 connection is about to tell how much it takes.
    for (const each of this.all) if (each.usable && each.capacity === 1 && !each.inOrder && !each.isAccepted) coming++;
    for (; coming < count && this.dials.size < Math.min(MAX_DIALS, MAX_CONNECTIONS - this.all.size); coming++) {
      if (this.dials.size > 0 && !this.dialer.hasDescriptor) return;
      this.dial();
    }
  }

  stopDialing(): void {
    for (const giveUp of [...this.dials.keys()]) {
      this.dials.delete(giveUp);
      giveUp();
    }
  }

  /** Returns whether there were any. */
  retireIdle(): boolean {
    const idle = [...this.all].filter(({ usable, hasAttempts }) => usable && !hasAttempts);
    for (const connection of idle) connection.retire();
    return idle.length > 0;
  }

  /** See `ConnectionOwner.onClosed`. */
  remove(connection: Connection): boolean {
    this.all.delete(connection);
    if (!connection.hasAttempts) return false;
    if (connection.isAccepted) {
      this.doubtAllSilentSince(this.now);
      return false;
    }
    const turnedAway = this.some(({ usable, openedAt }) => usable && openedAt < connection.openedAt);
    if (turnedAway) this.fullUntil = this.now + FULL_MS;
    return turnedAway;
  }

  /** For the owner's timer. */
  check(): void {
    let kept = 0;
    for (const connection of this.all) {
      if (connection.check()) this.doubtAllSilentSince(connection.owedSince);
      if (!connection.isAccepted) this.checkUnaccepted(connection);
      if (!connection.usable) continue;
      const idleLimit = ++kept > KEPT_CONNECTIONS ? SURPLUS_IDLE_MS : IDLE_MS;
      const isSpent = connection.doubted || this.now - connection.usedAt > idleLimit;
      if (isSpent && !connection.hasAttempts) connection.retire();
    }
  }

  some(matches: (connection: Connection) => boolean): boolean {
    for (const connection of this.all) if (matches(connection)) return true;
    return false;
  }

  /** What ended one connection, such as a restart or a firewall that forgot it, has probably ended the others. */
  private doubtAllSilentSince(time: number): void {
    for (const connection of this.all) {
      if (connection.heardAt > time) continue;
      if (connection.hasAttempts) connection.doubted = true;
      else connection.retire();
    }
  }

  /**
   * A server may serve only so many connections (dnsmasq: 20, or 1 in debug mode) and leave the others unread.
   * That looks like a slow name, until the same query is answered on a connection that it does serve.
   */
  private checkUnaccepted(connection: Connection): void {
    if (connection.usable && connection.wasAnsweredElsewhere?.()) {
      this.fullUntil = this.now + FULL_MS;
      for (const each of this.all) if (!each.isAccepted && !each.hasAttempts) each.retire();
    }
    if (!connection.hasAttempts || this.now - connection.owedSince < this.owner.pace.patience) return;
    const served = leastLoaded([...this.all].filter(({ isAccepted }) => isAccepted));
    if (served) connection.repeatOn?.(served);
  }

  private dial(): void {
    const { upstream, pace } = this.owner;
    const startedAt = this.now;
    const giveUp = this.dialer.dial(undefined, upstream.timeout, (result) => {
      if (!this.dials.delete(giveUp)) return;
      upstream.guard(() => {
        if (!(result instanceof Socket)) return this.onDialFailed(result);
        pace.noteHandshake((this.now - startedAt) / (isEncrypted(upstream.config.url.scheme) ? 2 : 1));
        this.all.add(this.owner.adopt(result));
        this.owner.onChange();
      });
    });
    this.dials.set(giveUp, startedAt);
  }

  private onDialFailed(failure: TransportFailure): void {
    if (!this.some(({ usable, doubted }) => usable && !doubted)) return this.owner.onUnreachable(failure);
    this.fullUntil = this.now + FULL_MS;
    const cause = `${failure.cause}, so queries share the connections that are open`;
    this.owner.upstream.fail([], { ...failure, cause });
    this.owner.onChange();
  }

  /** Tells the operator if it is the limit on open files that keeps queries waiting. */
  reportShortage(): void {
    if (!this.dialer.hasDescriptor) this.owner.upstream.logFailure(`cannot add a connection: ${descriptors.shortage}`);
  }
}
