/** What clients get: health, sizes and refusals. */
import { figure, graph, sizeMap } from './panels.js';
import { perSecond, quantile, ratio, series, shareAbove } from './promql.js';

const FAULTY_DROPS = 'reason=~"receive_queue|send_failed|internal_error"';
const CLIENT_REPLIES = 'leg="client", kind="response"';
const UPSTREAM_REPLIES = 'leg="upstream", kind="response"';

export const health = [
  figure({
    title: 'Instances',
    shows: 'Instances that Prometheus can scrape.',
    advice: 'If there are fewer than you run, look for restarts, and for a firewall in front of the admin port.',
    queries: { instances: `count(${series('build_info')}) or vector(0)` },
    unit: 'none',
    colours: { red: 0, green: 1 },
    width: 4,
  }),
  figure({
    title: 'Queries',
    shows: 'Messages a second from clients.',
    advice: 'After a sudden fall, check that clients can still reach the proxy. After a rise, watch CPU and drops.',
    queries: { queries: perSecond('queries_total') },
    unit: 'reqps',
    width: 4,
  }),
  figure({
    title: 'Failures',
    shows: 'The share of replies that are SERVFAIL, from the proxy or passed on from an upstream.',
    advice: 'Above 1%, look at the state of the upstreams. If all are sound, the names asked for are at fault.',
    queries: {
      SERVFAIL: ratio(perSecond('responses_total', { where: 'rcode="SERVFAIL"' }), perSecond('responses_total')),
    },
    unit: 'percentunit',
    colours: { orange: 0.01, red: 0.05 },
    width: 4,
  }),
  figure({
    title: 'Reply time, 99%',
    shows: '99% of queries are answered within this time.',
    advice: 'From 200 ms on, compare it with Retries, which means loss, and with Upstream reply time.',
    queries: { '99%': quantile(0.99, 'request_duration_seconds') },
    unit: 's',
    colours: { orange: 0.5, red: 2 },
    width: 4,
  }),
  figure({
    title: 'Queries lost',
    shows: "Queries a second that got no reply through no fault of the client's.",
    advice: 'Anything above 0 costs a client a timeout. Drops gives the reason; usually the proxy needs more CPU.',
    queries: { lost: perSecond('dropped_total', { where: FAULTY_DROPS }) },
    unit: 'reqps',
    colours: { orange: 0.001, red: 0.1 },
    width: 4,
  }),
  figure({
    title: 'Upstreams down',
    shows: 'Upstreams that at least one instance has taken out of the rotation.',
    advice: 'Find the upstream in Upstream state, and the cause in Upstream errors.',
    queries: { down: `sum(1 - min by (upstream) (${series('upstream_up')}))` },
    unit: 'none',
    colours: { red: 1 },
    width: 4,
  }),
  graph({
    title: 'Queries by transport',
    shows: 'Messages a second from clients, by transport and by the mode of their route.',
    advice: 'If TCP grows at the cost of UDP, clients are retrying truncated replies: see Truncated replies.',
    queries: { '{{transport}}, {{mode}}': perSecond('queries_total', { by: 'transport, mode' }) },
    unit: 'reqps',
    stacked: true,
    width: 8,
  }),
  graph({
    title: 'Replies by RCODE',
    shows: 'Replies a second to clients.',
    advice: 'For REFUSED and FORMERR, see Refusals. Much NXDOMAIN usually comes from long search lists on clients.',
    queries: { '{{rcode}}': perSecond('responses_total', { by: 'rcode' }) },
    unit: 'reqps',
    stacked: true,
    width: 8,
  }),
  graph({
    title: 'Reply time',
    shows: 'Time from a query to its reply.',
    advice: 'If the median rises while Upstream reply time does not, check CPU and the cache hit ratio.',
    queries: {
      median: quantile(0.5, 'request_duration_seconds'),
      '90%': quantile(0.9, 'request_duration_seconds'),
      '99%': quantile(0.99, 'request_duration_seconds'),
    },
    unit: 's',
    width: 8,
  }),
  graph({
    title: 'Queries by type',
    shows: 'Queries a second from clients, by the type that they ask for.',
    advice: 'After a sudden rise of ANY, TXT or `other`, find the sender with `edns-proxy top`.',
    queries: { '{{type}}': perSecond('query_types_total', { by: 'type' }) },
    unit: 'reqps',
    stacked: true,
    width: 12,
  }),
  graph({
    title: 'Replies by route',
    shows: 'Replies a second to clients, by route and RCODE.',
    advice: 'If one route has the failures, look at its upstreams in RCODEs by upstream.',
    queries: { '{{route}}: {{rcode}}': perSecond('route_queries_total', { by: 'route, rcode' }) },
    unit: 'reqps',
    stacked: true,
    width: 12,
  }),
];

export const sizes = [
  sizeMap({
    title: 'Reply sizes',
    shows: 'Replies to clients on every transport, by size.',
    advice: 'If the rows above 1232 go empty while traffic stays the same, large replies are being lost: see Retries.',
    buckets: perSecond('message_size_bytes_bucket', { where: CLIENT_REPLIES, by: 'le' }),
    width: 12,
  }),
  graph({
    title: 'Large replies',
    shows:
      'The share of replies above 1232 bytes, which may be fragmented over IPv6, and above 1472 bytes, which ' +
      'are fragmented over Ethernet. The UDP lines count datagrams alone.',
    advice:
      'If a UDP line is above 0, fragments must pass your firewalls. Or use a forwarder route, which avoids them.',
    queries: {
      'above 1232': shareAbove(1232, CLIENT_REPLIES),
      'above 1472': shareAbove(1472, CLIENT_REPLIES),
      'above 1232, UDP to clients': shareAbove(1232, `${CLIENT_REPLIES}, transport="udp"`),
      'above 1472, UDP to clients': shareAbove(1472, `${CLIENT_REPLIES}, transport="udp"`),
      'above 1232, UDP from upstreams': shareAbove(1232, `${UPSTREAM_REPLIES}, transport="udp"`),
      'above 1472, UDP from upstreams': shareAbove(1472, `${UPSTREAM_REPLIES}, transport="udp"`),
    },
    unit: 'percentunit',
    width: 12,
  }),
  sizeMap({
    title: 'Sizes that clients advertise',
    shows: 'The UDP payload size in the queries that have an OPT.',
    advice: 'Set clients that advertise more than 1472 to 1232: on a relay route they invite fragments.',
    buckets: perSecond('advertised_size_bytes_bucket', { where: 'leg="client"', by: 'le' }),
    width: 8,
  }),
  sizeMap({
    title: 'Sizes advertised to upstreams',
    shows: "The client's size on a relay route, and a step of `edns.ladder` on a forwarder route.",
    advice: 'If a lower step of the ladder fills up, the first one is too large for some path: see Upstream UDP size.',
    buckets: perSecond('advertised_size_bytes_bucket', { where: 'leg="upstream"', by: 'le' }),
    width: 8,
  }),
  graph({
    title: 'Clients without EDNS',
    shows: 'The share of queries without an OPT. Their UDP replies are limited to 512 bytes.',
    advice: 'If it is high and replies are truncated, turn EDNS on in the clients: `options edns0` in resolv.conf.',
    queries: { 'no OPT': ratio(perSecond('queries_total', { where: 'edns="false"' }), perSecond('queries_total')) },
    unit: 'percentunit',
    width: 8,
  }),
  graph({
    title: 'Truncated replies',
    shows: 'Replies a second with TC set. Each costs another exchange over TCP.',
    advice: 'Some are normal. If there are many and the path carries more, raise `edns.udpSize` or `edns.ladder`.',
    queries: { '{{leg}} leg': perSecond('truncated_total', { by: 'leg' }) },
    unit: 'reqps',
    width: 8,
  }),
  graph({
    title: 'Fragmented and oversize datagrams',
    shows: 'Datagrams that arrived in fragments (seen on Linux only), and replies larger than their query allowed.',
    advice:
      'Against fragments, advertise 1232. An upstream that oversizes is at fault: fix it, or set `relay.truncate`.',
    queries: {
      'fragmented, {{leg}} leg': perSecond('fragmented_total', { by: 'leg' }),
      'oversize, {{leg}} leg': perSecond('oversize_total', { by: 'leg' }),
    },
    unit: 'pps',
    width: 8,
  }),
  graph({
    title: 'EDNS options',
    shows: 'Options a second in queries from clients, and in replies from upstreams.',
    advice:
      'A forwarder route does not pass on options that it does not know. If clients rely on one, use a relay route.',
    queries: { '{{option}}, {{leg}} leg': perSecond('edns_options_total', { by: 'option, leg' }) },
    unit: 'ops',
    width: 8,
  }),
];

export const refusals = [
  graph({
    title: 'Refusals',
    shows: 'Queries a second that the proxy turned away with a reply of its own.',
    advice:
      'The status page names the clients. For `access`, widen `access.allow` if they are yours. For `overload`, ' +
      'look for a slow upstream. `binary_label` and `malformed` are faults of the client.',
    queries: { '{{reason}}': perSecond('rejected_total', { by: 'reason' }) },
    unit: 'reqps',
    stacked: true,
    width: 8,
  }),
  graph({
    title: 'Drops',
    shows: 'Messages a second that got no reply.',
    advice:
      'For `receive_queue`, add CPU, workers or replicas. For `send_failed`, check routes and firewalls toward ' +
      'clients. Report any `internal_error` with its log line. `short` and `not_query` are junk.',
    queries: { '{{reason}}': perSecond('dropped_total', { by: 'reason' }) },
    unit: 'reqps',
    stacked: true,
    width: 8,
  }),
  graph({
    title: 'Connections closed',
    shows: 'Client connections a second that the proxy closed or refused.',
    advice:
      '`idle` is normal. For a reason that ends in `limit`, raise that key under `limits` if the clients are yours.',
    queries: { '{{reason}}': perSecond('connections_closed_total', { by: 'reason' }) },
    unit: 'ops',
    stacked: true,
    width: 8,
  }),
];
