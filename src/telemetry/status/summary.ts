/** The few numbers that the status page shows, out of a report. Counts run from the start of the process. */
import type { Config, Mode } from '../../config/config.js';
import type { Finding } from '../../findings/finding.js';
import { isNameOf } from '../../findings/setup.js';
import { EVENTS_KEPT, type ProxyEvent } from '../events.js';
import { Samples } from '../samples.js';
import type { Report } from '../telemetry.js';
import { rcodeCounts, routeStatuses, type Overview, type RouteStatus } from './overview.js';

/** Of a whole proxy. */
export interface ProxyReport extends Omit<Report, 'evidence'> {
  readonly findings: readonly Finding[];
}

export interface StatusSource {
  readonly ready: boolean;
  readonly overview: Overview;
  report(): Promise<ProxyReport>;
}

export interface SizeBucket {
  /** It holds the sizes above the previous bucket's, up to this one. */
  readonly upTo: number;
  readonly udp: number;
  /** TCP, TLS and HTTPS. */
  readonly stream: number;
}

export interface UpstreamStatus {
  readonly name: string;
  readonly up: boolean;
  readonly queries: number;
  readonly fallbacks: number;
  /** Of its replies, the most frequent first. */
  readonly rcodes: Readonly<Record<string, number>>;
  /** Null before the first reply. */
  readonly meanSeconds: number | null;
  /** Null if it serves only relay routes, which adapt nothing to it, and before its first query. */
  readonly learned: {
    readonly edns: boolean;
    readonly options: boolean;
    readonly udp: boolean;
    readonly blackHole: boolean;
    readonly udpSize: number;
  } | null;
}

export interface Status extends Omit<Overview, 'config'> {
  /** The gravest first. */
  readonly findings: readonly Finding[];
  /** Of the default route. */
  readonly mode: Mode;
  /** As configured, and the default one last. */
  readonly routes: readonly RouteStatus[];
  readonly version: string;
  readonly udpIo: string;
  readonly ready: boolean;
  /** In seconds. */
  readonly uptime: number;
  readonly totals: Readonly<
    Record<
      'queries' | 'replies' | 'servfail' | 'truncated' | 'refused' | 'fallbacks' | 'cacheHits' | 'cacheMisses',
      number
    >
  >;
  /** Of replies to clients. */
  readonly sizes: readonly SizeBucket[];
  readonly upstreams: readonly UpstreamStatus[];
  /** Newest first. */
  readonly fallbacks: readonly ProxyEvent[];
  readonly refusals: readonly ProxyEvent[];
}

export function summarise({ metrics, events, findings }: ProxyReport, { ready, overview }: StatusSource): Status {
  const { config, ...running } = overview;
  const samples = new Samples(metrics);
  const latest = (kind: ProxyEvent['kind']): ProxyEvent[] =>
    events
      .filter((event) => event.kind === kind)
      .sort((a, b) => a.time - b.time)
      .slice(-EVENTS_KEPT)
      .reverse();
  return {
    version: samples.valuesOf('build_info', 'version').join(', '),
    udpIo: samples.valuesOf('build_info', 'udp_io').join(', '),
    ready,
    findings,
    mode: config.defaultRoute.mode,
    ...running,
    routes: routeStatuses(config, samples),
    uptime: process.uptime(),
    totals: {
      queries: samples.sum('queries_total'),
      replies: samples.sum('responses_total'),
      servfail: samples.sum('responses_total', { rcode: 'SERVFAIL' }),
      truncated: samples.sum('truncated_total', { leg: 'client' }),
      refused: samples.sum('rejected_total'),
      fallbacks: samples.sum('fallbacks_total'),
      cacheHits: samples.sum('cache_hits_total'),
      cacheMisses: samples.sum('cache_misses_total'),
    },
    sizes: replySizes(samples),
    upstreams: samples.valuesOf('upstream_up', 'upstream').map((upstream) => upstreamStatus(upstream, samples, config)),
    fallbacks: latest('fallback'),
    refusals: latest('refusal'),
  };
}

function replySizes(samples: Samples): SizeBucket[] {
  const name = 'message_size_bytes_bucket';
  // No message is larger than the last finite edge.
  const edges = samples.valuesOf(name, 'le').map(Number).filter(Number.isFinite);
  const cumulative = edges
    .sort((a, b) => a - b)
    .map((upTo) => {
      const labels = { leg: 'client', kind: 'response', le: String(upTo) };
      const udp = samples.sum(name, { ...labels, transport: 'udp' });
      return { upTo, udp, stream: samples.sum(name, labels) - udp };
    });
  return cumulative.map(({ upTo, udp, stream }, i) => {
    const below = cumulative[i - 1] ?? { udp: 0, stream: 0 };
    return { upTo, udp: udp - below.udp, stream: stream - below.stream };
  });
}

function upstreamStatus(upstream: string, samples: Samples, { defaultRoute, routes }: Config): UpstreamStatus {
  const servesForwarder = [defaultRoute, ...routes].some(
    ({ mode, upstreams }) => mode === 'forwarder' && upstreams.some((each) => isNameOf(upstream, each)),
  );
  const read = (name: string): number => samples.sum(name, { upstream });
  const replies = read('upstream_duration_seconds_count');
  const learned = {
    edns: read('upstream_edns') > 0,
    options: read('upstream_edns_options') > 0,
    udp: read('upstream_udp') > 0,
    blackHole: read('upstream_black_hole') > 0,
    udpSize: read('upstream_udp_size_bytes'),
  };
  return {
    name: upstream,
    up: read('upstream_up') > 0,
    queries: read('upstream_queries_total'),
    fallbacks: read('fallbacks_total'),
    rcodes: rcodeCounts(samples.select('upstream_responses_total', { upstream })),
    meanSeconds: replies > 0 ? read('upstream_duration_seconds_sum') / replies : null,
    learned: servesForwarder && read('upstream_queries_total') > 0 ? learned : null,
  };
}
