/** What the demo claims of the proxy, and what both sides must have seen for each claim to hold. */
import type { FindingKind } from '../findings/finding.js';
import { Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import type { DemoExchange, DemoQuery } from './client.js';

export interface Selector {
  /** Without the prefix. */
  readonly metric: string;
  readonly labels?: Readonly<Record<string, string>>;
}

export interface TourStep {
  readonly claim: string;
  /** Asked first, and not shown. */
  readonly prelude?: readonly DemoQuery[];
  readonly question: DemoQuery;
  /** Each of these must move. */
  readonly metrics: readonly Selector[];
  /** This must be raised. */
  readonly finding?: FindingKind;
  holds(client: DemoExchange, resolver: readonly DemoExchange[]): boolean;
}

/** From the range for local use (RFC 6891 §9). */
export const UNKNOWN_OPTION = { code: 65001, data: Buffer.from('c0ffee', 'hex') };

const large = (name: string): DemoQuery => ({ name: `2000.${name}`, type: 'TXT', size: 1232, transport: 'tcp' });

function sameButForId(a: Message | undefined, b: Message | undefined): boolean {
  return a !== undefined && b !== undefined && Buffer.compare(a.bytes.subarray(2), b.bytes.subarray(2)) === 0;
}

function relayedUnchanged(client: DemoExchange, [seen]: readonly DemoExchange[]): boolean {
  return seen?.transport === 'udp' && sameButForId(client.query, seen.query) && sameButForId(client.reply, seen.reply);
}

function answered({ reply }: DemoExchange): boolean {
  return reply?.rcode === Rcode.NOERROR && !reply.truncated && reply.additionalStart > reply.recordsStart;
}

export const STEPS: readonly TourStep[] = [
  {
    claim: 'The relay changes only the ID, so an unknown EDNS option crosses',
    question: { name: 'www.example', type: 'A', size: 1232, option: UNKNOWN_OPTION },
    metrics: [{ metric: 'edns_options_total', labels: { leg: 'client', option: 'other' } }],
    holds: relayedUnchanged,
  },
  {
    claim: 'A 3,000-byte UDP reply crosses whole',
    question: { name: '3000.example', type: 'TXT', size: 4096 },
    metrics: [{ metric: 'message_size_bytes_sum', labels: { leg: 'client', kind: 'response' } }],
    holds: (client, resolver) => relayedUnchanged(client, resolver) && client.reply?.bytes.length === 3000,
  },
  {
    claim: 'An oversize reply crosses too, and a finding names the resolver and the cure',
    question: { name: '2000.oversize.example', type: 'TXT', size: 1232 },
    metrics: [{ metric: 'oversize_total', labels: { leg: 'upstream' } }],
    finding: 'oversize',
    holds: relayedUnchanged,
  },
  {
    claim: 'A binary label gets FORMERR and goes no further, and a finding names the client',
    question: { name: '\\[xd074/14].example', type: 'PTR', size: 1232 },
    metrics: [{ metric: 'rejected_total', labels: { reason: 'binary_label' } }],
    finding: 'binary_label',
    holds: ({ reply }, resolver) => reply?.rcode === Rcode.FORMERR && resolver.length === 0,
  },
  {
    claim: 'The forwarder drops EDNS for an old resolver, and keeps it for the client',
    question: { name: 'www.old.example', type: 'A', size: 1232 },
    metrics: [{ metric: 'fallbacks_total', labels: { to: 'no_edns', reason: 'formerr' } }, { metric: 'upstream_edns' }],
    holds: (client, resolver) => answered(client) && client.reply!.hasOpt && resolver.at(-1)?.query.hasOpt === false,
  },
  {
    claim: 'When a large reply is lost, it steps down to a smaller size, then to TCP',
    question: large('lossy.example'),
    metrics: [
      { metric: 'fallbacks_total', labels: { to: 'smaller_size', reason: 'timeout' } },
      { metric: 'fallbacks_total', labels: { to: 'tcp', reason: 'truncated' } },
    ],
    holds: (client, resolver) =>
      answered(client) && resolver[0]?.reply === undefined && resolver.at(-1)?.transport === 'tcp',
  },
  {
    claim: 'After three such losses it knows the path, and no query waits again',
    prelude: [large('second.lossy.example'), large('third.lossy.example')],
    question: large('fourth.lossy.example'),
    metrics: [{ metric: 'upstream_udp_size_bytes' }],
    holds: (client, resolver) => answered(client) && resolver.length > 0 && resolver.every(({ reply }) => reply),
  },
  {
    claim: 'A question asked before is answered from the cache',
    prelude: [{ name: 'www.cached.example', type: 'A', size: 1232 }],
    question: { name: 'www.cached.example', type: 'A', size: 1232 },
    metrics: [{ metric: 'cache_hits_total' }],
    holds: (client, resolver) => answered(client) && resolver.length === 0,
  },
];
