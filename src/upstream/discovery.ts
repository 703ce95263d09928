import { Resolver, lookup } from 'node:dns/promises';
import { setTimeout as delay } from 'node:timers/promises';
import type { Config, UpstreamConfig } from '../config/config.js';
import { ownListener } from '../config/own-address.js';
import { codeOf, messageOf } from '../errors.js';
import { Endpoint, hostAndPort, ipFamily } from '../net/endpoint.js';
import { hasRouteTo } from '../net/route.js';
import type { Counter } from '../telemetry/series.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Source } from './pool.js';
import type { Upstream } from './upstream.js';

const MAX_ADDRESSES = 64;
/** How long a start or a reload waits for the first lookup. */
const FIRST_LOOKUP_MS = 5000;
const RETRY_MS = 1000;

async function hasRouteToAny(hosts: readonly string[], port: number): Promise<boolean> {
  for (const host of hosts.slice(0, MAX_ADDRESSES)) if (await hasRouteTo(Endpoint.parse(host, port))) return true;
  return false;
}

export interface DiscoveryHost {
  readonly telemetry: Telemetry;
  readonly config: Config;
  createUpstream(name: string, config: UpstreamConfig, address: Endpoint): Upstream;
  onAddressesChanged(): void;
}

/** An upstream given by host name: it becomes all of that name's addresses, and follows them. */
export class Discovery implements Source {
  upstreams: readonly Upstream[] = [];
  readonly ready: Promise<void>;
  private readonly byHost = new Map<string, Upstream>();
  private readonly failures: Counter;
  private readonly releaseLabel: () => void;
  private resolver: Resolver | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private closed = false;

  constructor(
    private readonly upstream: UpstreamConfig,
    private readonly host: DiscoveryHost,
  ) {
    const { metrics } = host.telemetry;
    this.releaseLabel = metrics.holdUpstreamLabel(upstream.url.text);
    this.failures = metrics.families.lookupFailures.with({ upstream: upstream.url.text });
    this.ready = Promise.race([this.refresh(), delay(FIRST_LOOKUP_MS, undefined, { ref: false })]);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.resolver?.cancel();
    for (const upstream of this.upstreams) upstream.close();
    this.host.telemetry.findings.forgetUpstream(this.upstream.url.text);
    this.releaseLabel();
  }

  private async refresh(): Promise<void> {
    const { telemetry } = this.host;
    const result = await this.lookUp().catch((error: unknown) => codeOf(error) ?? messageOf(error));
    if (this.closed) return;
    telemetry.clock.tick();
    if (typeof result === 'string') {
      this.noteFailure(result);
    } else {
      this.adopt(result);
      telemetry.metrics.families.upstreamUp.removeWhere('upstream', this.upstream.url.text);
      telemetry.findings.clear('down', this.upstream.url.text);
    }
    const { interval } = this.host.config.discovery;
    this.timer = setTimeout(() => void this.refresh(), this.byHost.size > 0 ? interval : Math.min(interval, RETRY_MS));
  }

  private noteFailure(cause: string): void {
    const { telemetry } = this.host;
    const upstream = this.upstream.url.text;
    this.failures.inc();
    if (this.byHost.size > 0) {
      const fields = { upstream, cause, addresses: this.byHost.size };
      telemetry.limited('discovery')?.warn(fields, "cannot look up the upstream's name; keeping its last addresses");
      return;
    }
    // No address can be shown as down, so the name is. A gauge without a source reads 0.
    telemetry.metrics.families.upstreamUp.with({ upstream });
    telemetry.findings.raise('down', upstream, undefined, `its name leads to no address: ${cause}`);
  }

  private async lookUp(): Promise<string[]> {
    const { url } = this.upstream;
    const { bootstrap, listen } = this.host.config;
    const found =
      bootstrap.length > 0
        ? await this.askBootstrap()
        : (await lookup(url.host, { all: true })).map(({ address }) => address);
    // A headless Service can list our own pod too.
    const others = [...new Set(found)].filter((host) => !ownListener({ ...url, host }, listen));
    if (others.length === 0)
      throw new Error(found.length > 0 ? 'it names only this proxy, which would loop' : 'it has no address');
    return (await this.inUsableFamilies(others.sort())).slice(0, MAX_ADDRESSES);
  }

  /** An address of a family that this host lacks would be down for ever, though nothing is wrong. */
  private async inUsableFamilies(hosts: string[]): Promise<string[]> {
    const { url, source } = this.upstream;
    const families = [4, 6].map((family) => hosts.filter((host) => ipFamily(host) === family));
    if (source !== undefined) {
      const matching = hosts.filter((host) => ipFamily(host) === ipFamily(source));
      if (matching.length === 0) throw new Error(`it has no address of the same family as the source ${source}`);
      return matching;
    }
    if (families.some(({ length }) => length === 0)) return hosts;
    const routed = await Promise.all(families.map((family) => hasRouteToAny(family, url.port)));
    // Without any route the network is down, which is worth an alert.
    return routed[0] === routed[1] ? hosts : families[routed.indexOf(true)]!;
  }

  private async askBootstrap(): Promise<string[]> {
    const resolver = (this.resolver = new Resolver({ timeout: 1000, tries: 2 }));
    resolver.setServers(this.host.config.bootstrap.map(({ host, port }) => hostAndPort(host, port)));
    const name = this.upstream.url.host;
    const results = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
    if (results.every(({ status }) => status === 'rejected')) throw (results[0] as PromiseRejectedResult).reason;
    // If just one family's lookup failed, that family keeps the addresses that it has.
    return results.flatMap((result, i) => {
      if (result.status === 'fulfilled') return result.value;
      if (['ENODATA', 'ENOTFOUND'].includes(codeOf(result.reason) ?? '')) return [];
      return [...this.byHost.keys()].filter((host) => host.includes(':') === (i === 1));
    });
  }

  private adopt(hosts: string[]): void {
    const { url } = this.upstream;
    if (hosts.length === this.byHost.size && hosts.every((host) => this.byHost.has(host))) return;
    for (const [host, upstream] of this.byHost) {
      if (hosts.includes(host)) continue;
      upstream.close();
      this.byHost.delete(host);
    }
    for (const host of hosts.filter((found) => !this.byHost.has(found))) {
      this.byHost.set(
        host,
        this.host.createUpstream(`${url.text}@${host}`, this.upstream, Endpoint.parse(host, url.port)),
      );
    }
    this.upstreams = hosts.map((host) => this.byHost.get(host)!);
    this.host.telemetry.log.info({ upstream: url.text, addresses: hosts }, "found the upstream's addresses");
    this.host.onAddressesChanged();
  }
}
