/**
 * A map from keys to bytes in one block of memory, which the garbage collector never has to look into.
 *
 * It evicts by S3-FIFO. Once the main ring is full, a new entry goes through a small probation ring, and moves on only
 * if it was used meanwhile, or was evicted lately. So a flood of random names evicts only itself.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HashIndex } from './hash-index.js';
import type { Key } from './key.js';
import { NONE, Ring } from './ring.js';

// An entry, in 32-bit words: these four, the key, and the value.
const SIZE = 0;
const HASH = 1;
const KEY_LENGTH = 2;
const USES = 3;
const KEY = 4;

/** In place of a count of uses: the entry is gone, but its ring has not come round to it yet. */
const DEAD = -1;
const MAX_USES = 3;
const PROBATION_SHARE = 0.1;
/** For each slot: 8 bytes of index, and a quarter of a ghost. */
const BYTES_PER_SLOT = 9;
const MAX_LOAD = 0.75;
/** Bounds the work of one insertion when the oldest entries are all in use. */
const MAX_SECOND_CHANCES = 64;

export class Store {
  readonly memory: ArrayBuffer;
  private usedWords = 0;
  private readonly words: Int32Array;
  private readonly index: HashIndex;
  /** The hashes of entries that left probation unused. */
  private readonly ghosts: Int32Array;
  private readonly probation: Ring;
  private readonly main: Ring;
  /** Entries are at least this large, which keeps the index from filling. */
  private readonly minWords: number;

  /** `bytes` covers everything: entries, index and ghosts. */
  constructor(
    bytes: number,
    private readonly onEviction: () => void,
  ) {
    const slots = 2 ** Math.round(Math.log2(bytes / 80));
    const words = Math.floor((bytes - slots * BYTES_PER_SLOT) / 4);
    const boundary = Math.floor(words * PROBATION_SHARE);
    this.memory = new ArrayBuffer(4 * words);
    this.words = new Int32Array(this.memory);
    this.index = new HashIndex(slots);
    this.ghosts = new Int32Array(slots / 4);
    this.probation = new Ring(0, boundary);
    this.main = new Ring(boundary, words);
    this.minWords = Math.ceil(words / (slots * MAX_LOAD));
  }

  get entries(): number {
    return this.index.size;
  }

  get usedBytes(): number {
    return 4 * this.usedWords;
  }

  /** The entry with this key, or NONE. Entries move, so it is good only until the next `put`. */
  find(key: Key): number {
    const { index } = this;
    for (let slot = index.seek(key.hash); slot !== NONE; slot = index.seek(key.hash, slot)) {
      if (this.hasKey(index.offsetIn(slot), key)) return index.offsetIn(slot);
    }
    return NONE;
  }

  /** Notes a use, and returns whether there were others lately. */
  use(entry: number): boolean {
    const uses = this.words[entry + USES]!;
    if (uses < MAX_USES) this.words[entry + USES] = uses + 1;
    return uses > 0;
  }

  /** Where an entry's key starts in `memory`. */
  keyAt(entry: number): number {
    return 4 * (entry + KEY);
  }

  /** Where an entry's value starts in `memory`. */
  valueAt(entry: number): number {
    return 4 * (entry + KEY + this.words[entry + KEY_LENGTH]!);
  }

  /** Makes room for a value, in place of any that the key has. Returns the entry. */
  put(key: Key, valueSize: number): number {
    const { words } = this;
    const old = this.find(key);
    const wasUsed = old !== NONE && words[old + USES]! > 0;
    if (old !== NONE) this.remove(old);

    const size = Math.max(this.minWords, KEY + key.length + ((valueSize + 3) >> 2));
    let entry = this.freeRoomInMain(size);
    if (entry === NONE && (wasUsed || this.ghosts[this.ghostSlot(key.hash)] === key.hash))
      entry = this.roomInMain(size);
    if (entry === NONE) entry = this.roomInProbation(size);
    words[entry + SIZE] = size;
    words[entry + HASH] = key.hash;
    words[entry + KEY_LENGTH] = key.length;
    words[entry + USES] = 0;
    for (let i = 0; i < key.length; i++) words[entry + KEY + i] = key.words[i]!;
    this.index.add(key.hash, entry);
    this.usedWords += size;
    return entry;
  }

  remove(entry: number): void {
    this.index.remove(this.words[entry + HASH]!, entry);
    this.words[entry + USES] = DEAD;
    this.usedWords -= this.words[entry + SIZE]!;
  }

  /** Visits every entry, and lets queries be answered between slices. `visit` may remove the entry that it is given. */
  async sweep(visit: (entry: number) => void): Promise<void> {
    const slices = this.index.sweep(visit);
    while (!slices.next().done) await nextTurn();
  }

  private roomInProbation(size: number): number {
    const { words, probation } = this;
    for (;;) {
      const room = probation.reserve(size);
      if (room !== NONE) return room;
      const oldest = probation.tail;
      const oldestSize = words[oldest + SIZE]!;
      const uses = words[oldest + USES]!;
      probation.release(oldestSize);
      if (uses === DEAD) continue;
      const promoted = uses > 0 ? this.roomInMain(oldestSize) : NONE;
      if (promoted !== NONE) {
        this.move(oldest, promoted);
      } else {
        this.ghosts[this.ghostSlot(words[oldest + HASH]!)] = words[oldest + HASH]!;
        this.evict(oldest);
      }
    }
  }

  private roomInMain(size: number): number {
    const { words, main } = this;
    for (let chances = 0; chances < MAX_SECOND_CHANCES;) {
      const room = this.freeRoomInMain(size);
      if (room !== NONE) return room;
      const oldest = main.tail;
      if (words[oldest + USES] === 0) {
        this.evict(oldest);
        continue;
      }
      const oldestSize = words[oldest + SIZE]!;
      main.release(oldestSize);
      words[oldest + USES]!--;
      this.move(oldest, main.reserve(oldestSize));
      chances++;
    }
    return NONE;
  }

  /** Room that costs no entry its place, or NONE. */
  private freeRoomInMain(size: number): number {
    const { words, main } = this;
    for (;;) {
      const room = main.reserve(size);
      if (room !== NONE || words[main.tail + USES] !== DEAD) return room;
      main.release(words[main.tail + SIZE]!);
    }
  }

  private move(from: number, to: number): void {
    this.index.move(this.words[from + HASH]!, from, to);
    this.words.copyWithin(to, from, from + this.words[from + SIZE]!);
  }

  private evict(entry: number): void {
    this.remove(entry);
    this.onEviction();
  }

  private ghostSlot(hash: number): number {
    return hash & (this.ghosts.length - 1);
  }

  private hasKey(entry: number, key: Key): boolean {
    const { words } = this;
    if (words[entry + KEY_LENGTH] !== key.length) return false;
    for (let i = 0; i < key.length; i++) if (words[entry + KEY + i] !== key.words[i]) return false;
    return true;
  }
}
