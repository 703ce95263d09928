import type { ConnectedSocket, ConnectionEvents, DatagramIo } from '../net/datagram.js';
import { descriptors } from '../net/descriptors.js';
import type { Endpoint } from '../net/endpoint.js';
import { proxyHeader } from '../net/proxy-protocol.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT } from '../wire/header.js';
import type { Attempt, Holder } from './attempt.js';
import { ChainedTable } from './chained-table.js';
import { unusedId } from './random.js';
import type { TransportHost } from './transport.js';

/**
 * A port that an attacker has found is soon of no use. Guessing IDs takes time, however many queries pass, so even the
 * busiest port stays for a second: replacing it sooner would only cost system calls.
 */
const LIFETIME_MS = { quiet: 30_000, busy: 1000 };
const BUSY_USES = 512;
const MAX_WAITING = 32_768;
/** A silent socket is replaced once another has had a reply to a query that left this much later. */
const OVERTAKEN_MS = 100;

export interface PortOwner {
  readonly upstream: TransportHost;
  readonly io: DatagramIo;
  readonly source: Endpoint | undefined;
  sockets: number;
  /** The latest `provenAt` of any of its ports. */
  provenAt: number;
  onError(port: Port, code: string): void;
}

/** One connected UDP socket, and the attempts that wait on it. */
export class Port implements ConnectionEvents, Holder {
  /** When it last sent a query that was then answered. */
  provenAt = -Infinity;
  /** When it sent the first query after its last reply. */
  private silentSince = Infinity;
  private readonly waiting = new ChainedTable<Attempt>(256);
  private readonly socket: ConnectedSocket;
  private readonly upstream: TransportHost;
  private uses = 0;
  private worn = false;
  private retired = false;

  constructor(
    readonly owner: PortOwner,
    readonly openedAt: number,
  ) {
    this.upstream = owner.upstream;
    this.socket = owner.io.connect(this.upstream.address, this, owner.source);
    owner.sockets++;
    descriptors.used++;
  }

  get attempts(): Attempt[] {
    return this.waiting.values();
  }

  get hasRoom(): boolean {
    return this.waiting.size < MAX_WAITING;
  }

  /** Whether it should take new queries, or else be replaced. */
  isFit(now: number): boolean {
    if (this.worn || !this.hasRoom) return false;
    const lifetime = this.uses < BUSY_USES ? LIFETIME_MS.quiet : LIFETIME_MS.busy;
    return now - this.openedAt < lifetime && this.owner.provenAt < this.silentSince + OVERTAKEN_MS;
  }

  wearOut(): void {
    this.worn = true;
  }

  markBroken(): void {
    this.wearOut();
    this.provenAt = -Infinity;
  }

  send(attempt: Attempt): void {
    const { query, requestor } = attempt;
    attempt.id = query.signed ? query.id : unusedId(this.waiting);
    attempt.moveTo(this);
    this.waiting.add(attempt);
    this.uses++;
    if (this.silentSince === Infinity) this.silentSince = attempt.sentAt;
    writeU16(query.bytes, ID_AT, attempt.id);
    const { proxyProtocol } = this.upstream.config;
    this.socket.send(proxyProtocol ? Buffer.concat([proxyHeader(requestor.parties, true), query.bytes]) : query.bytes);
  }

  release(attempt: Attempt): void {
    this.waiting.remove(attempt);
    if (this.retired) this.retire();
  }

  /** Closes it as soon as nothing waits on it. */
  retire(): void {
    this.retired = true;
    if (this.waiting.size > 0) return;
    this.socket.close();
    this.owner.sockets--;
    descriptors.used--;
  }

  onDatagram(bytes: Uint8Array, fragmented: boolean): void {
    const attempt = bytes.length < 2 ? undefined : this.waiting.get(readU16(bytes, ID_AT));
    if (attempt !== undefined) {
      const { sentAt } = attempt;
      this.silentSince = Infinity;
      if (sentAt > this.provenAt) this.provenAt = sentAt;
      if (sentAt > this.owner.provenAt) this.owner.provenAt = sentAt;
    }
    this.upstream.receive(attempt, bytes, fragmented);
  }

  onError(code: string): void {
    this.owner.onError(this, code);
  }
}
