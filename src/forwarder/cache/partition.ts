import type { CacheSettings } from '../../config/config.js';

/** A route's share of the cache. Routes that can never be asked the same question may have the same `id`. */
export interface CachePartition {
  /** Part of every key. */
  readonly id: number;
  readonly settings: CacheSettings;
}
