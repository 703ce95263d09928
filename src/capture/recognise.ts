/** Tells DNS from other bytes by its form alone. The tests are strict: what fails them is passed over, not blamed. */
import { readU16 } from '../wire/bytes.js';
import { ANCOUNT_AT, FLAGS_AT, HEADER_SIZE, OPCODE_BITS, OPCODE_SHIFT, Opcode } from '../wire/header.js';
import { ARCOUNT_AT, NSCOUNT_AT, QDCOUNT_AT, QR } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { RDATA_AT } from '../wire/record.js';
import { walk } from '../wire/walk.js';

export const LENGTH_PREFIX_SIZE = 2;

const OPCODES: readonly number[] = Object.values(Opcode);
/** IN, CH, HS, NONE and ANY. */
const CLASSES = [1, 3, 4, 254, 255];
const MIN_RECORD_SIZE = 1 + RDATA_AT;

/** Whether the header at `at` suits a message of `size` bytes. */
export function isLikelyHeader(bytes: Uint8Array, at: number, size: number): boolean {
  const questions = readU16(bytes, at + QDCOUNT_AT);
  if (questions > 1 || size <= HEADER_SIZE || at + HEADER_SIZE > bytes.length) return false;
  const flags = readU16(bytes, at + FLAGS_AT);
  const answers = readU16(bytes, at + ANCOUNT_AT);
  const records = answers + readU16(bytes, at + NSCOUNT_AT) + readU16(bytes, at + ARCOUNT_AT);
  // The later messages of a transfer may lack the question (RFC 5936 §2.2).
  if (questions === 0 && (answers === 0 || (flags & QR) === 0)) return false;
  return OPCODES.includes((flags & OPCODE_BITS) >> OPCODE_SHIFT) && HEADER_SIZE + records * MIN_RECORD_SIZE <= size;
}

function hasLikelyQuestion({ bytes, questionCount, recordsStart }: Message): boolean {
  return questionCount === 1 && recordsStart > 0 && CLASSES.includes(readU16(bytes, recordsStart - 2));
}

/** A header and a question, of a message that has `size` bytes in all. */
export function startsLikeDns(bytes: Uint8Array, size = Infinity): boolean {
  return isLikelyHeader(bytes, 0, size) && hasLikelyQuestion(walk(bytes));
}

/** Records that fill the bytes exactly, and no fault but perhaps a binary label. */
export function isDns(bytes: Uint8Array): boolean {
  if (!isLikelyHeader(bytes, 0, bytes.length)) return false;
  const message = walk(bytes);
  if (message.end !== bytes.length || (message.fault && message.fault.kind !== 'binary_label')) return false;
  return message.questionCount === 0 || hasLikelyQuestion(message);
}
