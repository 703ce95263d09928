/** Writes the records of a local answer. The forwarder's responder makes a reply of them that suits the client. */
import type { ReplyContent } from '../forwarder/answer.js';
import type { NameTable } from '../names/name-table.js';
import { NO_BYTES, readU16, writeRange, writeU16, writeU32 } from '../wire/bytes.js';
import {
  AA,
  ANCOUNT_AT,
  ARCOUNT_AT,
  HEADER_SIZE,
  MAX_MESSAGE_SIZE,
  NSCOUNT_AT,
  RA,
  Rcode,
  TC,
} from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { MAX_POINTER_TARGET, POINTER, POINTER_SIZE, pointerTarget } from '../wire/name.js';
import { readSubnet } from '../wire/options/client-subnet.js';
import { extendedErrorsOf } from '../wire/options/extended-error.js';
import { NO_OPTION, OptionCode } from '../wire/opt.js';
import { NO_NAME, rdataNames } from '../wire/rdata.js';
import { CLASS_IN, RDATA_AT, Type, recordEnd } from '../wire/record.js';

/** An SOA's mailbox, serial, refresh, retry and expiry, as RFC 6303 §3 has them for a zone that is served locally. */
const SOA_MAILBOX = Buffer.from('\x06nobody\x07invalid\0', 'latin1');
const SOA_NUMBERS = [1, 3600, 1200, 604800];
/** This class and those above it are for questions only. */
const CLASS_NONE = 254;

/** One is used for answer after answer. The limits on local names keep each within a message. */
export class ReplyWriter implements ReplyContent {
  rcode: number = Rcode.NOERROR;
  flags = 0;
  answerCount = 0;
  authorityCount = 0;
  additionalCount = 0;
  readonly spellsOutName = false;
  errors = NO_BYTES;
  scope = 0;
  /** Where the name is that owns the next record: the question's, or the target of the last CNAME. */
  owner = HEADER_SIZE;
  /** At the offsets that the reply will have. */
  private readonly bytes = new Uint8Array(MAX_MESSAGE_SIZE);
  private start = 0;
  private end = 0;
  private recordClass = CLASS_IN;

  get records(): Uint8Array {
    return this.bytes.subarray(this.start, this.end);
  }

  begin(query: Message, rcode: number = Rcode.NOERROR, errors = NO_BYTES): void {
    const questionClass = classOf(query);
    this.recordClass = questionClass < CLASS_NONE ? questionClass : CLASS_IN;
    this.rcode = rcode;
    this.errors = errors;
    this.flags = AA | RA;
    this.answerCount = this.authorityCount = this.additionalCount = this.scope = 0;
    this.owner = HEADER_SIZE;
    this.start = this.end = writeRange(this.bytes, HEADER_SIZE, query.bytes, HEADER_SIZE, query.questionEnd);
  }

  addAnswer(table: NameTable, record: number): void {
    const type = table.typeOf(record);
    const data = this.addRecord(this.owner, type, table.ttlOf(record), table.sizeOf(record));
    table.copyData(record, this.bytes, data);
    if (type === Type.CNAME) this.owner = data;
    this.answerCount++;
  }

  /** `zone` is where its name is. A negative answer is cached for `ttl` seconds (RFC 2308 §5). */
  addSoa(zone: number, ttl: number): void {
    const { bytes } = this;
    const size = this.sizeOfName(zone) + SOA_MAILBOX.length + 4 * (SOA_NUMBERS.length + 1);
    let at = this.writeName(this.addRecord(zone, Type.SOA, ttl, size), zone);
    at = writeRange(bytes, at, SOA_MAILBOX, 0, SOA_MAILBOX.length);
    for (const value of SOA_NUMBERS) at = writeU32(bytes, at, value);
    writeU32(bytes, at, ttl);
    this.authorityCount++;
  }

  /**
   * Goes on with the responder's own reply to a query for the target of the last CNAME. Returns false if that makes it
   * too large for a message or for its compression pointers.
   */
  addReply(reply: Message): boolean {
    const { bytes, questionEnd } = reply;
    const recordsEnd = reply.optStart || reply.end;
    if (this.end + recordsEnd - questionEnd > MAX_MESSAGE_SIZE) return false;
    const start = this.end;
    this.end = writeRange(this.bytes, start, bytes, questionEnd, recordsEnd);
    this.rcode = reply.rcode;
    // AD stays clear, since nobody has signed the aliases.
    this.flags |= reply.flags & TC;
    this.errors = extendedErrorsOf(reply);
    this.answerCount += readU16(bytes, ANCOUNT_AT);
    this.authorityCount = readU16(bytes, NSCOUNT_AT);
    this.additionalCount = readU16(bytes, ARCOUNT_AT) - reply.optCount;
    const subnet = reply.findOption(OptionCode.client_subnet);
    if (subnet !== NO_OPTION) this.scope = readSubnet(bytes, subnet)!.scope;
    return this.movePointers(
      start,
      (target) => target + (target < questionEnd ? this.owner - HEADER_SIZE : start - questionEnd),
    );
  }

  private movePointers(start: number, moved: (target: number) => number): boolean {
    const { bytes } = this;
    let farthest = 0;
    const moveName = (name: number): number => {
      let at = name;
      while (bytes[at]! > 0 && bytes[at]! < POINTER) at += bytes[at]! + 1;
      if (bytes[at] === 0) return at + 1;
      const target = moved(pointerTarget(bytes, at));
      farthest = Math.max(farthest, target);
      return writeU16(bytes, at, (POINTER << 8) | target);
    };
    for (let record = start; record < this.end;) {
      const fields = moveName(record);
      record = recordEnd(bytes, fields);
      const names = fields + RDATA_AT < record ? rdataNames(readU16(bytes, fields)) : undefined;
      let at = names?.first(bytes, fields + RDATA_AT, record) ?? NO_NAME;
      for (let i = 0; at !== NO_NAME && i < names!.count && at < record; i++) at = moveName(at);
    }
    return farthest <= MAX_POINTER_TARGET;
  }

  /** Returns where its RDATA goes. */
  private addRecord(owner: number, type: number, ttl: number, size: number): number {
    const { bytes } = this;
    const fields = writeU16(bytes, writeU16(bytes, this.writeName(this.end, owner), type), this.recordClass);
    const data = writeU16(bytes, writeU32(bytes, fields, ttl), size);
    this.end = data + size;
    return data;
  }

  /** Names are pointers, but for the root, which is shorter than one. */
  private sizeOfName(name: number): number {
    return this.bytes[name] === 0 ? 1 : POINTER_SIZE;
  }

  private writeName(at: number, name: number): number {
    if (this.sizeOfName(name) === POINTER_SIZE) return writeU16(this.bytes, at, (POINTER << 8) | name);
    this.bytes[at] = 0;
    return at + 1;
  }
}

export function classOf(query: Message): number {
  return readU16(query.bytes, query.questionEnd - 2);
}
