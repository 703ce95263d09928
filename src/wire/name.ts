/** Names on the wire (RFC 1035 §3.1, §4.1.4). The functions here take names that the walk has accepted. */
import { readU16 } from './bytes.js';

export const MAX_LABEL_SIZE = 63;
export const MAX_NAME_SIZE = 255;
/** A label whose first byte is this or above is a compression pointer. */
export const POINTER = 0xc0;
export const POINTER_SIZE = 2;
export const MAX_POINTER_TARGET = 0x3fff;

export function pointerTarget(bytes: Uint8Array, at: number): number {
  return readU16(bytes, at) & MAX_POINTER_TARGET;
}

/** Where the name's own bytes end. A pointer is not followed. */
export function skipName(bytes: Uint8Array, start: number): number {
  let at = start;
  for (let first = bytes[at]!; first > 0; first = bytes[at]!) {
    if (first >= POINTER) return at + POINTER_SIZE;
    at += first + 1;
  }
  return at + 1;
}

/** ASCII lower case (RFC 4343). Length bytes are below `A`, so a whole name can be folded byte by byte. */
export function fold(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

/** ASCII lower case for four bytes at once. Each sum carries into a byte's top bit if that byte is past a bound. */
export function foldFour(word: number): number {
  const low = word & 0x7f7f7f7f;
  const isUpper = (low + 0x3f3f3f3f) & ~(low + 0x25252525) & ~word & 0x80808080;
  return word | (isUpper >>> 2);
}

/** Compares `length` bytes of two uncompressed names in any letter case. */
export function sameName(a: Uint8Array, aStart: number, b: Uint8Array, bStart: number, length: number): boolean {
  for (let i = 0; i < length; i++) {
    const left = a[aStart + i]!;
    const right = b[bStart + i]!;
    if (left !== right && fold(left) !== fold(right)) return false;
  }
  return true;
}

/** Whether the uncompressed name from `start` to `end` is `zone` or lies below it. */
export function isInZone(bytes: Uint8Array, start: number, end: number, zone: Uint8Array): boolean {
  const suffix = end - zone.length;
  let label = start;
  while (label < suffix) label += bytes[label]! + 1;
  return label === suffix && sameName(bytes, suffix, zone, 0, zone.length);
}

/** The first label at or behind `start` that is no pointer. */
export function firstLabel(bytes: Uint8Array, start: number): number {
  let at = start;
  while (bytes[at]! >= POINTER) at = pointerTarget(bytes, at);
  return at;
}

/** The root's empty label does not count. */
export function labelCount(bytes: Uint8Array, start: number): number {
  let count = 0;
  for (let at = firstLabel(bytes, start); bytes[at] !== 0; at = firstLabel(bytes, at + bytes[at]! + 1)) count++;
  return count;
}

/** Compares two names of one message, compressed or not, in any letter case. */
export function equalNames(bytes: Uint8Array, first: number, second: number): boolean {
  let a = firstLabel(bytes, first);
  let b = firstLabel(bytes, second);
  while (a !== b) {
    const size = bytes[a]! + 1;
    if (!sameName(bytes, a, bytes, b, size)) return false;
    if (size === 1) break;
    a = firstLabel(bytes, a + size);
    b = firstLabel(bytes, b + size);
  }
  return true;
}
