import { codeOf, messageOf } from '../errors.js';
import { UNREACHABLE_CODES, type ConnectedSocket, type ConnectionEvents, type DatagramIo } from '../net/datagram.js';
import { descriptors } from '../net/descriptors.js';
import { proxyHeader } from '../net/proxy-protocol.js';
import type { Clock } from '../time/clock.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT } from '../wire/header.js';
import type { Attempt, Holder } from './attempt.js';
import { ChainedTable } from './chained-table.js';
import type { TransportFailure } from './failure.js';
import { random16, unusedId } from './random.js';
import type { Transport, TransportHost } from './transport.js';

const POOL_SIZE = 16;
/** A port that an attacker has found is soon of no use. */
const MAX_USES = 512;
const MAX_AGE_MS = 30_000;
/** Those outside the pool serve a signed query, or were replaced and still await a reply. */
const MAX_SOCKETS = 512;
const MAX_WAITING_PER_SOCKET = 32_768;

const UNREACHABLE: TransportFailure = { kind: 'unreachable', cause: 'its UDP port is closed or unreachable' };

/** Sends each batch of datagrams from one of a pool of connected sockets, chosen at random (RFC 5452 §9.2). */
export class UdpTransport implements Transport {
  private readonly pool = new Array<Port | undefined>(POOL_SIZE).fill(undefined);
  private slot = 0;
  private chosenAt = -1;
  private closed = false;
  sockets = 0;

  constructor(
    readonly upstream: TransportHost,
    readonly io: DatagramIo,
    private readonly clock: Clock,
  ) {}

  send(attempt: Attempt): void {
    let port;
    try {
      port = attempt.exclusive || this.closed ? this.open() : this.portFor(attempt);
    } catch (error) {
      const kind = UNREACHABLE_CODES.includes(codeOf(error)) ? 'unreachable' : 'no_socket';
      const cause = `cannot open a UDP socket: ${messageOf(error)}`;
      return this.upstream.failSoon(attempt, { kind, cause, code: codeOf(error), unsent: true });
    }
    port.send(attempt);
    if (attempt.exclusive || this.closed) port.retire();
  }

  renew(): void {
    for (const port of this.pool) port?.retire();
    this.pool.fill(undefined);
  }

  close(): void {
    this.closed = true;
    for (const port of this.pool.splice(0)) port?.retire();
  }

  private portFor({ requestor }: Attempt): Port {
    // The clock moves once for each batch that is read, so what one batch causes leaves in one system call.
    if (this.chosenAt !== this.clock.now) {
      this.chosenAt = this.clock.now;
      this.slot = random16() % POOL_SIZE;
    }
    let { slot } = this;
    // A resend takes another port, and with it perhaps another path or another replica of the upstream.
    if (requestor.attempts.length > 1) {
      const isUsed = (port?: Port): boolean => !!port && requestor.attempts.some(({ holder }) => holder === port);
      while (isUsed(this.pool[slot])) slot = (slot + 1) % POOL_SIZE;
    }
    const port = this.pool[slot];
    return port?.isFresh(this.clock.now) ? port : this.replace(slot);
  }

  private replace(slot: number): Port {
    const old = this.pool[slot];
    try {
      // Half the sockets are kept for signed queries.
      if (old?.hasRoom && this.sockets >= MAX_SOCKETS / 2) return old;
      const port = this.open();
      old?.retire();
      return (this.pool[slot] = port);
    } catch (error) {
      // Out of descriptors: a worn socket is better than none.
      const spare = old?.hasRoom ? old : this.pool.find((port) => port?.hasRoom);
      if (spare) return spare;
      throw error;
    }
  }

  private open(): Port {
    if (this.sockets >= MAX_SOCKETS) throw new Error(`${MAX_SOCKETS} are open already`);
    if (descriptors.exhausted) throw new Error(descriptors.shortage);
    return new Port(this, this.clock.now);
  }
}

/** One socket, and the attempts that wait on it. */
class Port implements ConnectionEvents, Holder {
  private readonly waiting = new ChainedTable<Attempt>(256);
  private readonly socket: ConnectedSocket;
  private readonly upstream: TransportHost;
  private uses = 0;
  private retired = false;

  constructor(
    private readonly transport: UdpTransport,
    private readonly openedAt: number,
  ) {
    this.upstream = transport.upstream;
    this.socket = transport.io.connect(this.upstream.address, this);
    transport.sockets++;
    descriptors.used++;
  }

  get hasRoom(): boolean {
    return this.waiting.size < MAX_WAITING_PER_SOCKET;
  }

  isFresh(now: number): boolean {
    return this.uses < MAX_USES && now - this.openedAt < MAX_AGE_MS;
  }

  send(attempt: Attempt): void {
    const { query, requestor } = attempt;
    attempt.id = query.signed ? query.id : unusedId(this.waiting);
    attempt.moveTo(this);
    this.waiting.add(attempt);
    this.uses++;
    writeU16(query.bytes, ID_AT, attempt.id);
    const { proxyProtocol } = this.upstream.config;
    this.socket.send(proxyProtocol ? Buffer.concat([proxyHeader(requestor.parties, true), query.bytes]) : query.bytes);
  }

  release(attempt: Attempt): void {
    this.waiting.remove(attempt);
    if (this.retired) this.retire();
  }

  retire(): void {
    this.retired = true;
    if (this.waiting.size > 0) return;
    this.socket.close();
    this.transport.sockets--;
    descriptors.used--;
  }

  onDatagram(bytes: Uint8Array, fragmented: boolean): void {
    this.upstream.receive(bytes.length < 2 ? undefined : this.waiting.get(readU16(bytes, ID_AT)), bytes, fragmented);
  }

  /** The error does not say which datagram it is about, but all went to the same port. */
  onUnreachable(): void {
    this.upstream.fail(this.waiting.values(), UNREACHABLE);
  }
}
