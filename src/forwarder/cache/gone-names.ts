import { hashQuestionName } from '../../wire/query.js';
import type { Question } from '../question.js';
import { Key } from './key.js';
import { NONE } from './ring.js';
import type { Store } from './store.js';

const CACHE_BYTES_PER_BIT = 64;

/**
 * When names were last found to be gone. A name has entries for each type, subnet and set of flags, which cannot be
 * found from the name alone. So the store gets one more entry, which is consulted before any of them is served stale.
 */
export class GoneNames {
  private readonly key = new Key();
  private readonly times: DataView;
  /** A Bloom filter of the names that have had data. Most names that do not exist never had any, and need no entry. */
  private readonly hadData: Uint8Array;

  constructor(private readonly store: Store) {
    this.times = new DataView(store.memory);
    this.hadData = new Uint8Array(Math.ceil(store.memory.byteLength / CACHE_BYTES_PER_BIT / 8));
  }

  noteData(question: Question): void {
    const bit = this.bitFor(question);
    this.hadData[bit >> 3]! |= 1 << (bit & 7);
  }

  noteGone(question: Question, now: number): void {
    const { store } = this;
    const bit = this.bitFor(question);
    if ((this.hadData[bit >> 3]! & (1 << (bit & 7))) === 0) return;
    this.times.setFloat64(store.valueAt(store.put(this.key.setName(question), Float64Array.BYTES_PER_ELEMENT)), now);
  }

  isGoneSince(question: Question, time: number): boolean {
    const entry = this.store.find(this.key.setName(question));
    return entry !== NONE && this.times.getFloat64(this.store.valueAt(entry)) >= time;
  }

  private bitFor({ query }: Question): number {
    return hashQuestionName(query) % (8 * this.hadData.length);
  }
}
