import { NONE } from './ring.js';

const FIRST_SLOTS = 4096;
const SLOTS_PER_SLICE = 8192;

/** Maps hashes to offsets by linear probing. The caller keeps it under three quarters of its capacity. */
export class HashIndex {
  size = 0;
  /** Pairs of a hash and its offset plus one, which is zero in an empty slot. */
  private slots: Int32Array;
  private mask: number;

  /** `capacity` is a power of two. The index grows toward it, since a sparse one misses the processor's caches. */
  constructor(private readonly capacity: number) {
    this.slots = new Int32Array(2 * Math.min(FIRST_SLOTS, capacity));
    this.mask = this.slots.length - 1;
  }

  /** The first slot with this hash, or with `after` the next one. NONE if there is no more. */
  seek(hash: number, after = NONE): number {
    const { slots, mask } = this;
    for (
      let slot = after === NONE ? this.home(hash) : (after + 2) & mask;
      slots[slot + 1] !== 0;
      slot = (slot + 2) & mask
    ) {
      if (slots[slot] === hash) return slot;
    }
    return NONE;
  }

  offsetIn(slot: number): number {
    return this.slots[slot + 1]! - 1;
  }

  add(hash: number, offset: number): void {
    const slotCount = this.slots.length / 2;
    if (++this.size > slotCount / 2 && slotCount < this.capacity) this.grow();
    this.place(hash, offset);
  }

  move(hash: number, from: number, to: number): void {
    this.slots[this.slotOf(hash, from) + 1] = to + 1;
  }

  /** Closes the gap by moving later entries back, so that no search ever wades through tombstones. */
  remove(hash: number, offset: number): void {
    const { slots, mask } = this;
    let gap = this.slotOf(hash, offset);
    for (let slot = (gap + 2) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (((slot - this.home(slots[slot]!)) & mask) < ((slot - gap) & mask)) continue;
      slots[gap] = slots[slot]!;
      slots[gap + 1] = slots[slot + 1]!;
      gap = slot;
    }
    slots[gap + 1] = 0;
    this.size--;
  }

  /**
   * Yields after each slice of the slots, and the index may change meanwhile. `visit` may remove its own entry.
   * Every entry that is there throughout is visited, and some perhaps twice.
   */
  *sweep(visit: (offset: number) => void): Generator<void> {
    let { slots } = this;
    for (let slot = 0, budget = SLOTS_PER_SLICE; slot < slots.length; budget--) {
      const held = slots[slot + 1]!;
      if (held !== 0) visit(held - 1);
      // A removal moves the next entry into this slot.
      if (slots[slot + 1] === held) slot += 2;
      // No entry moves back across a slot that was empty, so a pause there misses none.
      if (held !== 0 || budget > 0) continue;
      yield;
      budget = SLOTS_PER_SLICE;
      if (slots !== this.slots) [slots, slot] = [this.slots, 0];
    }
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Int32Array(2 * old.length);
    this.mask = this.slots.length - 1;
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot + 1] !== 0) this.place(old[slot]!, old[slot + 1]! - 1);
  }

  private place(hash: number, offset: number): void {
    const { slots, mask } = this;
    let slot = this.home(hash);
    while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
    slots[slot] = hash;
    slots[slot + 1] = offset + 1;
  }

  private home(hash: number): number {
    return (hash << 1) & this.mask;
  }

  private slotOf(hash: number, offset: number): number {
    let slot = this.seek(hash);
    while (this.offsetIn(slot) !== offset) slot = this.seek(hash, slot);
    return slot;
  }
}
