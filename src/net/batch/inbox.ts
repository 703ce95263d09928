import type { Endpoint } from '../endpoint.js';
import {
  BATCH_SIZE,
  Batch,
  CMSG_DATA_AT,
  CMSG_LEVEL_AT,
  CMSG_TYPE_AT,
  CONTROLS,
  CONTROL_LENGTH_AT,
  CONTROL_SIZE,
  DATA,
  MAX_DATAGRAM_SIZE,
  NAMES,
  NAME_LENGTH_AT,
  NAME_SIZE,
  RECEIVED_AT,
} from './batch.js';
import {
  IPV6_PKTINFO,
  IPV6_RECVFRAGSIZE,
  IP_PKTINFO,
  IP_RECVFRAGSIZE,
  NULL,
  SOL_IP,
  SOL_IPV6,
  type Libc,
} from './libc.js';
import { readIpv4, readIpv6, readSockaddr } from './sockaddr.js';

/** Not a power of two, or every slot would compete for the same lines of the processor's cache. */
const SLOT_SIZE = MAX_DATAGRAM_SIZE + 1 + 192;
const NOT_FOUND = -1;

/** The datagrams of one `recvmmsg`. All sockets share it, and only the pages that datagrams reach take memory. */
export class Inbox {
  private readonly batch: Batch;
  private used = BATCH_SIZE;

  constructor(private readonly libc: Libc) {
    this.batch = new Batch(libc, BATCH_SIZE * SLOT_SIZE);
    for (let slot = 0; slot < BATCH_SIZE; slot++) this.batch.setData(slot, DATA + slot * SLOT_SIZE, MAX_DATAGRAM_SIZE);
  }

  /** The number of datagrams read, or -1. */
  fill(fd: number): number {
    for (let slot = 0; slot < this.used; slot++) {
      this.batch.setField(slot, NAME_LENGTH_AT, NAME_SIZE);
      this.batch.setField(slot, CONTROL_LENGTH_AT, CONTROL_SIZE);
    }
    return (this.used = this.libc.recvmmsg(fd, this.batch.address, BATCH_SIZE, 0, NULL));
  }

  bytes(slot: number): Uint8Array {
    return new Uint8Array(this.batch.memory, DATA + slot * SLOT_SIZE, this.batch.field(slot, RECEIVED_AT));
  }

  source(slot: number): Endpoint {
    return readSockaddr(this.batch.view, NAMES + slot * NAME_SIZE);
  }

  /** The address that a datagram to a wildcard was sent to. */
  destination(slot: number, wildcard: Endpoint): Endpoint {
    const { view } = this.batch;
    const info = wildcard.isIpv4 ? this.find(slot, SOL_IP, IP_PKTINFO) : this.find(slot, SOL_IPV6, IPV6_PKTINFO);
    if (info === NOT_FOUND) return wildcard;
    // in_pktinfo is the interface and then the local address. in6_pktinfo has them the other way round.
    if (wildcard.isIpv4) return readIpv4(view, info + 4, wildcard.port);
    const isLinkLocal = view.getUint16(info) >> 6 === 0xfe80 >> 6;
    return readIpv6(view, info, wildcard.port, isLinkLocal ? view.getInt32(info + 16, true) : 0);
  }

  wasFragmented(slot: number): boolean {
    if (this.batch.field(slot, CONTROL_LENGTH_AT) === 0) return false;
    return (
      this.find(slot, SOL_IP, IP_RECVFRAGSIZE) !== NOT_FOUND ||
      this.find(slot, SOL_IPV6, IPV6_RECVFRAGSIZE) !== NOT_FOUND
    );
  }

  /** Where the data of a control message starts. */
  private find(slot: number, level: number, type: number): number {
    const { view } = this.batch;
    const start = CONTROLS + slot * CONTROL_SIZE;
    const end = start + this.batch.field(slot, CONTROL_LENGTH_AT);
    for (let at = start; at + CMSG_DATA_AT <= end; at += (view.getInt32(at, true) + 7) & ~7) {
      if (view.getInt32(at + CMSG_LEVEL_AT, true) === level && view.getInt32(at + CMSG_TYPE_AT, true) === type) {
        return at + CMSG_DATA_AT;
      }
    }
    return NOT_FOUND;
  }
}
