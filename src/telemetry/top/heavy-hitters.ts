export const MAX_KEYS = 512;

export interface Tally {
  /** Since the key last entered the table. */
  count: number;
  /** The largest that came with it. */
  size: number;
  /** What it may have had before it entered. */
  readonly allowance: number;
}

/**
 * The keys with the highest counts or sizes, in a table of fixed size. As in the Space-Saving algorithm, a new key
 * is ranked as if it had the count of the last one evicted, so that old keys cannot keep a busier one out.
 */
export class HeavyHitters {
  tallies = new Map<string, Tally>();
  private evictedRank = 0;

  constructor(private readonly rankedBy: 'count' | 'size') {}

  add(key: string, count: number, size: number): void {
    let tally = this.tallies.get(key);
    if (tally === undefined) {
      if (this.tallies.size >= MAX_KEYS) this.evictHalf();
      this.tallies.set(key, (tally = { count: 0, size: 0, allowance: this.evictedRank }));
    }
    tally.count += count;
    tally.size = Math.max(tally.size, size);
  }

  private evictHalf(): void {
    const ranked = [...this.tallies].sort(([, a], [, b]) => this.rankOf(b) - this.rankOf(a));
    this.evictedRank = this.rankOf(ranked[MAX_KEYS / 2]![1]);
    this.tallies = new Map(ranked.slice(0, MAX_KEYS / 2));
  }

  private rankOf({ count, size, allowance }: Tally): number {
    return this.rankedBy === 'size' ? size : count + allowance;
  }
}
