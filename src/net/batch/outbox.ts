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
  HEADER_SIZE,
  MAX_DATAGRAM_SIZE,
  NAMES,
  NAME_LENGTH_AT,
  NAME_SIZE,
} from './batch.js';
import { IPV6_PKTINFO, IP_PKTINFO, SOL_IP, SOL_IPV6, type Libc } from './libc.js';
import { writeIpv6, writeSockaddr } from './sockaddr.js';

const DATA_SIZE = 2 * MAX_DATAGRAM_SIZE;
const IN_PKTINFO_SIZE = 12;
const IN6_PKTINFO_SIZE = 20;
// As in `writeBytes` of wire/, which net/ may not import.
// eslint-disable-next-line @typescript-eslint/unbound-method -- V8 would look a typed array's method up at each call.
const { set } = Uint8Array.prototype;

export interface SendEvents {
  /** A datagram is lost. */
  onSendFailed(code: string): void;
  /** A call failed, perhaps over an earlier datagram. */
  onError(code: string): void;
}

/** Datagrams for one socket, gathered for one `sendmmsg`. */
export class Outbox {
  private readonly batch: Batch;
  private readonly bytes: Uint8Array;
  private count = 0;
  private sent = 0;
  private dataEnd = DATA;

  constructor(private readonly libc: Libc) {
    this.batch = new Batch(libc, DATA_SIZE);
    this.bytes = new Uint8Array(this.batch.memory);
  }

  get unsent(): number {
    return this.count - this.sent;
  }

  fits(length: number): boolean {
    return this.count < BATCH_SIZE && this.dataEnd + length <= DATA + DATA_SIZE;
  }

  /** Adds a datagram for a connected socket. For any other, `address` it next. */
  add(datagram: Uint8Array): void {
    const slot = this.count++;
    set.call(this.bytes, datagram, this.dataEnd);
    this.batch.setData(slot, this.dataEnd, datagram.length);
    this.batch.setField(slot, NAME_LENGTH_AT, 0);
    this.batch.setField(slot, CONTROL_LENGTH_AT, 0);
    this.dataEnd += datagram.length;
  }

  address(to: Endpoint, ipv6: boolean): void {
    const slot = this.count - 1;
    this.batch.setField(slot, NAME_LENGTH_AT, writeSockaddr(this.batch.view, NAMES + slot * NAME_SIZE, to, ipv6));
  }

  /** Makes the datagram just added leave from this address. */
  setSource(from: Endpoint, ipv6: boolean): void {
    const { view } = this.batch;
    const slot = this.count - 1;
    const control = CONTROLS + slot * CONTROL_SIZE;
    const info = control + CMSG_DATA_AT;
    const length = CMSG_DATA_AT + (ipv6 ? IN6_PKTINFO_SIZE : IN_PKTINFO_SIZE);
    view.setInt32(control, length, true);
    view.setInt32(control + CMSG_LEVEL_AT, ipv6 ? SOL_IPV6 : SOL_IP, true);
    view.setInt32(control + CMSG_TYPE_AT, ipv6 ? IPV6_PKTINFO : IP_PKTINFO, true);
    if (ipv6) {
      writeIpv6(view, info, from);
      view.setInt32(info + 16, Number(from.scope), true);
    } else {
      view.setInt32(info, 0); // Any interface.
      view.setInt32(info + 4, from.w3);
    }
    this.batch.setField(slot, CONTROL_LENGTH_AT, length);
  }

  /** Sends all that it can. Returns false if the kernel has no room for the rest, which then stays. */
  flush(fd: number, events: SendEvents): boolean {
    let retried = false;
    while (this.sent < this.count) {
      const headers = this.sent === 0 ? this.batch.address : this.batch.address + BigInt(this.sent * HEADER_SIZE);
      const sent = this.libc.sendmmsg(fd, headers, this.unsent, 0);
      if (sent > 0) {
        this.sent += sent;
        retried = false;
        continue;
      }
      const code = this.libc.errorCode();
      if (code === 'EAGAIN') return false;
      events.onError(code);
      // The error may belong to an earlier datagram, whose ICMP reply came since. So each gets a second try.
      if (retried) {
        this.sent++;
        events.onSendFailed(code);
      }
      retried = !retried;
    }
    this.clear();
    return true;
  }

  /** Returns how many datagrams were still unsent. */
  clear(): number {
    const { unsent } = this;
    this.count = this.sent = 0;
    this.dataEnd = DATA;
    return unsent;
  }
}
