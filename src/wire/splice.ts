/** Takes parts out of a reply without harming a name. */
import { copyOf, readU16, viewOf, writeU16 } from './bytes.js';
import { compress } from './compress.js';
import { ARCOUNT_AT, MAX_MESSAGE_SIZE } from './header.js';
import type { Message } from './message.js';
import { skipName } from './name.js';
import { SECTIONS, Type, recordEnd } from './record.js';
import { walk } from './walk.js';

/**
 * The reply without its OPT and trailing bytes, and with no name that a change to a TTL or an address would alter.
 * Undefined if that cannot be had within the size of a message.
 * `reply` has no fault and one question. Its bytes may be reused for the result.
 */
export function withoutOpt(reply: Message): Uint8Array | undefined {
  const { bytes, hasOpt } = reply;
  if (!reply.hasStrayPointer && (!hasOpt || (reply.optEnd === reply.end && reply.hasWellFormedOpt))) {
    if (hasOpt) writeU16(bytes, ARCOUNT_AT, readU16(bytes, ARCOUNT_AT) - 1);
    return viewOf(bytes, 0, reply.optStart || reply.end);
  }
  const copy = compress(bytes, {
    keep: (_section, fields) => readU16(bytes, fields) !== Type.OPT,
    limit: MAX_MESSAGE_SIZE,
    anyCase: false,
  });
  return copy.cutIn === undefined ? copyOf(copy.bytes) : undefined;
}

/** The message with just the records that end by `limit`. The walk has accepted all before it. The counts are changed. */
export function recordsBefore(bytes: Uint8Array, questionEnd: number, limit: number): Message {
  let end = questionEnd;
  let isCut = false;
  for (const section of SECTIONS) {
    let count = 0;
    while (!isCut && count < readU16(bytes, section)) {
      const next = end < limit ? recordEnd(bytes, skipName(bytes, end)) : Infinity;
      isCut = next > limit;
      if (isCut) break;
      end = next;
      count++;
    }
    writeU16(bytes, section, count);
  }
  return walk(bytes.subarray(0, end));
}
