/** Gives each route of a configuration its handlers, and puts the local names before them all. */
import { LOCAL_ROUTE, type Config, type RouteConfig } from '../config/config.js';
import type { ExchangeContext } from '../exchange/context.js';
import type { CachePartition } from '../forwarder/cache/partition.js';
import type { Forwarder } from '../forwarder/forwarder.js';
import { RouteTable, type Router } from '../gate/routes.js';
import type { LocalContext } from '../local/answerer.js';
import { FIXED_ANSWERS, FixedAnswerer } from '../local/fixed-answer.js';
import { LocalNames } from '../local/local-names.js';
import { ReplyWriter } from '../local/reply-writer.js';
import { NameTable } from '../names/name-table.js';
import { Relay } from '../relay/relay.js';
import type { Pool } from '../upstream/pool.js';
import type { UpstreamRegistry } from '../upstream/registry.js';
import { ForwarderHandler, LocalHandler, RelayHandler, Route, type Handler } from './handlers.js';

interface Parts {
  readonly config: Config;
  readonly context: ExchangeContext;
  readonly forwarder: Forwarder;
  readonly local: LocalContext;
}

interface Handlers {
  readonly usual: Handler;
  /** For signed messages, transfers and opcodes other than QUERY. */
  readonly opaque: Handler;
  /** For the target of a local alias. */
  readonly target: Handler;
}

/** `forwarder` has been given `config`, and `upstreams` prepared for it. */
export function buildRouter(
  config: Config,
  context: ExchangeContext,
  forwarder: Forwarder,
  upstreams: UpstreamRegistry,
): Router<Route> {
  const { metrics } = context.telemetry;
  const { names, ttl } = config.local;
  const configs = [config.defaultRoute, ...config.routes];
  const pools = upstreams.activate(configs);
  const partitions = forwarder.partitions.assign(configs, config);
  const local = { writer: new ReplyWriter(), responder: forwarder.responder, negativeTtl: Math.floor(ttl / 1000) };
  const parts = { config, context, forwarder, local };
  const handlers = configs.map((route, i) => handlersOf(route, pools[i]!, partitions[i]!, parts));
  const routes = tableOf(
    configs,
    handlers.map(
      ({ usual, opaque }, i) => new Route(configs[i]!, metrics.route(configs[i]!.name), pools[i]!, usual, opaque),
    ),
  );
  metrics.keepRoutes(new Set([...configs.map(({ name }) => name), ...(names ? [LOCAL_ROUTE] : [])]));
  if (names === undefined) return routes;

  const targets = tableOf(
    configs,
    handlers.map(({ target }) => target),
  );
  const localNames = new LocalNames(new NameTable(names), targets, local);
  const handler = new LocalHandler(config.defaultRoute.mode, targets.fallback, localNames);
  const localRoute = new Route(config.defaultRoute, metrics.route(LOCAL_ROUTE), routes.fallback.pool, handler, handler);
  return {
    fallback: routes.fallback,
    find: (query, client) => (localNames.takes(query) ? localRoute : routes.find(query, client)),
  };
}

function handlersOf(route: RouteConfig, pool: Pool, partition: CachePartition, parts: Parts): Handlers {
  const { config, context, forwarder, local } = parts;
  const { mode, zones, answer } = route;
  const relay = new RelayHandler(new Relay(pool, context, config));
  // On a relay's route the forwarder only looks up the targets of local aliases, and keeps nothing.
  const kept = mode === 'relay' ? { id: partition.id, settings: { ...partition.settings, enabled: false } } : partition;
  const forward = new ForwarderHandler(forwarder, pool, kept, config);
  if (answer === undefined) return { usual: mode === 'relay' ? relay : forward, opaque: relay, target: forward };

  const fixed = new LocalHandler(mode, forward, new FixedAnswerer(zones, answer, local));
  // We can neither sign a reply nor change or transfer a zone.
  const opaque = new LocalHandler('relay', relay, { handle: (request) => relay.fail(request, FIXED_ANSWERS.refused) });
  return { usual: fixed, opaque, target: fixed };
}

/** The first of `configs` is the default route. */
function tableOf<Value>(configs: readonly RouteConfig[], values: readonly Value[]): RouteTable<Value> {
  const table = new RouteTable(values[0]!);
  configs.forEach((route, i) => table.add(route, values[i]!));
  return table;
}
