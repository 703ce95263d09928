/** Queries of our own. */
import { NO_BYTES, allocate, readU16, readU32, writeRange, writeU16 } from './bytes.js';
import { ARCOUNT_AT, FLAGS_AT, HEADER_SIZE, QDCOUNT_AT } from './header.js';
import { Message } from './message.js';
import { foldFour } from './name.js';
import { OPT_SIZE, writeOpt } from './opt.js';
import { QUERY_BLOCK, paddingSize, writePadding } from './options/padding.js';
import { noteOpt } from './walk.js';

export interface Edns {
  readonly size: number;
  readonly dnssecOk?: boolean;
  readonly options?: Uint8Array;
  readonly padded?: boolean;
}

/** A query for the question of `source`, of which nothing else is read. */
export function queryFor(source: Pick<Message, 'bytes' | 'questionEnd'>, flags: number, edns?: Edns): Message {
  const { questionEnd } = source;
  const options = edns?.options ?? NO_BYTES;
  const unpadded = questionEnd + (edns ? OPT_SIZE + options.length : 0);
  const padding = edns?.padded ? paddingSize(unpadded, QUERY_BLOCK) : 0;

  const bytes = allocate(unpadded + padding);
  writeU16(bytes, FLAGS_AT, flags);
  writeU16(bytes, QDCOUNT_AT, 1);
  writeRange(bytes, HEADER_SIZE, source.bytes, HEADER_SIZE, questionEnd);

  // The offsets are known, so it needs no walk.
  const query = new Message(bytes);
  query.questionEnd = query.recordsStart = query.additionalStart = questionEnd;
  query.qtype = readU16(bytes, query.qnameEnd);
  query.end = bytes.length;
  if (edns) {
    writeU16(bytes, ARCOUNT_AT, 1);
    const at = writeOpt(bytes, questionEnd, edns.size, 0, edns.dnssecOk ?? false, options.length + padding);
    writePadding(bytes, writeRange(bytes, at, options, 0, options.length), padding);
    query.optCount = 1;
    noteOpt(query, questionEnd, questionEnd + 1, bytes.length);
  }
  return query;
}

const HASH_MULTIPLIER = 0x9e3779b1;
/** Random, so that no client can choose names that collide. */
const HASH_SEED = (Math.random() * 2 ** 32) | 0;

/** A hash of the question's name, in any letter case. It is small enough for V8 to keep unboxed. */
export function hashQuestionName({ bytes, qnameEnd }: Message): number {
  let hash = HASH_SEED;
  for (let at = HEADER_SIZE; at < qnameEnd; at += 4) {
    // The last word may reach into the type and class.
    const word = readU32(bytes, at) >>> (8 * Math.max(at + 4 - qnameEnd, 0));
    hash = Math.imul(hash ^ foldFour(word), HASH_MULTIPLIER);
    hash ^= hash >>> 15;
  }
  return hash & 0x3fffffff;
}
