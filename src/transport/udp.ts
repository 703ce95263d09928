import { codeOf, messageOf } from '../errors.js';
import type { DatagramIo } from '../net/datagram.js';
import { descriptors } from '../net/descriptors.js';
import { Endpoint } from '../net/endpoint.js';
import { explainSocketError, scopeOfSocketError } from '../net/socket-error.js';
import type { Clock } from '../time/clock.js';
import { Opcode } from '../wire/header.js';
import type { Attempt } from './attempt.js';
import type { TransportFailure } from './failure.js';
import { random16 } from './random.js';
import type { Transport, TransportHost } from './transport.js';
import { Port, type PortOwner } from './udp-port.js';

const POOL_SIZE = 16;
/** Those outside the pool serve one query, or were replaced and still await a reply. */
const MAX_SOCKETS = 512;
/** New ports can lead to a dead replica again. If each failure renewed them all, the pool would never settle. */
const RENEWAL_GAP_MS = 5000;

/**
 * Sends each batch of datagrams from one of a pool of connected sockets, chosen at random (RFC 5452 §9.2).
 * A socket is tied to our address at the time, and through NAT perhaps to one replica of the upstream.
 */
export class UdpTransport implements Transport, PortOwner {
  sockets = 0;
  provenAt = -Infinity;
  readonly source: Endpoint | undefined;
  private readonly pool = new Array<Port | undefined>(POOL_SIZE).fill(undefined);
  private slot = 0;
  private chosenAt = -1;
  private renewedAt = -Infinity;
  private closed = false;

  constructor(
    readonly upstream: TransportHost,
    readonly io: DatagramIo,
    private readonly clock: Clock,
  ) {
    const { source } = upstream.config;
    this.source = source === undefined ? undefined : Endpoint.parse(source, 0);
  }

  send(attempt: Attempt): void {
    const alone = attempt.exclusive || this.closed || (prefersNewPort(attempt) && this.sockets < this.maxSockets);
    let port;
    try {
      port = alone ? this.open() : this.pooledPortFor(attempt);
    } catch (error) {
      return this.upstream.failSoon(attempt, failureToOpen(error));
    }
    port.send(attempt);
    if (alone) port.retire();
  }

  renew(): void {
    if (this.clock.now - this.renewedAt < RENEWAL_GAP_MS) return;
    this.renewedAt = this.clock.now;
    for (const port of this.pool) port?.wearOut();
  }

  close(): void {
    this.closed = true;
    for (const port of this.pool.splice(0)) port?.retire();
  }

  onError(port: Port, code: string): void {
    const scope = scopeOfSocketError(code);
    // Our address or route has changed, and the other sockets were connected with the same.
    for (const affected of scope === 'route' ? this.pool : [port]) affected?.markBroken();
    // The error does not say which datagram it is about, but all went the same way.
    this.upstream.fail(scope === 'datagram' ? [] : port.attempts, failureOf(code));
  }

  private get maxSockets(): number {
    return Math.min(MAX_SOCKETS, Math.floor(descriptors.shareOf(this.sockets)));
  }

  private pooledPortFor(attempt: Attempt): Port {
    // The clock moves once for each batch that is read, so what one batch causes leaves in one system call.
    if (this.chosenAt !== this.clock.now) {
      this.chosenAt = this.clock.now;
      this.slot = random16() % POOL_SIZE;
    }
    const { attempts } = attempt.requestor;
    if (attempts.length > 1) {
      const unanswered = attempts.filter(({ holder }) => holder instanceof Port && holder.owner === this);
      if (unanswered.length > 0) return this.portForResend(unanswered);
    }
    const port = this.pool[this.slot];
    return port?.isFit(this.clock.now) ? port : this.replace(this.slot);
  }

  /**
   * Another port, and with it perhaps another path or replica. Best is one that has worked since the query first left.
   * Next is a new one, in case the network has changed. If that has failed too, the last one that worked.
   */
  private portForResend(unanswered: readonly Attempt[]): Port {
    const isUsed = (port?: Port): boolean => !!port && unanswered.some(({ holder }) => holder === port);
    const unused = this.pool.filter((port): port is Port => !!port?.hasRoom && !isUsed(port));
    const [best] = unused.filter(({ provenAt }) => provenAt > -Infinity).sort((a, b) => b.provenAt - a.provenAt);
    if (best && (best.provenAt > unanswered[0]!.sentAt || unanswered.length === 2)) return best;

    const { sentAt } = unanswered.at(-1)!;
    const recent = unused.find((port) => port.openedAt > sentAt && port.isFit(this.clock.now));
    if (recent) return recent;
    const slots = this.pool.map((_, i) => (this.slot + i) % POOL_SIZE);
    return this.replace(slots.find((slot) => !isUsed(this.pool[slot]) && (!best || this.pool[slot] !== best)) ?? 0);
  }

  private replace(slot: number): Port {
    const old = this.pool[slot];
    // When sockets run short, a worn one is better than none. Half of them are kept for queries that need their own.
    const spare = old?.hasRoom ? old : this.pool.find((port) => port?.hasRoom);
    if (spare && this.sockets >= this.maxSockets / 2) return spare;
    try {
      const port = this.open();
      old?.retire();
      return (this.pool[slot] = port);
    } catch (error) {
      const failure = failureToOpen(error);
      if (!spare || failure.kind !== 'no_socket') throw error;
      this.upstream.fail([], failure);
      return spare;
    }
  }

  private open(): Port {
    if (this.sockets >= MAX_SOCKETS) throw new Error(`${MAX_SOCKETS} are open already`);
    if (this.sockets >= descriptors.shareOf(this.sockets)) throw new Error(descriptors.shortage);
    return new Port(this, this.clock.now);
  }
}

/** A query of our own must show what a new client would meet. An UPDATE is never resent, so it has but one chance. */
function prefersNewPort({ requestor, query }: Attempt): boolean {
  return requestor.parties === undefined || query.opcode === Opcode.UPDATE;
}

function failureOf(code: string): TransportFailure {
  const kind = scopeOfSocketError(code) === 'resources' ? 'no_socket' : 'unreachable';
  return { kind, cause: explainSocketError(code), code };
}

function failureToOpen(error: unknown): TransportFailure {
  const code = codeOf(error);
  const failure: TransportFailure = code ? failureOf(code) : { kind: 'no_socket', cause: messageOf(error) };
  return { ...failure, cause: `cannot open a UDP socket: ${failure.cause}`, unsent: true };
}
