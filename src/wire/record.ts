/** Questions and resource records (RFC 1035 §4.1.2, §4.1.3). Offsets count from the end of the owner name. */
import { readU16 } from './bytes.js';
import { ANCOUNT_AT, ARCOUNT_AT, NSCOUNT_AT } from './header.js';
import { skipName } from './name.js';

export const TYPE_AT = 0;
export const CLASS_AT = 2;
export const TTL_AT = 4;
export const RDLENGTH_AT = 8;
export const RDATA_AT = 10;
export const QUESTION_FIELDS_SIZE = 4;

export const CLASS_IN = 1;

/** Each by the offset of its count in the header. */
export const Section = { ANSWER: ANCOUNT_AT, AUTHORITY: NSCOUNT_AT, ADDITIONAL: ARCOUNT_AT } as const;
export type Section = (typeof Section)[keyof typeof Section];
export const SECTIONS: readonly Section[] = Object.values(Section);

export const Type = {
  A: 1,
  NS: 2,
  CNAME: 5,
  SOA: 6,
  PTR: 12,
  TXT: 16,
  SIG: 24,
  AAAA: 28,
  OPT: 41,
  DS: 43,
  RRSIG: 46,
  TKEY: 249,
  TSIG: 250,
  IXFR: 251,
  AXFR: 252,
  ANY: 255,
} as const;

/** An SOA ends in five 32-bit numbers. These are two of them, counted back from the record's end. */
export const SOA_SERIAL_FROM_END = 20;
export const SOA_MINIMUM_FROM_END = 4;

/** The end of the record whose fixed fields begin at `fields`. */
export function recordEnd(bytes: Uint8Array, fields: number): number {
  return fields + RDATA_AT + readU16(bytes, fields + RDLENGTH_AT);
}

/** The end of `count` records of a message that the walk has accepted. */
export function skipRecords(bytes: Uint8Array, start: number, count: number): number {
  let at = start;
  for (let i = 0; i < count; i++) at = recordEnd(bytes, skipName(bytes, at));
  return at;
}
