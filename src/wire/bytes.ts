/** Big-endian access and cheap allocation. Callers check bounds. */

export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function readU16(bytes: Uint8Array, at: number): number {
  return (bytes[at]! << 8) | bytes[at + 1]!;
}

export function readU32(bytes: Uint8Array, at: number): number {
  return ((bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!) >>> 0;
}

/** Like every writer here, returns the offset after what it wrote. */
export function writeU16(bytes: Uint8Array, at: number, value: number): number {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
  return at + 2;
}

export function writeU32(bytes: Uint8Array, at: number, value: number): number {
  return writeU16(bytes, writeU16(bytes, at, value >>> 16), value);
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- They are called with their receivers.
const { set, subarray } = Uint8Array.prototype;

/** As `target.set`, which V8's optimised code looks up afresh at each call. */
export function writeBytes(target: Uint8Array, at: number, source: Uint8Array): number {
  set.call(target, source, at);
  return at + source.length;
}

/** As `bytes.subarray`, for the same reason. */
export function viewOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return subarray.call(bytes, start, end);
}

/** Below this length a loop is cheaper than the view that `set` needs. */
const SHORT_COPY = 96;

export function writeRange(target: Uint8Array, at: number, source: Uint8Array, start: number, end: number): number {
  const length = end - start;
  if (length === source.length) writeBytes(target, at, source);
  else if (length > SHORT_COPY) target.set(source.subarray(start, end), at);
  else for (let i = 0; i < length; i++) target[at + i] = source[start + i]!;
  return at + length;
}

export function sameRange(a: Uint8Array, aStart: number, b: Uint8Array, bStart: number, length: number): boolean {
  for (let i = 0; i < length; i++) if (a[aStart + i] !== b[bStart + i]) return false;
  return true;
}

const SLAB_SIZE = 8192;
let slab = new ArrayBuffer(SLAB_SIZE);
let slabUsed = 0;

/** Zeroed bytes for a short-lived message. Small ones share a slab, since an ArrayBuffer each would cost a malloc. */
export function allocate(length: number): Uint8Array {
  if (length > SLAB_SIZE / 4) return new Uint8Array(length);
  if (slabUsed + length > SLAB_SIZE) {
    slab = new ArrayBuffer(SLAB_SIZE);
    slabUsed = 0;
  }
  const bytes = new Uint8Array(slab, slabUsed, length);
  slabUsed += length;
  return bytes;
}

export function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = allocate(bytes.length);
  writeBytes(copy, 0, bytes);
  return copy;
}
