/** The one kind of query that the bench asks, and its answer. The address follows from the name, so a mix-up shows. */
import { readU16, readU32, sameRange, writeRange, writeU16, writeU32 } from '../../src/wire/bytes.js';
import { ANCOUNT_AT, ARCOUNT_AT, FLAGS_AT, HEADER_SIZE, ID_AT, QR, RCODE_BITS, TC } from '../../src/wire/header.js';

const hex = (text: string): Uint8Array => Uint8Array.from(Buffer.from(text.replaceAll(' ', ''), 'hex'));
const DIGITS = Buffer.from('0123456789abcdef');

const OPT = hex('00 0029 04d0 00000000 0000');
/** `00000000.0000.example A`, with RD and an OPT. */
const QUERY = Uint8Array.of(
  ...hex('0000 0100 0001 0000 0000 0001'),
  ...Buffer.from('\x0800000000\x040000\x07example\0\0\x01\0\x01'),
  ...OPT,
);
const SERIAL_AT = HEADER_SIZE + 1;
const ZONE_AT = SERIAL_AT + 9;
const QUESTION_END = QUERY.length - OPT.length;
const REPLY_HEADER = hex('0000 8180 0001 0001 0000 0000');
/** An A record of the question's name, with a TTL of an hour, up to its address. */
const RECORD = hex('c00c 0001 0001 00000e10 0004');
const ADDRESS_AT = QUESTION_END + RECORD.length;

export const QUERY_SIZE = QUERY.length;

const digits = (value: number, count: number): string => value.toString(16).padStart(count, '0');
export const zoneName = (zone: number): string => `${digits(zone, 4)}.example`;
export const queryName = (serial: number): string => `${digits(serial, 8)}.${zoneName(0)}`;

function writeDigits(bytes: Uint8Array, at: number, value: number, count: number): void {
  for (let i = 0; i < count; i++) bytes[at + i] = DIGITS[(value >>> (4 * (count - 1 - i))) & 15]!;
}

export const newQuery = (): Uint8Array => QUERY.slice();

export function rewriteQuery(query: Uint8Array, id: number, serial: number, zone: number): void {
  writeU16(query, ID_AT, id);
  writeDigits(query, SERIAL_AT, serial, 8);
  writeDigits(query, ZONE_AT, zone, 4);
}

function addressFor(message: Uint8Array, questionEnd: number): number {
  let hash = 0;
  for (let at = HEADER_SIZE; at < questionEnd; at++) hash = Math.imul(hash, 31) + message[at]!;
  return hash >>> 0;
}

/** What `queryName(serial)` must resolve to. */
export function addressOf(serial: number): string {
  const query = newQuery();
  rewriteQuery(query, 0, serial, 0);
  const address = addressFor(query, QUESTION_END);
  return [24, 16, 8, 0].map((shift) => (address >>> shift) & 255).join('.');
}

const scratch = new Uint8Array(512);
/** A view for each length, since making one costs more than the rest of the answer. */
const views = Array.from(scratch, (_, length) => scratch.subarray(0, length));

/** The upstream's answer to any question. The bytes are valid until the next call. */
export function answer(query: Uint8Array): Uint8Array {
  let nameEnd = HEADER_SIZE;
  while (query[nameEnd]) nameEnd += query[nameEnd]! + 1;
  const questionEnd = nameEnd + 5;
  writeRange(scratch, 0, query, 0, questionEnd);
  writeRange(scratch, FLAGS_AT, REPLY_HEADER, FLAGS_AT, HEADER_SIZE);
  const addressAt = writeRange(scratch, questionEnd, RECORD, 0, RECORD.length);
  const end = writeU32(scratch, addressAt, addressFor(query, questionEnd));
  if (readU16(query, ARCOUNT_AT) === 0) return views[end]!;
  writeU16(scratch, ARCOUNT_AT, 1);
  return views[writeRange(scratch, end, OPT, 0, OPT.length)]!;
}

export function isCorrect(reply: Uint8Array, query: Uint8Array): boolean {
  return (
    reply.length >= ADDRESS_AT + 4 &&
    (readU16(reply, FLAGS_AT) & (QR | TC | RCODE_BITS)) === QR &&
    readU16(reply, ANCOUNT_AT) === 1 &&
    sameRange(reply, HEADER_SIZE, query, HEADER_SIZE, QUESTION_END - HEADER_SIZE) &&
    readU32(reply, ADDRESS_AT) === addressFor(query, QUESTION_END)
  );
}
