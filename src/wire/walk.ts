/** The one pass over a message. It never throws, and takes time in proportion to the message's length. */
import { readU16 } from './bytes.js';
import { ANCOUNT_AT, ARCOUNT_AT, HEADER_SIZE, NSCOUNT_AT } from './header.js';
import { Message } from './message.js';
import { DO, EDNS_FLAGS_AT, UDP_SIZE_AT, VERSION_AT } from './opt.js';
import { NO_NAME, rdataNames, type RdataNames } from './rdata.js';
import { CLASS_AT, QUESTION_FIELDS_SIZE, RDATA_AT, Type, recordEnd } from './record.js';
import { LOST, forgetNames, report, walkName } from './walk-name.js';

/** Indexes `bytes`, which hold at least a header. The message shares them: nothing is copied. */
export function walk(bytes: Uint8Array): Message {
  const message = new Message(bytes);
  forgetNames();

  let at = walkQuestions(message);
  if (at === LOST) return message;
  message.recordsStart = at;

  at = walkRecords(message, at, readU16(bytes, ANCOUNT_AT) + readU16(bytes, NSCOUNT_AT));
  if (at === LOST) return message;
  message.additionalStart = at;

  at = walkRecords(message, at, readU16(bytes, ARCOUNT_AT));
  if (at !== LOST) message.end = at;
  return message;
}

function walkQuestions(message: Message): number {
  const { length } = message.bytes;
  let at = HEADER_SIZE;
  for (let i = 0, count = message.questionCount; i < count; i++) {
    const fields = walkName(message, at, length);
    if (fields === LOST) return LOST;
    if (fields + QUESTION_FIELDS_SIZE > length) return cutShort(message, at);
    at = fields + QUESTION_FIELDS_SIZE;
    if (i > 0 || message.fault !== undefined) continue;
    message.questionEnd = at;
    message.qtype = readU16(message.bytes, fields);
  }
  return at;
}

function walkRecords(message: Message, start: number, count: number): number {
  let at = start;
  for (let i = 0; i < count && at !== LOST; i++) at = walkRecord(message, at);
  return at;
}

function walkRecord(message: Message, start: number): number {
  const { bytes } = message;
  const fields = walkName(message, start, bytes.length);
  if (fields === LOST) return LOST;
  if (fields + CLASS_AT > bytes.length) return cutShort(message, start);

  const type = readU16(bytes, fields);
  if (type === Type.OPT) message.optCount++;
  const rdata = fields + RDATA_AT;
  if (rdata > bytes.length) return cutShort(message, start);

  // Names are checked even in a record that is cut short, since a truncated reply is passed on.
  const end = recordEnd(bytes, fields);
  const names = rdataNames(type);
  const present = Math.min(end, bytes.length);
  if (names !== undefined && present > rdata) walkRdata(message, names, rdata, present);
  if (end > bytes.length) return cutShort(message, start);

  if (type === Type.OPT && message.optFields === 0) noteOpt(message, start, fields, end);
  if (type === Type.TSIG) message.hasTsig = true;
  // Only the last record's verdict stays (RFC 8945 §5.1). SIG(0) is a SIG that covers type 0 (RFC 2931 §3).
  message.signed =
    message.additionalStart !== 0 &&
    (type === Type.TSIG || (type === Type.SIG && end - rdata >= 2 && readU16(bytes, rdata) === 0));
  return end;
}

export function noteOpt(message: Message, start: number, fields: number, end: number): void {
  const { bytes } = message;
  message.optStart = start;
  message.optFields = fields;
  message.optEnd = end;
  message.advertisedSize = readU16(bytes, fields + UDP_SIZE_AT);
  message.ednsVersion = bytes[fields + VERSION_AT]!;
  message.dnssecOk = (readU16(bytes, fields + EDNS_FLAGS_AT) & DO) !== 0;
}

function walkRdata(message: Message, names: RdataNames, start: number, end: number): void {
  let at = names.first(message.bytes, start, end);
  if (at === NO_NAME) return;
  for (let i = 0; i < names.count; i++) {
    at = walkName(message, at, end);
    if (at === LOST || (at === end && names.count === Infinity)) return;
  }
}

function cutShort(message: Message, within: number): number {
  report(message, 'cut_short', message.bytes.length, within);
  return LOST;
}
