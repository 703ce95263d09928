import { TRANSPORTS, type TransportName } from '../net/service-url.js';
import { ClientMetrics } from './client-metrics.js';
import { CLOSURES, DROPS, HTTP_ERRORS, REJECTIONS, defineFamilies } from './families.js';
import { LegMetrics } from './leg-metrics.js';
import { RcodeCounters } from './rcode-counters.js';
import { Catalogue, tabulate, type MetricSnapshot } from './series.js';
import { UpstreamMetrics } from './upstream-metrics.js';

/** The metrics of one process that serves queries. Series exist from the start, so that alerts see a first event. */
export class Metrics {
  private readonly catalogue = new Catalogue();
  readonly families = defineFamilies(this.catalogue);

  readonly rejected = this.families.rejected.each('reason', REJECTIONS);
  readonly dropped = this.families.dropped.each('reason', DROPS);
  readonly closed = this.families.closed.each('reason', CLOSURES);
  readonly httpErrors = this.families.httpErrors.each('status', HTTP_ERRORS);
  readonly cookies = this.families.cookies.each('state', ['valid', 'invalid', 'missing']);
  readonly retriesDenied = this.families.retriesDenied.with();
  readonly cache = {
    hits: this.families.cacheHits.with(),
    misses: this.families.cacheMisses.with(),
    merged: this.families.cacheMerged.with(),
    stale: this.families.cacheStale.with(),
    prefetches: this.families.cachePrefetches.with(),
    evictions: this.families.cacheEvictions.with(),
  };

  readonly upstreamLeg = LegMetrics.forEachTransport(this.families, 'upstream');
  private readonly clientLeg = LegMetrics.forEachTransport(this.families, 'client');
  readonly clients: Record<TransportName, ClientMetrics> = tabulate(
    TRANSPORTS,
    (transport) => new ClientMetrics(this.families, transport, this.clientLeg[transport]),
  );

  private readonly usersOf = new Map<string, number>();
  private readonly routes = new Map<string, RcodeCounters>();

  /** The replies of the routes of this name. */
  route(name: string): RcodeCounters {
    const counters = this.routes.get(name) ?? new RcodeCounters(this.families.routeQueries, { route: name });
    this.routes.set(name, counters);
    return counters;
  }

  /** Removes the series of all other routes. */
  keepRoutes(names: ReadonlySet<string>): void {
    for (const [name, counters] of this.routes) {
      if (names.has(name)) continue;
      counters.close();
      this.routes.delete(name);
      this.families.routeQueries.removeWhere('route', name);
    }
  }

  openUpstream(name: string): UpstreamMetrics {
    return new UpstreamMetrics(this.families, name, this.holdUpstreamLabel(name));
  }

  /** Keeps the series of an upstream until the returned function is called. A reload can give one name two users. */
  holdUpstreamLabel(name: string): () => void {
    this.usersOf.set(name, (this.usersOf.get(name) ?? 0) + 1);
    return () => {
      const left = this.usersOf.get(name)! - 1;
      if (left > 0) return void this.usersOf.set(name, left);
      this.usersOf.delete(name);
      this.catalogue.removeWhere('upstream', name);
    };
  }

  snapshot(): MetricSnapshot[] {
    return this.catalogue.snapshot();
  }
}
