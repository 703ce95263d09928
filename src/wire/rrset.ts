/** Records that share owner, class and type (RFC 2181 §5), in messages that the walk has accepted. */
import { readU16, readU32, writeU32 } from './bytes.js';
import { equalNames, firstLabel, fold, skipName } from './name.js';
import { CLASS_AT, CLASS_IN, RDATA_AT, SECTIONS, TTL_AT, Type, recordEnd } from './record.js';

const FNV_PRIME = 0x01000193;

/** Gives each record the smallest TTL that its RRset has in its section (§5.2). The records begin at `start`. */
export function levelTtls(bytes: Uint8Array, start: number): void {
  const smallest = new Map<number, number>();
  const records: [fields: number, rrset: number][] = [];
  let at = start;
  for (const section of SECTIONS) {
    for (let left = readU16(bytes, section); left > 0; left--) {
      const fields = skipName(bytes, at);
      const rrset = Math.imul(hashRrset(bytes, at, fields), FNV_PRIME) ^ section;
      smallest.set(rrset, Math.min(readU32(bytes, fields + TTL_AT), smallest.get(rrset) ?? Infinity));
      records.push([fields, rrset]);
      at = recordEnd(bytes, fields);
    }
  }
  for (const [fields, rrset] of records) writeU32(bytes, fields + TTL_AT, smallest.get(rrset)!);
}

/** FNV-1. A collision only shortens a TTL. Signatures count apart for each type that they cover (RFC 4034 §3). */
function hashRrset(bytes: Uint8Array, owner: number, fields: number): number {
  const covered = readU16(bytes, fields) === Type.RRSIG ? readU16(bytes, fields + RDATA_AT) : 0;
  let hash = Math.imul(readU32(bytes, fields), FNV_PRIME) ^ covered;
  for (let label = firstLabel(bytes, owner); bytes[label] !== 0;) {
    const end = label + bytes[label]! + 1;
    for (let at = label; at < end; at++) hash = Math.imul(hash, FNV_PRIME) ^ fold(bytes[at]!);
    label = firstLabel(bytes, end);
  }
  return hash;
}

/** Addresses of one RRset that lie at equal distances. */
export interface AddressRun {
  /** The first address, counted from the first record of the answer section. */
  readonly offset: number;
  readonly size: number;
  readonly stride: number;
  readonly count: number;
}

/** The first RRset of A or AAAA records among the `count` records at `start`, if it has several. Their sizes are right. */
export function findAddressRun(bytes: Uint8Array, start: number, count: number): AddressRun | undefined {
  let owner = start;
  let fields = skipName(bytes, owner);
  let left = count;
  for (; left > 1 && !isAddress(bytes, fields); left--) {
    owner = recordEnd(bytes, fields);
    fields = skipName(bytes, owner);
  }
  if (left < 2) return undefined;

  const end = recordEnd(bytes, fields);
  const stride = skipName(bytes, end) - fields;
  let members = 1;
  for (let at = end; members < left; at += stride, members++) {
    const next = skipName(bytes, at);
    const isAlike = next === fields + members * stride && readU32(bytes, next) === readU32(bytes, fields);
    if (!isAlike || !equalNames(bytes, at, owner)) break;
  }
  const first = fields + RDATA_AT;
  return members > 1 ? { offset: first - start, size: end - first, stride, count: members } : undefined;
}

/** Moves each address to the record before it, and the first to the last. */
export function rotateAddresses(view: DataView, first: number, size: number, stride: number, count: number): void {
  for (let word = first; word < first + size; word += 4) {
    const last = word + (count - 1) * stride;
    const moved = view.getInt32(word);
    for (let at = word; at < last; at += stride) view.setInt32(at, view.getInt32(at + stride));
    view.setInt32(last, moved);
  }
}

export function isAddress(bytes: Uint8Array, fields: number): boolean {
  const type = readU16(bytes, fields);
  return (type === Type.A || type === Type.AAAA) && readU16(bytes, fields + CLASS_AT) === CLASS_IN;
}
