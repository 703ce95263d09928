/** Replies that the proxy makes up itself. */
import { NO_BYTES, allocate, writeRange, writeU16 } from './bytes.js';
import {
  ARCOUNT_AT,
  CD,
  FLAGS_AT,
  HEADER_SIZE,
  ID_AT,
  OPCODE_BITS,
  QDCOUNT_AT,
  QR,
  RA,
  RCODE_BITS,
  RD,
  TC,
} from './header.js';
import type { Message } from './message.js';
import { OPT_SIZE, writeOpt } from './opt.js';
import { RDATA_AT, RDLENGTH_AT } from './record.js';

/** An RCODE, and the options that explain it to a client with EDNS. */
export interface Failure {
  readonly rcode: number;
  readonly errors: Uint8Array;
}

/** The size of the header and question that a reply repeats. A question that is itself at fault is left out. */
export function echoSize({ questionCount, questionEnd }: Message): number {
  return questionCount === 1 && questionEnd !== 0 ? questionEnd : HEADER_SIZE;
}

/** The header and question of `query`, with room for an OPT. */
function echo(query: Message, flags: number, optSize: number): Uint8Array {
  const end = echoSize(query);
  const reply = allocate(end + optSize);
  writeU16(reply, ID_AT, query.id);
  writeU16(reply, FLAGS_AT, flags);
  writeU16(reply, QDCOUNT_AT, Number(end > HEADER_SIZE));
  writeU16(reply, ARCOUNT_AT, Number(optSize > 0));
  writeRange(reply, HEADER_SIZE, query.bytes, HEADER_SIZE, end);
  return reply;
}

/** A reply without records. It has a fresh OPT exactly when the query had one (RFC 6891 §7). */
export function localReply(query: Message, { rcode, errors }: Failure, udpSize: number, extraFlags = 0): Uint8Array {
  const flags = QR | RA | extraFlags | (query.flags & (OPCODE_BITS | RD | CD)) | (rcode & RCODE_BITS);
  if (!query.hasOpt) return echo(query, flags, 0);
  const optSize = OPT_SIZE + errors.length;
  const reply = echo(query, flags, optSize);
  reply.set(errors, writeOpt(reply, reply.length - optSize, udpSize, rcode, query.dnssecOk, errors.length));
  return reply;
}

/**
 * `reply` cut down to its header, the question and its own OPT, with TC set (RFC 6891 §7).
 * If even that exceeds `limit`, the OPT loses its options.
 */
export function truncatedReply(query: Message, reply: Message, limit: number): Uint8Array {
  const flags = reply.flags | TC;
  if (reply.optFields === 0) return echo(query, flags, 0);
  const fits = Math.max(query.questionEnd, HEADER_SIZE) + 1 + reply.optEnd - reply.optFields <= limit;
  const options = fits ? reply.bytes.subarray(reply.optionsStart, reply.optEnd) : NO_BYTES;
  const truncated = echo(query, flags, OPT_SIZE + options.length);
  const fields = truncated.length - options.length - RDATA_AT;
  writeRange(truncated, fields, reply.bytes, reply.optFields, reply.optFields + RDLENGTH_AT);
  truncated.set(options, writeU16(truncated, fields + RDLENGTH_AT, options.length));
  return truncated;
}
