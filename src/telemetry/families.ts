/** The name and meaning of every metric, and the values that its labels can take. */
import type { Catalogue, Family, Gauge } from './series.js';

/** 512: plain DNS. 1232 and 1452: IPv6 in 1280 and 1500 bytes. 1472: IPv4 in 1500 bytes. */
const SIZE_EDGES = [64, 128, 256, 512, 768, 1024, 1232, 1280, 1400, 1452, 1472, 1500, 2048, 4096, 8192, 16384, 65535];
const ADVERTISED_EDGES = [511, 512, 1024, 1231, 1232, 1280, 1400, 1452, 1472, 2048, 4095, 4096, 65535];
const SECONDS_EDGES = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5];

export const REJECTIONS = [
  'binary_label',
  'label_type',
  'label_in_reply',
  'multiple_opt',
  'multiple_questions',
  'malformed',
  'bad_opt',
  'bad_version',
  'no_question',
  'dso',
  'access',
  'zone_operation',
  'rate_limit',
  'overload',
  'loop',
] as const;
export type Rejection = (typeof REJECTIONS)[number];

export const DROPS = [
  'short',
  'not_query',
  'bad_source',
  'proxy_header',
  'rate_limit',
  'client_gone',
  'internal_error',
  'send_failed',
  'receive_queue',
] as const;
export type Drop = (typeof DROPS)[number];

export const CLOSURES = [
  'limit',
  'client_limit',
  'buffer_limit',
  'idle',
  'slow_read',
  'handshake',
  'proxy_header',
] as const;
export type Closure = (typeof CLOSURES)[number];

/** Why an upstream's transport gave no reply. */
export const TRANSPORT_ERRORS = ['unreachable', 'connect', 'tls', 'closed', 'stalled', 'http', 'no_socket'] as const;
export type TransportError = (typeof TRANSPORT_ERRORS)[number];

/** Why a message from an upstream was not used. */
export const IGNORED_REPLIES = ['unmatched', 'malformed', 'cookie', 'subnet'] as const;
export type IgnoredReply = (typeof IGNORED_REPLIES)[number];

/** The fallbacks, and the usual causes of each. These series exist from the start, and others appear when counted. */
export const FALLBACKS = {
  no_edns: ['formerr', 'notimp', 'servfail', 'broken_edns'],
  no_options: ['formerr', 'badvers', 'refused'],
  smaller_size: ['timeout'],
  larger_size: ['truncated'],
  tcp: ['truncated', 'timeout', 'unreachable', 'badcookie', 'no_cookie'],
} as const;
export type Fallback = keyof typeof FALLBACKS;
export type RetryReason = (typeof FALLBACKS)[Fallback][number] | TransportError | 'malformed' | 'bad_reply' | 'trial';

/** The rest are `other`. */
export const QUERY_TYPES =
  'A NS CNAME SOA PTR MX TXT AAAA SRV NAPTR DS RRSIG DNSKEY TLSA SVCB HTTPS IXFR AXFR ANY CAA'.split(' ');

export const HTTP_ERRORS = ['400', '404', '405', '406', '408', '413', '415'] as const;
export type HttpError = (typeof HTTP_ERRORS)[number];

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the table is its own type
export function defineFamilies(all: Catalogue) {
  return {
    queries: all.counter('queries_total', 'Messages received from clients.'),
    responses: all.counter('responses_total', 'Queries answered, by the full 12-bit RCODE.'),
    queryTypes: all.counter('query_types_total', 'Queries from clients, by the type that they ask for.'),
    routeQueries: all.counter('route_queries_total', 'Queries answered, by their route and RCODE.'),
    rejected: all.counter('rejected_total', 'Queries that the proxy turned away with a reply of its own.'),
    dropped: all.counter('dropped_total', 'Messages from clients to which no reply was sent.'),
    requestDuration: all.histogram('request_duration_seconds', 'Time from a query to its reply.', SECONDS_EDGES),
    inFlight: all.gauge('queries_in_flight', 'Queries waiting for an upstream, in the units of limits.queries.'),
    connections: all.gauge('connections', 'Open connections from clients.'),
    closed: all.counter('connections_closed_total', 'Client connections that the proxy closed or refused.'),
    listenerSocketErrors: all.counter(
      'listener_socket_errors_total',
      'UDP replies not sent, by the name of the error.',
    ),
    httpErrors: all.counter('http_errors_total', 'DoH requests answered with an HTTP error.'),

    messageSize: all.histogram('message_size_bytes', 'Sizes of DNS messages.', SIZE_EDGES),
    advertisedSize: all.histogram(
      'advertised_size_bytes',
      'UDP payload sizes that queries advertise.',
      ADVERTISED_EDGES,
    ),
    truncated: all.counter('truncated_total', 'Replies with TC set.'),
    oversize: all.counter('oversize_total', 'UDP replies larger than their query advertised.'),
    fragmented: all.counter('fragmented_total', 'Datagrams that arrived in fragments.'),
    options: all.counter('edns_options_total', 'EDNS options in queries from clients and in replies from upstreams.'),
    cookies: all.counter('cookies_total', 'Queries with a cookie, by the state of its server part.'),

    upstreamQueries: all.counter('upstream_queries_total', 'Queries sent to an upstream, probes aside.'),
    upstreamResponses: all.counter('upstream_responses_total', 'Replies from an upstream, probes aside, by RCODE.'),
    upstreamDuration: all.histogram('upstream_duration_seconds', 'Time from an attempt to its reply.', SECONDS_EDGES),
    upstreamErrors: all.counter('upstream_errors_total', 'Attempts that the transport to an upstream failed.'),
    upstreamSocketErrors: all.counter('upstream_socket_errors_total', 'Errors on sockets to an upstream, by name.'),
    ignoredReplies: all.counter('ignored_replies_total', 'Messages from an upstream that were not used.'),
    retries: all.counter(
      'retries_total',
      'Attempts after the first, by the upstream whose attempt made them necessary.',
    ),
    retriesDenied: all.counter('retries_denied_total', 'Resends that were put off because their budget was spent.'),
    fallbacks: all.counter('fallbacks_total', 'Steps down that brought a reply.'),
    loops: all.counter('upstream_loops_total', 'Probes of our own that came back as queries.'),
    lookupFailures: all.counter('discovery_failures_total', "Failed lookups of an upstream's host name."),
    upstreamUp: all.gauge('upstream_up', '1 while the upstream is in the rotation.', 'min'),
    upstreamEdns: all.gauge('upstream_edns', '0 while the upstream is known to reject EDNS.', 'min'),
    upstreamOptions: all.gauge('upstream_edns_options', '0 while the upstream is known to reject EDNS options.', 'min'),
    upstreamUdp: all.gauge('upstream_udp', '0 while UDP to the upstream is known to be blocked.', 'min'),
    upstreamBlackHole: all.gauge(
      'upstream_black_hole',
      '1 while large datagrams from the upstream are known to be lost.',
      'max',
    ),
    upstreamUdpSize: all.gauge(
      'upstream_udp_size_bytes',
      "The size that the forwarder's first attempt advertises.",
      'min',
    ),

    cacheHits: all.counter('cache_hits_total', 'Queries answered at once from the cache.'),
    cacheMisses: all.counter('cache_misses_total', 'Queries that had to wait for an upstream.'),
    cacheMerged: all.counter('cache_merged_total', 'Misses that joined an identical query in flight.'),
    cacheStale: all.counter('cache_stale_total', 'Queries answered with an expired entry.'),
    cachePrefetches: all.counter('cache_prefetches_total', 'Refreshes of an entry for which no client waited.'),
    cacheEvictions: all.counter('cache_evictions_total', 'Entries removed to make room.'),
    cacheEntries: all.gauge('cache_entries', 'Entries in the cache.'),
    cacheSize: all.gauge('cache_size_bytes', 'Bytes that the entries take.'),
    cacheCapacity: all.gauge('cache_capacity_bytes', 'Bytes that the entries may take: cache.size less the index.'),

    buildInfo: all.gauge('build_info', 'Always 1. The labels give the versions and the UDP path.', 'max'),
  };
}

export type Families = ReturnType<typeof defineFamilies>;

export function defineFindingsFamily(all: Catalogue): Family<Gauge> {
  return all.gauge('findings', '1 while a finding about an upstream stands. For those about clients, their number.');
}

/** The metrics of the process that reads the configuration and owns the log. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the table is its own type
export function defineSupervisorFamilies(all: Catalogue) {
  return {
    reloads: all.counter('config_reloads_total', 'Reloads of the configuration.'),
    reloadSucceeded: all.gauge(
      'config_last_reload_successful',
      '0 while the configuration on disk is not the one in use.',
    ),
    restartRequired: all.gauge('config_restart_required', '1 while a changed key waits for a restart.'),
    workerRestarts: all.counter('worker_restarts_total', 'Workers that died and were replaced.'),
    dnstapWritten: all.counter('dnstap_messages_written_total', 'dnstap messages handed to the file or the collector.'),
    dnstapDropped: all.counter('dnstap_messages_dropped_total', 'dnstap messages lost to a slow or absent output.'),
    logDropped: all.counter('log_lines_dropped_total', 'Log lines lost because the output was not read.'),
  };
}
