/** What loads, but cannot do what its writer meant. */
import { cidrsOverlap } from '../net/address-set.js';
import { ipFamily } from '../net/endpoint.js';
import { isEncrypted, type ListenUrl } from '../net/service-url.js';
import type { Config } from './config.js';
import type { KeyPath, Problem } from './problem.js';
import { schema, type Settings } from './schema.js';
import { zoneText } from './zone.js';

const IN_RELAY = 'in relay mode; set mode: forwarder';

/** `asksForCache`: `cache.enabled` was written, which its default hides. */
export function warningsOf(settings: Settings, config: Config, asksForCache: boolean): Problem[] {
  return [...idleKeys(settings, config, asksForCache), ...routeWarnings(settings), ...portWarnings(settings)];
}

/** The keys that are off their defaults, and that nothing reads. */
function idleKeys(settings: Settings, config: Config, asksForCache: boolean): Problem[] {
  const defaults = schema.parse({});
  const isSet = (path: KeyPath): boolean => {
    const valueIn = (all: unknown): unknown =>
      path.reduce((value, key) => (value as Record<string, unknown>)[key], all);
    return JSON.stringify(valueIn(settings)) !== JSON.stringify(valueIn(defaults));
  };
  const idle = (when: boolean, reason: string, ...keys: string[]): Problem[] => {
    const paths = when ? keys.map((key) => key.split('.')) : [];
    return paths.filter(isSet).map((path) => ({ path, message: `has no effect ${reason}` }));
  };

  const routes = [config.defaultRoute, ...config.routes].filter(({ answer }) => answer === undefined);
  const forwarders = routes.filter(({ mode }) => mode === 'forwarder');
  const onlyRelays = forwarders.length === 0;
  const { cache, clientSubnet, cookies, listen, log, rateLimit } = settings;
  const wantsCache = cache.enabled && (asksForCache || isSet(['cache']));
  const hasHostNames = routes.some(({ upstreams }) => upstreams.some(({ url }) => ipFamily(url.host) === 0));
  const cacheKeys = ['cache.size', 'cache.prefetch', 'cache.stale'];
  return [
    ...(onlyRelays && wantsCache ? [{ path: ['cache'], message: `has no effect ${IN_RELAY}` }] : []),
    ...idle(onlyRelays, IN_RELAY, 'edns.ladder', 'clientSubnet.enabled'),
    ...idle(forwarders.length === routes.length, 'in forwarder mode, which always truncates', 'relay.truncate'),
    ...idle(!cache.enabled && !forwarders.some((route) => route.cache.enabled), 'while the cache is off', ...cacheKeys),
    ...idle(
      !clientSubnet.enabled,
      'without clientSubnet.enabled',
      'clientSubnet.ipv4Prefix',
      'clientSubnet.ipv6Prefix',
    ),
    ...idle(!cookies.enabled, 'without cookies.enabled', 'cookies.secretFile'),
    ...idle(rateLimit.queriesPerSecond === 0, 'without rateLimit.queriesPerSecond', 'rateLimit'),
    ...idle(!listen.some(({ scheme }) => isEncrypted(scheme)), 'without a tls:// or https:// address in listen', 'tls'),
    ...idle(settings.admin === false, 'while admin is off', 'control.tokenFile'),
    ...idle(!hasHostNames, 'while no upstream has a host name', 'bootstrap', 'discovery.interval'),
    ...idle(log.level !== 'debug' && log.level !== 'info', `at log.level ${log.level}; use info`, 'log.queries'),
  ];
}

function routeWarnings({ routes, mode, access }: Settings): Problem[] {
  return routes.flatMap((route, i) => {
    const problems: Problem[] = [];
    const warn = (message: string, ...keys: KeyPath): number =>
      problems.push({ path: ['routes', i, ...keys], message });
    if (route.answer !== undefined) {
      for (const key of ['cache', 'selection'] as const) if (route[key]) warn('has no effect beside answer', key);
    } else if (route.cache && route.cache.enabled !== false && (route.mode ?? mode) === 'relay') {
      warn(`has no effect ${IN_RELAY}`, 'cache');
    }
    // RFC 2308 §5: a cache keeps NXDOMAIN by name and class, without the type.
    if (route.answer === 'nxdomain' && route.types)
      warn('nxdomain denies the name with all its types, and clients cache that; use nodata', 'answer');
    if (route.clients && !cidrsOverlap(route.clients, access.allow))
      warn('none of them is in access.allow, so they get REFUSED and never reach this route', 'clients');
    route.zones.map(zoneText).forEach((zone, j) => {
      if (/[*<>{}[\]'`=|]|\$[a-z]|\\[";()]|^__\w+__$/.test(zone))
        warn(`${JSON.stringify(zone)} is taken letter for letter, and is no pattern or placeholder`, 'zones', j);
    });
    return problems;
  });
}

function portWarnings({ upstreams, routes, listen }: Settings): Problem[] {
  const lists = [{ path: [], upstreams }, ...routes.map(({ upstreams }, i) => ({ path: ['routes', i], upstreams }))];
  const addresses = [
    ...listen.map((url, i) => ({ url, path: ['listen', i] })),
    ...lists.flatMap(({ path, upstreams = [] }) =>
      upstreams.map(({ url }, i) => ({ url, path: [...path, 'upstreams', i] })),
    ),
  ];
  return addresses.flatMap(({ url, path }) => {
    const message = mismatchOf(url);
    return message === undefined ? [] : { path, message: `${url.text} ${message}` };
  });
}

function mismatchOf({ scheme, port }: ListenUrl): string | undefined {
  if (port === 853 && !isEncrypted(scheme))
    return 'is in clear text, but port 853 is for TLS; write tls:// before the address';
  return port === 53 && isEncrypted(scheme) ? 'is encrypted, but port 53 is for clear text' : undefined;
}
