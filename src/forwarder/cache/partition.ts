import type { Config } from '../../config/config.js';

/** A route's share of the cache. */
export interface CachePartition {
  /** Part of every key. */
  readonly id: number;
  readonly settings: Config['cache'];
}
