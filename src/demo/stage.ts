/** The resolvers that the demo's proxy stands in front of, and the routes that lead to them. */
import type { Mode } from '../config/config.js';
import type { ConfigInput } from '../config/schema.js';
import { erratic, lossy, modern, oversize, preEdns, type Behaviour } from './behaviours.js';
import { Resolver } from './resolver.js';

interface Route {
  readonly zone: string;
  readonly mode: Mode;
  readonly behaviour: Behaviour;
  readonly description: string;
}

/** The first also takes every name that has no route. */
const ROUTES: readonly Route[] = [
  { zone: 'example', mode: 'relay', behaviour: modern, description: 'a modern resolver' },
  { zone: 'oversize.example', mode: 'relay', behaviour: oversize, description: 'one that ignores the advertised size' },
  { zone: 'cached.example', mode: 'forwarder', behaviour: modern, description: 'the first resolver' },
  { zone: 'old.example', mode: 'forwarder', behaviour: preEdns, description: 'one that predates EDNS' },
  { zone: 'lossy.example', mode: 'forwarder', behaviour: lossy, description: 'one behind a fragment filter' },
];

const TRAFFIC_ROUTE: Route = {
  zone: 'erratic.example',
  mode: 'forwarder',
  behaviour: erratic,
  description: 'one whose faults vary by name',
};

export class Stage {
  static async start({ traffic }: { traffic: boolean }): Promise<Stage> {
    const resolvers = new Map<Behaviour, Resolver>();
    const routes = [];
    for (const route of traffic ? [...ROUTES, TRAFFIC_ROUTE] : ROUTES) {
      const resolver = resolvers.get(route.behaviour) ?? (await Resolver.start(route.behaviour));
      resolvers.set(route.behaviour, resolver);
      routes.push({ ...route, resolver });
    }
    return new Stage(routes);
  }

  private constructor(readonly routes: readonly (Route & { readonly resolver: Resolver })[]) {}

  /** The proxy's configuration, but for its own addresses. */
  get settings(): ConfigInput {
    const [first, ...others] = this.routes.map(({ zone, mode, resolver }) => ({
      zones: [zone],
      mode,
      upstreams: [resolver.address],
    }));
    return {
      mode: first!.mode,
      upstreams: first!.upstreams,
      routes: others,
      // The default ladder starts below the size at which fragments begin, and would leave no loss to show.
      edns: { ladder: 'rfc6891', memory: '30s' },
      shutdown: { grace: '1s' },
      log: { level: 'error' },
    };
  }

  resolverFor(name: string): Resolver {
    return this.routes.findLast(({ zone }, i) => i === 0 || name.endsWith(`.${zone}`))!.resolver;
  }

  close(): void {
    for (const resolver of new Set(this.routes.map((route) => route.resolver))) resolver.close();
  }
}
