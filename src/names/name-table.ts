/**
 * Names and their records in two typed arrays, so that a block list costs some 60 bytes a name, is nothing to the
 * garbage collector, and goes to a worker as one copy.
 *
 * `slots` is a hash table with linear probing, of offsets into `heap`. There an entry is the offset of its first record,
 * the size of its key, and the key. A record is the offset of the next one, its type, TTL, RDLENGTH and RDATA.
 */
import { readU16, readU32, sameRange, writeRange, writeU16, writeU32 } from '../wire/bytes.js';
import { MAX_NAME_SIZE, fold } from '../wire/name.js';
import { readReverseName } from './reverse.js';

export interface NameTableData {
  readonly slots: Uint32Array;
  readonly heap: Uint8Array;
  readonly seed: number;
  /** Reverse names included. */
  readonly count: number;
}

/** In place of the offset of an entry or a record. */
export const NONE = 0;

const KEY_SIZE_AT = 4;
const KEY_AT = 5;
const TYPE_AT = 4;
const TTL_AT = 6;
const SIZE_AT = 10;
const DATA_AT = 12;

/** A reverse name's key is this byte, which starts no name, and the address: 17 bytes where the name has 74. */
const ADDRESS_KEY = 0xff;
/** Block lists are written by others, who must not be able to choose collisions. */
const SEED = (Math.random() * 2 ** 32) | 0;

const key = new Uint8Array(MAX_NAME_SIZE);
const reversed = new Uint8Array(16);

/** These two fill `key`, and return its size. */
function keyOfAddress(address: Uint8Array, size: number): number {
  key[0] = ADDRESS_KEY;
  return writeRange(key, 1, address, 0, size);
}

function keyOfName(bytes: Uint8Array, start: number, end: number): number {
  for (let at = start; at < end; at++) key[at - start] = fold(bytes[at]!);
  const addressSize = readReverseName(key, end - start, reversed);
  return addressSize === 0 ? end - start : keyOfAddress(reversed, addressSize);
}

export class NameTable {
  protected slots: Uint32Array;
  protected heap: Uint8Array;
  protected readonly seed: number;

  constructor({ slots, heap, seed }: NameTableData) {
    this.slots = slots;
    this.heap = heap;
    this.seed = seed;
  }

  /** The entry of an uncompressed name in any letter case, or NONE. */
  find(bytes: Uint8Array, start = 0, end = bytes.length): number {
    return this.slots[this.slotOf(key, 0, keyOfName(bytes, start, end))]!;
  }

  /** An entry's first record, or the one after a record. */
  next(entryOrRecord: number): number {
    return readU32(this.heap, entryOrRecord);
  }

  typeOf(record: number): number {
    return readU16(this.heap, record + TYPE_AT);
  }

  ttlOf(record: number): number {
    return readU32(this.heap, record + TTL_AT);
  }

  sizeOf(record: number): number {
    return readU16(this.heap, record + SIZE_AT);
  }

  dataOf(record: number): Uint8Array {
    return this.heap.subarray(record + DATA_AT, record + DATA_AT + this.sizeOf(record));
  }

  /** Returns where the RDATA ends in `target`. */
  copyData(record: number, target: Uint8Array, at: number): number {
    return writeRange(target, at, this.heap, record + DATA_AT, record + DATA_AT + this.sizeOf(record));
  }

  firstOfType(entry: number, type: number): number {
    let record = this.next(entry);
    while (record !== NONE && this.typeOf(record) !== type) record = this.next(record);
    return record;
  }

  /** The slot that holds this key, or the empty one that would. */
  protected slotOf(bytes: Uint8Array, start: number, size: number): number {
    const { slots, heap } = this;
    let hash = this.seed;
    for (let at = start; at < start + size; at++) {
      hash = Math.imul(hash ^ bytes[at]!, 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    for (let slot = hash & (slots.length - 1); ; slot = (slot + 1) & (slots.length - 1)) {
      const entry = slots[slot]!;
      if (entry === NONE) return slot;
      if (heap[entry + KEY_SIZE_AT] === size && sameRange(heap, entry + KEY_AT, bytes, start, size)) return slot;
    }
  }
}

/** Every reply of one name's records fits a message, and adding a record takes a bounded time. */
export const MAX_RECORDS_PER_NAME = 256;
export const MAX_BYTES_PER_NAME = 32 * 1024;

export class NameTableBuilder extends NameTable {
  count = 0;
  private used = NONE + 1;

  constructor() {
    super({ slots: new Uint32Array(64), heap: new Uint8Array(4096), seed: SEED, count: 0 });
  }

  /** The entry of the name that is the first `size` bytes of `name`. It is made if need be. */
  addName(name: Uint8Array, size = name.length): number {
    return this.addKey(keyOfName(name, 0, size));
  }

  /** The same for the reverse name of an address. */
  addAddress(address: Uint8Array): number {
    return this.addKey(keyOfAddress(address, address.length));
  }

  /**
   * Returns false if the name has no room for it. A record that is there already is not repeated, and the records of
   * one type get their smallest TTL (RFC 2181 §5).
   */
  addRecord(entry: number, type: number, ttl: number, data: Uint8Array, size = data.length): boolean {
    const first = this.firstOfType(entry, type);
    const smallest = first === NONE ? ttl : Math.min(ttl, this.ttlOf(first));
    let [last, count, bytes, isNew] = [entry, 1, size, true];
    for (let record = this.next(entry); record !== NONE; last = record, record = this.next(record), count++) {
      bytes += this.sizeOf(record);
      if (this.typeOf(record) !== type) continue;
      writeU32(this.heap, record + TTL_AT, smallest);
      isNew &&= this.sizeOf(record) !== size || !sameRange(this.heap, record + DATA_AT, data, 0, size);
    }
    if (!isNew) return true;
    if (count > MAX_RECORDS_PER_NAME || bytes > MAX_BYTES_PER_NAME) return false;

    const record = this.reserve(DATA_AT + size);
    const { heap } = this;
    writeU32(heap, last, record);
    writeU16(heap, record + TYPE_AT, type);
    writeU32(heap, record + TTL_AT, smallest);
    writeRange(heap, writeU16(heap, record + SIZE_AT, size), data, 0, size);
    return true;
  }

  finish(): NameTableData {
    return { slots: this.slots, heap: this.heap.subarray(0, this.used), seed: this.seed, count: this.count };
  }

  private addKey(size: number): number {
    const slot = this.slotOf(key, 0, size);
    if (this.slots[slot] !== NONE) return this.slots[slot]!;
    const entry = (this.slots[slot] = this.reserve(KEY_AT + size));
    this.heap[entry + KEY_SIZE_AT] = size;
    writeRange(this.heap, entry + KEY_AT, key, 0, size);
    if (++this.count > this.slots.length / 2) this.growSlots();
    return entry;
  }

  private growSlots(): void {
    const { slots, heap } = this;
    this.slots = new Uint32Array(2 * slots.length);
    for (let slot = 0; slot < slots.length; slot++) {
      const entry = slots[slot]!;
      if (entry !== NONE) this.slots[this.slotOf(heap, entry + KEY_AT, heap[entry + KEY_SIZE_AT]!)] = entry;
    }
  }

  private reserve(size: number): number {
    const start = this.used;
    this.used += size;
    if (this.used > this.heap.length) {
      // Pages that are never written take no memory, so large steps cost less than the copies of small ones.
      const larger = new Uint8Array(4 * this.used);
      larger.set(this.heap);
      this.heap = larger;
    }
    return start;
  }
}
