import type { Socket } from 'node:net';
import { codeOf } from '../errors.js';
import type { Attempt, Holder } from './attempt.js';
import { causeOf } from './dialer.js';
import type { TransportFailure } from './failure.js';
import { MAX_WAIT_MS, type Pace } from './pace.js';
import type { TransportHost } from './transport.js';

/** A connection that owes replies and says nothing for this long, and two round trips, gets no more queries. */
const SILENCE_MS = 1500;
/** In TLS 1.3 a server turns down our certificate only after our side of the handshake is done. */
const CERTIFICATE_ALERT = /ALERT_.*(CERTIFICATE|UNKNOWN_CA)/;

/** Whoever has opened a connection. */
export interface ConnectionOwner {
  readonly upstream: TransportHost;
  readonly pace: Pace;
  /** See `Watch.lag`. */
  readonly lag: number;
  /** The connection has more room, or takes no more. */
  onChange(): void;
  /** Comes before its attempts fail. Returns true if the loss shows only that the server has connections enough. */
  onClosed(connection: Connection): boolean;
  /** Finds another connection for an attempt that the server has not begun on. */
  requeue?(attempt: Attempt): void;
}

/** Starts the upstream's protocol on a connected socket. */
export type Protocol = (owner: ConnectionOwner, socket: Socket) => Connection;

/** How many connections to its upstream have closed under the attempt's query. */
export function lossesOf({ requestor, upstream }: Attempt): number {
  return requestor.attempts.filter((each) => each.upstream === upstream && each.failure?.kind === 'closed').length;
}

/** The connection with the shortest line, of those that can take another attempt. */
export function leastLoaded(connections: readonly Connection[]): Connection | undefined {
  let best: Connection | undefined;
  for (const each of connections) if (each.load < (best?.load ?? Infinity) && each.spare > 0) best = each;
  return best;
}

/** An open connection to an upstream, whatever is spoken on it. */
export abstract class Connection implements Holder {
  /** How many attempts it can carry at once. */
  abstract readonly capacity: number;
  /** Whether a query may have to wait for those before it. */
  abstract readonly inOrder: boolean;
  /** Whether `send` only fills a buffer, and so is safe within any callback. */
  readonly gathersWrites: boolean = false;
  readonly openedAt: number;
  /** When it last took or released an attempt. */
  usedAt: number;
  heardAt: number;
  /** Since when it has owed a reply and sent nothing. */
  owedSince = Infinity;
  hasServed = false;
  /** A neighbour has died, so it gets no queries until it is heard from. */
  doubted = false;
  protected readonly upstream: TransportHost;
  protected attemptCount = 0;
  protected retired = false;
  protected transmitted = 0;
  protected error: Error | undefined = undefined;
  /** A lower capacity, which holds while `limitedFor` is aboard. */
  private limit = Infinity;
  private limitedFor: Attempt | undefined = undefined;
  private delayNoted = false;
  private wasSilent = false;

  constructor(
    protected readonly owner: ConnectionOwner,
    protected readonly socket: Socket,
  ) {
    this.upstream = owner.upstream;
    this.openedAt = this.usedAt = this.heardAt = this.upstream.clock.now;
    // Node reports a TLS alert that follows the handshake, but leaves the socket open.
    socket.on('error', (error) => socket.destroy((this.error ??= error)));
    socket.once('close', () => this.upstream.guard(() => this.onClosed()));
  }

  protected abstract attempts(): Attempt[];
  protected abstract transmit(attempt: Attempt): void;
  protected forget?(attempt: Attempt): void;
  /** Hands the attempts that have waited long behind a slow one to `requeue`. */
  requeueHeldUp?(): void;
  /** Sends its queries on `other` too, as far as they fit. The first reply wins. */
  repeatOn?(other: Connection): void;
  /** Whether it still owes a reply that another connection has brought. */
  wasAnsweredElsewhere?(): boolean;
  /** Whether it may yet be the first to answer a query that went to another connection too. */
  protected mayAnswerFirst?(): boolean;

  /** The queries that the server has yet to answer. */
  get load(): number {
    return this.attemptCount;
  }

  get hasAttempts(): boolean {
    return this.attemptCount > 0;
  }

  /** Whether the server has shown that it serves this connection, and has not just left it in its kernel's backlog. */
  get isAccepted(): boolean {
    return this.hasServed;
  }

  get usable(): boolean {
    // The socket's `close` event comes a turn later.
    return !this.retired && !this.socket.destroyed;
  }

  /** How many more attempts fit, however long they would wait. */
  get spare(): number {
    if (!this.usable || this.doubted || this.socket.writableNeedDrain) return 0;
    return Math.min(this.capacity, this.limit) - this.load;
  }

  /** How many more attempts it can take without making them wait long. */
  get room(): number {
    if (!this.inOrder || this.load === 0) return Math.min(this.spare, this.depth);
    return this.isDelayed ? 0 : Math.min(this.spare, this.depth - this.load);
  }

  /** How many attempts it should carry at once. */
  get depth(): number {
    return this.inOrder ? Math.min(this.capacity, this.owner.pace.depth) : this.capacity;
  }

  /** Whether losing it says more about this connection, or about another query on it, than about the upstream. */
  protected get lossIsRoutine(): boolean {
    return this.hasServed || this.transmitted > 1;
  }

  private get isDelayed(): boolean {
    return this.upstream.clock.now - this.owedSince > this.owner.pace.roundTrip + MAX_WAIT_MS;
  }

  /** `limit` is the most attempts that may share the connection with this one, itself included. */
  send(attempt: Attempt, limit = Infinity): void {
    this.usedAt = this.upstream.clock.now;
    this.owedSince = Math.min(this.owedSince, this.usedAt);
    if (limit !== Infinity && limit <= this.limit) {
      this.limit = limit;
      this.limitedFor = attempt;
    }
    attempt.moveTo(this);
    this.attemptCount++;
    this.transmitted++;
    this.transmit(attempt);
  }

  release(attempt: Attempt): void {
    this.usedAt = this.upstream.clock.now;
    this.attemptCount--;
    if (attempt === this.limitedFor) {
      this.limit = Infinity;
      this.limitedFor = undefined;
    }
    this.forget?.(attempt);
    if (this.retired) this.retire();
    else this.owner.onChange();
  }

  /** Takes no more attempts, and closes once no reply is needed from it. */
  retire(): void {
    this.retired = true;
    if (this.attemptCount === 0 && !this.mayAnswerFirst?.()) this.destroy();
    this.owner.onChange();
  }

  /** For the owner's timer. Returns true if the connection has just been given up as silent. */
  check(): boolean {
    const { pace } = this.owner;
    const silence = this.upstream.clock.now - this.owedSince;
    if (this.isDelayed && this.isAccepted && !this.delayNoted) {
      this.delayNoted = true;
      pace.noteDelay(silence);
    }
    if (this.wasSilent || silence < SILENCE_MS + 2 * pace.roundTrip) return false;
    // A firewall may have forgotten it. Or a name is slow, so its attempts stay valid.
    this.wasSilent = true;
    this.retire();
    const cause = `a connection has been silent for ${SILENCE_MS} ms, so further queries use a new one`;
    // The queries of a connection that has never served are repeated elsewhere, if the protocol can do that.
    if (!this.hasServed && this.repeatOn) this.upstream.logFailure(cause);
    else this.upstream.fail(this.attempts(), { kind: 'stalled', cause, retryAtOnce: true });
    return true;
  }

  protected destroy(): void {
    this.socket.destroy();
  }

  /** Call it after passing on what arrived. */
  protected heard(): void {
    this.hasServed = true;
    this.doubted = this.delayNoted = false;
    this.heardAt = this.upstream.clock.now;
    this.owedSince = this.load > 0 ? this.heardAt : Infinity;
    this.owner.onChange();
  }

  protected closure(): TransportFailure {
    const { error } = this;
    const code = codeOf(error);
    const detail = error ? `: ${causeOf(error)}` : '';
    if (code?.startsWith('ERR_SSL')) {
      const unsent = !this.hasServed && CERTIFICATE_ALERT.test(code);
      return { kind: 'tls', cause: `TLS failed${detail}`, code, unsent };
    }
    const cause = `it closed ${this.hasAttempts ? 'the connection with queries in flight' : 'an idle connection'}${detail}`;
    return { kind: 'closed', cause, code, retryAtOnce: this.lossIsRoutine };
  }

  protected onClosed(): void {
    this.retired = true;
    const failure = this.closure();
    const wasSurplus = this.owner.onClosed(this) && failure.kind === 'closed';
    this.upstream.fail(this.attempts(), wasSurplus ? { ...failure, retryAtOnce: true } : failure);
  }
}
