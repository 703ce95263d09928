/** What upstreams do, and what the proxy does about it. */
import { graph, timeline } from './panels.js';
import { perSecond, quantile, series } from './promql.js';

export const fallbacks = [
  graph({
    title: 'Fallbacks by upstream, step and reason',
    shows: 'Steps down a second that brought a reply. They thin out once the proxy has learned what an upstream needs.',
    advice:
      '`tcp` after `truncated` is normal. For `no_edns` and `no_options`, upgrade the upstream or the firewall in ' +
      'front of it. After `timeout`, datagrams are being lost: run `edns-proxy doctor` on the upstream.',
    queries: { '{{upstream}}: {{to}} after {{reason}}': perSecond('fallbacks_total', { by: 'upstream, to, reason' }) },
    unit: 'ops',
    stacked: true,
    width: 12,
  }),
  graph({
    title: 'Retries',
    shows: 'Attempts a second after the first, by the upstream that made them necessary, on routes of either mode.',
    advice: 'Steady `timeout` means loss or slow recursion. If one upstream has most of it, repair or remove that one.',
    queries: {
      '{{upstream}}: {{reason}}': perSecond('retries_total', { by: 'upstream, reason' }),
      'put off, budget spent': perSecond('retries_denied_total'),
    },
    unit: 'ops',
    width: 12,
  }),
];

const found = (kind: string): string => `(max by (upstream) (${series('findings', `kind="${kind}"`)}) == 1)`;

/** Worst first: `or` keeps the first that holds for an upstream. */
const STATES = [
  { text: 'loop', color: 'dark-red', when: found('loop') },
  { text: 'failing', color: 'light-red', when: found('failing') },
  { text: 'down', color: 'red', when: `(min by (upstream) (${series('upstream_up')}) == 0)` },
  { text: 'TCP only', color: 'purple', when: found('udp_blocked') },
  { text: 'no EDNS', color: 'orange', when: found('no_edns') },
  { text: 'black hole', color: 'yellow', when: found('black_hole') },
  { text: 'no options', color: 'blue', when: found('no_options') },
  { text: 'no AD', color: 'light-blue', when: found('no_ad') },
  { text: 'healthy', color: 'green', when: `min by (upstream) (${series('upstream_up')})` },
];

export const upstreams = [
  timeline({
    title: 'Upstream state',
    shows: 'The worst that any instance knows of each upstream.',
    advice: 'Pick one instance at a time. If all agree, repair the upstream; if not, the network of those that differ.',
    queries: { '{{upstream}}': STATES.map(({ when }, index) => `${when} * 0 + ${index}`).join('\nor ') },
    states: STATES.map(({ text, color }) => ({ text, color })),
    width: 16,
  }),
  graph({
    title: 'Upstream UDP size',
    shows: "The size in bytes that the forwarder's first attempt advertises, at the instance where it is smallest.",
    advice: 'A fall marks a black hole. Let fragments through, or start `edns.ladder` at a size that passes.',
    queries: { '{{upstream}}': `min by (upstream) (${series('upstream_udp_size_bytes')})` },
    unit: 'none',
    width: 8,
  }),
  graph({
    title: 'Upstream queries',
    shows: 'Queries a second to each upstream, retries included.',
    advice: 'By default the fastest upstream gets nearly all. For even shares, set `selection: roundRobin`.',
    queries: { '{{upstream}}': perSecond('upstream_queries_total', { by: 'upstream' }) },
    unit: 'reqps',
    stacked: true,
    width: 12,
  }),
  graph({
    title: 'RCODEs by upstream',
    shows: 'Replies a second from each upstream, by RCODE.',
    advice:
      'If one upstream alone gives REFUSED, check its access list; for SERVFAIL, its path to the Internet. ' +
      'FORMERR usually means that it rejects EDNS.',
    queries: { '{{upstream}}: {{rcode}}': perSecond('upstream_responses_total', { by: 'upstream, rcode' }) },
    unit: 'reqps',
    width: 12,
  }),
  graph({
    title: 'Upstream reply time, 99%',
    shows: "99% of an upstream's replies arrive within this time.",
    advice:
      "If one upstream is slow, check its load. If all are, check their path to the Internet and the proxy's CPU.",
    queries: { '{{upstream}}': quantile(0.99, 'upstream_duration_seconds', 'upstream') },
    unit: 's',
    width: 12,
  }),
  graph({
    title: 'Upstream errors',
    shows: 'Attempts a second that the transport failed, and messages from an upstream that were not used.',
    advice:
      'For `unreachable` and `connect`, check the address and the firewall; for `tls`, `ca` and `serverName`. ' +
      'A few `unmatched` are late replies; a flood may be forgery, which a `tls://` upstream rules out.',
    queries: {
      '{{upstream}}: {{reason}}': perSecond('upstream_errors_total', { by: 'upstream, reason' }),
      '{{upstream}}: ignored, {{reason}}': perSecond('ignored_replies_total', { by: 'upstream, reason' }),
    },
    unit: 'ops',
    width: 12,
  }),
];
