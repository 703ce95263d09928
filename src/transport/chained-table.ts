export interface Chained<T> {
  readonly key: number;
  nextInBucket: T | undefined;
}

/**
 * A hash table for short-lived objects with random integer keys. A Map would do, but as entries come and go it
 * replaces its storage, and each old copy keeps the next one and all its entries alive through garbage collections.
 */
export class ChainedTable<T extends Chained<T>> {
  size = 0;
  private readonly buckets: (T | undefined)[];

  /** `bucketCount` is a power of two. */
  constructor(bucketCount: number) {
    this.buckets = new Array<T | undefined>(bucketCount).fill(undefined);
  }

  /** The entry with this key that was added last. */
  get(key: number): T | undefined {
    let entry = this.buckets[key & (this.buckets.length - 1)];
    while (entry !== undefined && entry.key !== key) entry = entry.nextInBucket;
    return entry;
  }

  add(entry: T): void {
    const bucket = entry.key & (this.buckets.length - 1);
    entry.nextInBucket = this.buckets[bucket];
    this.buckets[bucket] = entry;
    this.size++;
  }

  /** `entry` is in the table. */
  remove(entry: T): void {
    const bucket = entry.key & (this.buckets.length - 1);
    let before = this.buckets[bucket]!;
    if (before === entry) {
      this.buckets[bucket] = entry.nextInBucket;
    } else {
      while (before.nextInBucket !== entry) before = before.nextInBucket!;
      before.nextInBucket = entry.nextInBucket;
    }
    entry.nextInBucket = undefined;
    this.size--;
  }

  values(): T[] {
    const entries = [];
    for (const first of this.buckets) for (let entry = first; entry; entry = entry.nextInBucket) entries.push(entry);
    return entries;
  }
}
