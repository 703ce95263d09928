/** TTLs of messages that the walk has accepted. */
import { readU16, readU32, writeU32 } from './bytes.js';
import { skipName } from './name.js';
import { RDATA_AT, SOA_MINIMUM_FROM_END, TTL_AT, Type, recordEnd } from './record.js';

export const MAX_TTL = 0x7fffffff;

/** A TTL with its top bit set counts as 0, since no limit is known here to cap it at (RFC 8767 §4). */
export function readTtl(bytes: Uint8Array, fields: number): number {
  return bytes[fields + TTL_AT]! >= 0x80 ? 0 : readU32(bytes, fields + TTL_AT);
}

/** The smallest TTL among the records from `start` to `end`, the OPT aside, or 0 if there is none. */
export function smallestTtl(bytes: Uint8Array, start: number, end: number): number {
  let smallest = -1;
  for (let at = start; at < end;) {
    const fields = skipName(bytes, at);
    const ttl = readTtl(bytes, fields);
    if (readU16(bytes, fields) !== Type.OPT && (smallest < 0 || ttl < smallest)) smallest = ttl;
    at = recordEnd(bytes, fields);
  }
  return Math.max(smallest, 0);
}

/** The MINIMUM of the first SOA from `start` to `end`, which bounds the life of a negative answer (RFC 2308 §5). */
export function soaMinimum(bytes: Uint8Array, start: number, end: number): number | undefined {
  for (let at = start; at < end;) {
    const fields = skipName(bytes, at);
    at = recordEnd(bytes, fields);
    const minimum = at - SOA_MINIMUM_FROM_END;
    if (readU16(bytes, fields) === Type.SOA && minimum >= fields + RDATA_AT) return readU32(bytes, minimum);
  }
  return undefined;
}

/** Takes `age` seconds off each TTL from `start` to `end`, but leaves at least `least`. */
export function ageTtls(bytes: Uint8Array, start: number, end: number, age: number, least: number): void {
  for (let at = start; at < end;) {
    const fields = skipName(bytes, at);
    writeU32(bytes, fields + TTL_AT, Math.max(least, readTtl(bytes, fields) - age));
    at = recordEnd(bytes, fields);
  }
}
