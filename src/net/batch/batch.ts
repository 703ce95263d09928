/** The memory that `recvmmsg` and `sendmmsg` work on. It is built once, so a batch costs one call. */
import type { Libc } from './libc.js';

export const BATCH_SIZE = 128;
export const MAX_DATAGRAM_SIZE = 65535;

// struct mmsghdr
export const HEADER_SIZE = 64;
const NAME_AT = 0;
export const NAME_LENGTH_AT = 8;
const VECTOR_AT = 16;
const VECTOR_COUNT_AT = 24;
const CONTROL_AT = 32;
export const CONTROL_LENGTH_AT = 40;
export const RECEIVED_AT = 56;

// struct cmsghdr
export const CMSG_LEVEL_AT = 8;
export const CMSG_TYPE_AT = 12;
export const CMSG_DATA_AT = 16;

const VECTOR_SIZE = 16;
const VECTOR_LENGTH_AT = 8;
export const NAME_SIZE = 32;
/** Room for packet info and a fragment size. */
export const CONTROL_SIZE = 128;

// One allocation holds the headers, then the vectors, the names, the control messages and the data.
const VECTORS = BATCH_SIZE * HEADER_SIZE;
export const NAMES = VECTORS + BATCH_SIZE * VECTOR_SIZE;
export const CONTROLS = NAMES + BATCH_SIZE * NAME_SIZE;
export const DATA = CONTROLS + BATCH_SIZE * CONTROL_SIZE;

const WORD = 2 ** 32;

export class Batch {
  readonly memory: ArrayBuffer;
  readonly view: DataView;
  /** Where the kernel finds the headers. */
  readonly address: bigint;
  // The same in two halves, since a bigint for each datagram would be garbage.
  private readonly addressLow: number;
  private readonly addressHigh: number;

  constructor(libc: Libc, dataSize: number) {
    this.memory = new ArrayBuffer(DATA + dataSize);
    this.view = new DataView(this.memory);
    this.address = libc.addressOf(this.memory);
    this.addressLow = Number(this.address % BigInt(WORD));
    this.addressHigh = Number(this.address / BigInt(WORD));
    for (let slot = 0; slot < BATCH_SIZE; slot++) {
      const header = slot * HEADER_SIZE;
      this.setPointer(header + NAME_AT, NAMES + slot * NAME_SIZE);
      this.setPointer(header + VECTOR_AT, VECTORS + slot * VECTOR_SIZE);
      this.setPointer(header + CONTROL_AT, CONTROLS + slot * CONTROL_SIZE);
      this.setField(slot, VECTOR_COUNT_AT, 1);
    }
  }

  field(slot: number, at: number): number {
    return this.view.getInt32(slot * HEADER_SIZE + at, true);
  }

  setField(slot: number, at: number, value: number): void {
    this.view.setInt32(slot * HEADER_SIZE + at, value, true);
  }

  setData(slot: number, offset: number, length: number): void {
    const vector = VECTORS + slot * VECTOR_SIZE;
    this.setPointer(vector, offset);
    this.view.setInt32(vector + VECTOR_LENGTH_AT, length, true);
  }

  private setPointer(at: number, offset: number): void {
    const low = this.addressLow + offset;
    this.view.setUint32(at, low, true);
    this.view.setUint32(at + 4, low < WORD ? this.addressHigh : this.addressHigh + 1, true);
  }
}
