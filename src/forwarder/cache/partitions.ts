import type { Config, RouteConfig } from '../../config/config.js';
import type { Cache } from './cache.js';
import type { CachePartition } from './partition.js';

/** Numbers the sets of upstreams. A set keeps its number, and so its cache entries, for as long as some route has it. */
export class CachePartitions {
  private ids = new Map<string, number>();
  private last = 0;

  constructor(private readonly cache: Cache) {}

  /** The partition of each route. The entries of a partition that no route has any more are dropped. */
  assign(routes: readonly RouteConfig[], { cache, clientSubnet }: Config): CachePartition[] {
    const previous = this.ids;
    this.ids = new Map();
    const partitions = routes.map(({ upstreams }) => {
      const members = upstreams.map(({ url, serverName, proxyProtocol }) =>
        [url.scheme, url.host, url.port, url.path, serverName, proxyProtocol].join(),
      );
      const key = JSON.stringify([members.sort(), clientSubnet.enabled && clientSubnet]);
      this.ids.set(key, this.ids.get(key) ?? previous.get(key) ?? ++this.last);
      return { id: this.ids.get(key)!, settings: cache };
    });
    const kept = new Set(this.ids.values());
    if ([...previous.values()].some((id) => !kept.has(id))) this.cache.dropPartitions((id) => !kept.has(id));
    return partitions;
  }
}
