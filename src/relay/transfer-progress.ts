import { readU16, readU32 } from '../wire/bytes.js';
import { ANCOUNT_AT, NSCOUNT_AT, Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { skipName } from '../wire/name.js';
import { RDATA_AT, SOA_SERIAL_FROM_END, Type, recordEnd, skipRecords } from '../wire/record.js';

function serialAt(bytes: Uint8Array, fields: number): number | undefined {
  const serial = recordEnd(bytes, fields) - SOA_SERIAL_FROM_END;
  return readU16(bytes, fields) === Type.SOA && serial >= fields + RDATA_AT ? readU32(bytes, serial) : undefined;
}

/** RFC 1982 §3.2 */
function isNewer(serial: number, than: number): boolean {
  return ((serial - than) | 0) > 0;
}

/** Follows the messages of an AXFR or IXFR to find the last, which nothing marks (RFC 5936 §2.2, RFC 1995 §4). */
export class TransferProgress {
  private readonly incrementalAllowed: boolean;
  /** The version that an IXFR client has. */
  private readonly clientSerial: number | undefined;
  private finalSerial = 0;
  private records = 0;
  private soas = 0;
  private incremental = false;

  constructor(query: Message) {
    const { bytes } = query;
    this.incrementalAllowed = query.qtype === Type.IXFR;
    const authority = skipRecords(bytes, query.recordsStart, readU16(bytes, ANCOUNT_AT));
    this.clientSerial = readU16(bytes, NSCOUNT_AT) > 0 ? serialAt(bytes, skipName(bytes, authority)) : undefined;
  }

  /** Call it once for each message, in order. */
  endsWith(reply: Message): boolean {
    const { bytes } = reply;
    if (reply.rcode !== Rcode.NOERROR || reply.fault !== undefined || reply.truncated) return true;
    let at = reply.recordsStart;
    for (let left = readU16(bytes, ANCOUNT_AT); left > 0; left--) {
      const fields = skipName(bytes, at);
      if (this.isLastRecord(serialAt(bytes, fields))) return true;
      at = recordEnd(bytes, fields);
    }
    if (this.records !== 1 || !this.incrementalAllowed) return this.records === 0;
    // A lone SOA says "you are up to date", unless it is newer: then more is coming.
    return this.clientSerial === undefined || !isNewer(this.finalSerial, this.clientSerial);
  }

  /** `serial` is undefined for a record that is no SOA. */
  private isLastRecord(serial: number | undefined): boolean {
    this.records++;
    if (serial === undefined) return this.records === 1;
    this.soas++;
    if (this.records === 1) {
      this.finalSerial = serial;
      return false;
    }
    if (this.records === 2) this.incremental = this.incrementalAllowed && serial !== this.finalSerial;
    // Each difference has two SOAs, the old and the new. The final SOA stands where the next old one would.
    return !this.incremental || (this.soas % 2 === 0 && serial === this.finalSerial);
  }
}
