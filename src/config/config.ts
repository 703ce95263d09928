/** The configuration that the proxy runs on. It is plain data, to be sent to workers and compared at a reload. */
import type { NameTableData } from '../names/name-table.js';
import type { ServiceUrl } from '../net/service-url.js';
import type { RouteSettings, Settings } from './schema.js';

export type Mode = Settings['mode'];
export type Selection = Settings['selection'];
/** All routes share the cache's memory. */
export type CacheSettings = Omit<Settings['cache'], 'size'>;
export type FixedAnswer = NonNullable<RouteSettings['answer']>;
export type Limits = Settings['limits'];

/** The label of local names in metrics, as a route has its name. Not `local`, which is a common zone. */
export const LOCAL_ROUTE = 'local-names';

/** In PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface UpstreamConfig {
  readonly url: ServiceUrl;
  /** In PEM. Without it, Node's trust store counts. */
  readonly ca?: string;
  readonly serverName?: string;
  readonly identity?: KeyPair;
  /** Our own IP address toward it. */
  readonly source?: string;
  readonly proxyProtocol: boolean;
}

export interface RouteConfig {
  /** Its label in metrics and logs: as given, or its first zone, or `default`. Routes may share one. */
  readonly name: string;
  /** In wire form and lower case. */
  readonly zones: readonly (readonly number[])[];
  /** Without them, every type fits. */
  readonly types?: readonly number[];
  /** In CIDR form. Without them, every client fits. */
  readonly clients?: readonly string[];
  /** A route with an answer has no upstreams. */
  readonly answer?: FixedAnswer;
  readonly upstreams: readonly UpstreamConfig[];
  readonly mode: Mode;
  readonly selection: Selection;
  /** The top-level settings, with the route's own over them. `minTtl` is never above `maxTtl`. */
  readonly cache: CacheSettings;
}

export interface Config extends Omit<
  Settings,
  'tls' | 'upstreams' | 'routes' | 'mode' | 'selection' | 'cookies' | 'control' | 'local'
> {
  readonly tls?: KeyPair;
  /** For the names that no route takes. */
  readonly defaultRoute: RouteConfig;
  readonly routes: readonly RouteConfig[];
  readonly local: { readonly ttl: number; readonly names?: NameTableData };
  /** Secrets are in hex. The first signs, and all verify. Without any, one is made up at start. */
  readonly cookies: { readonly enabled: boolean; readonly secrets: readonly string[] };
  /** What `top`, `tail` and `cache` must present. Without one, they must come from loopback. */
  readonly control: { readonly token?: string };
}

/** A copy of `next` that keeps what only a restart can change, and the keys in which that made a difference. */
export function keepRestartKeys(running: Config, next: Config): { config: Config; ignored: string[] } {
  const fixed = ({ listen, admin, workers, udpIo, reusePort, cache, log }: Config): Record<string, unknown> => ({
    listen,
    admin,
    workers,
    udpIo,
    reusePort,
    'cache.size': cache.size,
    'log.format': log.format,
  });
  const [before, after] = [fixed(running), fixed(next)];
  const { listen, admin, workers, udpIo, reusePort } = running;
  const cache = { ...next.cache, size: running.cache.size };
  const log = { ...next.log, format: running.log.format };
  return {
    config: { ...next, listen, admin, workers, udpIo, reusePort, cache, log, tls: next.tls ?? running.tls },
    ignored: Object.keys(before).filter((key) => JSON.stringify(before[key]) !== JSON.stringify(after[key])),
  };
}
