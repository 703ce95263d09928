import type { Config, RouteConfig, UpstreamConfig } from '../config/config.js';
import { Endpoint, ipFamily } from '../net/endpoint.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { Discovery, type DiscoveryHost } from './discovery.js';
import { Pool, type Source } from './pool.js';
import { MAX_PROBE_ZONE_SIZE, type ProbeQuestion } from './probe.js';
import { Upstream, type UpstreamEnvironment } from './upstream.js';

function keyOf(upstream: UpstreamConfig): string {
  return JSON.stringify(upstream);
}

/** All upstreams of a process. One that a reload leaves unchanged keeps its sockets, health and what was learned. */
export class UpstreamRegistry implements DiscoveryHost {
  config!: Config;
  readonly telemetry: Telemetry;
  private readonly sources = new Map<string, Source>();
  private pools = new Map<string, Pool>();
  /** The first zone that is routed to each source. */
  private readonly probeZones = new Map<Source, readonly number[]>();

  constructor(private readonly environment: UpstreamEnvironment) {
    this.telemetry = environment.telemetry;
  }

  /**
   * A probe has come back, and its name leads to `pool`. That is a loop only if it would go to the same upstream again:
   * the server of a route's zones may well use us for all other names.
   */
  takeProbe(probe: ProbeQuestion, pool: Pool): 'loop' | 'detour' | 'foreign' {
    if (pool.members.some(({ tag }) => tag === probe.tag)) {
      this.onProbeLooped(probe);
      return 'loop';
    }
    for (const source of this.sources.values()) {
      const sender = source.upstreams.find(({ tag }) => tag === probe.tag);
      if (!sender) continue;
      const zone = this.probeZones.get(source);
      if (zone) sender.state.loops.check(zone);
      return 'detour';
    }
    return 'foreign';
  }

  onProbeLooped(probe: ProbeQuestion): void {
    for (const { upstreams } of this.sources.values()) {
      for (const { tag, state } of upstreams) if (tag === probe.tag) state.loops.onReturn(probe);
    }
  }

  /** Sets up the upstreams that `config` adds, while the old ones go on serving. */
  async prepare(config: Config): Promise<void> {
    this.config = config;
    const wanted = [config.defaultRoute, ...config.routes].flatMap((route) => route.upstreams);
    await Promise.all(wanted.map((upstream) => this.sourceFor(upstream).ready));
  }

  /** Returns a pool for each route, and closes the upstreams that none of them uses. */
  activate(routes: readonly RouteConfig[]): Pool[] {
    const used = new Set<Source>();
    this.pools = new Map();
    this.probeZones.clear();
    const pools = routes.map(({ zones, upstreams, selection }) => {
      const sources = [...new Set(upstreams.map((upstream) => this.sourceFor(upstream)))];
      const zone = zones.find(({ length }) => length <= MAX_PROBE_ZONE_SIZE);
      for (const source of sources) {
        used.add(source);
        if (zone && !this.probeZones.has(source)) this.probeZones.set(source, zone);
      }
      const key = [selection, ...upstreams.map(keyOf)].join();
      const revealsClient = upstreams.some((upstream) => upstream.proxyProtocol);
      if (!this.pools.has(key)) this.pools.set(key, new Pool(sources, selection, revealsClient));
      return this.pools.get(key)!;
    });
    for (const [key, source] of this.sources) {
      if (used.has(source)) continue;
      source.close();
      this.sources.delete(key);
    }
    return pools;
  }

  close(): void {
    this.activate([]);
  }

  createUpstream(name: string, config: UpstreamConfig, address: Endpoint): Upstream {
    return new Upstream(name, config, address, this.environment, this);
  }

  onAddressesChanged(): void {
    for (const pool of this.pools.values()) pool.refresh();
  }

  private sourceFor(config: UpstreamConfig): Source {
    const key = keyOf(config);
    const source =
      this.sources.get(key) ?? (ipFamily(config.url.host) === 0 ? new Discovery(config, this) : this.fixed(config));
    this.sources.set(key, source);
    return source;
  }

  private fixed(config: UpstreamConfig): Source {
    const { text, host, port } = config.url;
    const upstream = this.createUpstream(text, config, Endpoint.parse(host, port));
    return { upstreams: [upstream], ready: Promise.resolve(), close: () => upstream.close() };
  }
}
