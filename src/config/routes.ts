/** Gives each route what it inherits, and refuses those that no query can reach. */
import { cidrsCover } from '../net/address-set.js';
import type { CacheSettings, RouteConfig, UpstreamConfig } from './config.js';
import { ProblemError, type KeyPath } from './problem.js';
import type { RouteSettings, UpstreamSettings } from './schema.js';
import { zoneText } from './zone.js';

const EVERY_CLIENT = ['0.0.0.0/0', '::/0'];
/** Stands for the types that no route lists. */
const OTHER_TYPE = -1;

export function resolveRoutes(
  routes: readonly RouteSettings[],
  defaults: RouteConfig,
  resolveUpstreams: (list: UpstreamSettings[], path: KeyPath) => UpstreamConfig[],
): RouteConfig[] {
  const resolved = routes.map((route, i): RouteConfig => {
    const { zones, types, clients, answer, upstreams } = route;
    if (answer && upstreams)
      throw new ProblemError(['routes', i, 'answer'], 'a route has either an answer or upstreams; remove one');
    return {
      name: route.name ?? zoneText(zones[0]!),
      zones,
      types,
      clients,
      answer,
      upstreams: upstreams ? resolveUpstreams(upstreams, ['routes', i]) : answer ? [] : defaults.upstreams,
      mode: route.mode ?? defaults.mode,
      selection: route.selection ?? defaults.selection,
      cache: cacheOf(defaults.cache, route.cache, ['routes', i]),
    };
  });
  checkReachable(resolved);
  return resolved;
}

/** Where a route's bound on TTLs crosses an inherited one, the route's wins. */
export function cacheOf(inherited: CacheSettings, own: RouteSettings['cache'] = {}, path: KeyPath): CacheSettings {
  const given = Object.entries<unknown>(own).filter(([, value]) => value !== undefined);
  const { enabled, minTtl, maxTtl, maxNegativeTtl, failureTtl, prefetch, stale, rotate } = inherited;
  const cache = {
    enabled,
    minTtl,
    maxTtl,
    maxNegativeTtl,
    failureTtl,
    prefetch,
    stale,
    rotate,
    ...Object.fromEntries(given),
  };
  if (cache.minTtl <= cache.maxTtl) return cache;
  if (own.minTtl === undefined && own.maxTtl !== undefined) return { ...cache, minTtl: cache.maxTtl };
  if (own.minTtl !== undefined && own.maxTtl === undefined) return { ...cache, maxTtl: cache.minTtl };
  throw new ProblemError([...path, 'cache', 'minTtl'], `must not be above maxTtl, which is ${cache.maxTtl / 1000}s`);
}

/** Of the routes for one zone the first that fits wins, so earlier ones can leave a later one nothing. */
function checkReachable(routes: readonly RouteConfig[]): void {
  const routesOf = new Map<string, number[]>();
  routes.forEach((route, i) => {
    route.zones.forEach((zone, j) => {
      const earlier = routesOf.get(zone.join()) ?? [];
      if (earlier.at(-1) === i) return;
      const rivals = earlier.filter((k) => overlapsInType(routes[k]!, route));
      if (
        isCovered(
          route,
          rivals.map((k) => routes[k]!),
        )
      ) {
        const list =
          rivals
            .slice(0, 5)
            .map((k) => `routes[${k}]`)
            .join(', ') + (rivals.length > 5 ? ' and others' : '');
        const advice = route.types || route.clients ? ', for all of these queries. Put the narrower route first' : '';
        const message = `${list} ${rivals.length === 1 ? 'has' : 'have'} this zone already${advice}`;
        throw new ProblemError(['routes', i, 'zones', j], message);
      }
      routesOf.set(zone.join(), [...earlier, i]);
    });
  });
}

function overlapsInType(a: RouteConfig, b: RouteConfig): boolean {
  return !a.types || !b.types || a.types.some((type) => b.types!.includes(type));
}

function isCovered({ types = [OTHER_TYPE], clients = EVERY_CLIENT }: RouteConfig, earlier: RouteConfig[]): boolean {
  return (
    earlier.length > 0 &&
    types.every((type) => {
      const fitting = earlier.filter((route) => route.types?.includes(type) ?? true);
      return cidrsCover(
        fitting.flatMap((route) => route.clients ?? EVERY_CLIENT),
        clients,
      );
    })
  );
}
