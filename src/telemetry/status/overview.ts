/** What the status shows of the configuration. */
import { LOCAL_ROUTE, type Config, type FixedAnswer, type Mode, type RouteConfig } from '../../config/config.js';
import { typeName } from '../../wire/mnemonics.js';
import { nameText } from '../../wire/name-text.js';
import type { Samples } from '../samples.js';
import type { Sample } from '../series.js';

/** A route may hold a whole block list. */
const MAX_ZONES_LISTED = 10;

/** What only the process that reads the configuration knows. */
export interface Overview {
  readonly config: Config;
  readonly workers: number;
  /** As URLs, with the ports that were bound. */
  readonly listeners: readonly string[];
  readonly reload: {
    /** False while the configuration on disk is not the one in use. The log has the reason. */
    readonly succeeded: boolean;
    readonly restartRequired: boolean;
    /** Of the last try, in ISO 8601. */
    readonly time?: string;
  };
}

export interface RouteStatus {
  readonly name: string;
  /** The first few. */
  readonly zones: readonly string[];
  readonly moreZones: number;
  readonly types?: readonly string[];
  readonly clients?: readonly string[];
  readonly mode: Mode;
  /** In place of upstreams. */
  readonly answer?: FixedAnswer | 'local';
  readonly upstreams: readonly string[];
  /** Routes of one name share their counts. */
  readonly queries: number;
  readonly rcodes: Readonly<Record<string, number>>;
}

export function routeStatuses({ defaultRoute, routes, local }: Config, samples: Samples): RouteStatus[] {
  const byRoute = samples.splitBy('route_queries_total', 'route');
  const statusOf = (route: RouteConfig): RouteStatus => routeStatus(route, rcodeCounts(byRoute.get(route.name)));
  const configured = [...routes, defaultRoute].map(statusOf);
  if (!local.names) return configured;
  return [
    { ...statusOf({ ...defaultRoute, name: LOCAL_ROUTE, upstreams: [] }), zones: [], answer: 'local' },
    ...configured,
  ];
}

function routeStatus(route: RouteConfig, rcodes: Record<string, number>): RouteStatus {
  const { name, zones, types, clients, mode, answer, upstreams } = route;
  const listed = zones.slice(0, MAX_ZONES_LISTED).map((zone) => nameText(Uint8Array.from(zone), 0));
  return {
    name,
    zones: listed.length > 0 ? listed : ['.'],
    moreZones: zones.length - listed.length,
    types: types?.map(typeName),
    clients,
    mode,
    answer,
    upstreams: upstreams.map(({ url }) => url.text),
    queries: Object.values(rcodes).reduce((sum, count) => sum + count, 0),
    rcodes,
  };
}

/** Those that were seen, the most frequent first. */
export function rcodeCounts(samples: readonly Sample[] = []): Record<string, number> {
  const seen = samples.filter(({ value }) => value > 0).sort((a, b) => b.value - a.value);
  return Object.fromEntries(seen.map(({ labels, value }) => [String(labels.rcode), value]));
}
