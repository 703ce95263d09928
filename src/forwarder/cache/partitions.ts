import type { Config, RouteConfig } from '../../config/config.js';
import { readU16 } from '../../wire/bytes.js';
import { QUESTION_FIELDS_SIZE } from '../../wire/record.js';
import type { Cache } from './cache.js';
import type { StoredKey } from './key.js';
import type { CachePartition } from './partition.js';

/** What decides whether routes share their entries. */
interface Identity {
  /** Where the answers come from. If it changes, they are dropped. */
  readonly source: string;
  /** Who gets them. Routes that differ only in zones or types need no parting, as the key has the name and the type. */
  readonly clients: string;
}

interface Share extends Identity {
  readonly id: number;
}

function identityOf(route: RouteConfig, { clientSubnet }: Config): Identity {
  const upstreams = route.upstreams.map(({ url, serverName, source, proxyProtocol }) =>
    [url.scheme, url.host, url.port, url.path, serverName, source, proxyProtocol].join(),
  );
  return {
    source: JSON.stringify([upstreams.sort(), clientSubnet.enabled && clientSubnet, route.cache.enabled]),
    clients: JSON.stringify(route.clients ?? []),
  };
}

const isSame = (a: Identity, b: Identity): boolean => a.source === b.source && a.clients === b.clients;

/** Gives each route its part of the cache, and lets it keep that over a reload. */
export class CachePartitions {
  private shares: Share[] = [];
  private routes: { readonly config: RouteConfig; readonly id: number }[] = [];
  private lastId = 0;

  constructor(private readonly cache: Cache) {}

  /** The partition of each route. The entries of a partition that no route has any more are dropped. */
  assign(routes: readonly RouteConfig[], config: Config): CachePartition[] {
    const identities = routes.map((route) => identityOf(route, config));
    const previous = this.shares;
    const orphans = previous.filter((share) => !identities.some((identity) => isSame(share, identity)));
    this.shares = previous.filter((share) => !orphans.includes(share));
    this.routes = identities.map((identity, i) => ({ config: routes[i]!, id: this.idFor(identity, orphans) }));
    const dropped = new Set(orphans.map(({ id }) => id));
    if (dropped.size > 0) void this.cache.removeWhere((key) => dropped.has(key.partitionId));
    return this.routes.map(({ config, id }) => ({ id, settings: config.cache }));
  }

  /** Of the routes that share the key's partition, the one that takes its question. */
  routeOf(key: StoredKey): RouteConfig | undefined {
    const { question } = key;
    const type = readU16(question, question.length - QUESTION_FIELDS_SIZE);
    let [taker, longest]: [RouteConfig | undefined, number] = [undefined, -1];
    for (const { config, id } of this.routes) {
      if (id !== key.partitionId || config.types?.includes(type) === false) continue;
      if (config.zones.length === 0 && longest < 0) [taker, longest] = [config, 0];
      for (const zone of config.zones)
        if (zone.length > longest && key.isWithin(Uint8Array.from(zone))) [taker, longest] = [config, zone.length];
    }
    return taker;
  }

  /** A route whose clients alone have changed takes its old share out of `orphans`. */
  private idFor(identity: Identity, orphans: Share[]): number {
    const known = this.shares.find((share) => isSame(share, identity));
    if (known) return known.id;
    const inherited = orphans.findIndex(({ source }) => source === identity.source);
    const id = inherited < 0 ? ++this.lastId : orphans.splice(inherited, 1)[0]!.id;
    this.shares.push({ ...identity, id });
    return id;
  }
}
