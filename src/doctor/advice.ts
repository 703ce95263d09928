/** What the results mean, and what to do. Pure. */
import { stringify } from 'yaml';
import { hostAndPort } from '../net/endpoint.js';
import type { ServiceUrl } from '../net/service-url.js';
import { MIN_UDP_SIZE } from '../wire/header.js';
import type { Examination } from './examine.js';
import type { CheckResult } from './judgement.js';
import { SAFE_SIZE } from './sizes.js';

/** The server as the user gave it. */
export interface Subject {
  readonly url: ServiceUrl;
  /** A path. */
  readonly ca?: string;
  readonly serverName?: string;
}

export interface Advice {
  /** Paragraphs, the most important first. */
  readonly verdict: readonly string[];
  /** YAML for a proxy with this server as its upstream. Null if the server never replied. */
  readonly configuration: string | null;
}

/** A fault that deserves words of its own, and whether the forwarder gets around it. */
interface Consequence {
  readonly ids: readonly string[];
  /** In a server without EDNS, it is no news. */
  readonly needsEdns?: boolean;
  readonly needsForwarder?: boolean;
  explain(examination: Examination, failed: CheckResult): string;
}

const CONSEQUENCES: readonly Consequence[] = [
  {
    ids: ['udp'],
    explain: () => 'The server answers only over TCP. Check the firewall for its UDP port; until then, use tcp://.',
  },
  {
    ids: ['plain'],
    explain: (_, { detail }) =>
      `A plain query fails (${detail}), so the other results say little. Check that the server takes queries from ` +
      'this machine, and give --name a name that it can answer.',
  },
  { ids: ['udp_size'], needsForwarder: true, explain: explainLoss },
  {
    ids: ['edns'],
    needsForwarder: true,
    explain: ({ edns }, { detail }) => {
      if (edns) return 'The server handles some EDNS queries, but not the simplest. Upgrade it.';
      return detail.startsWith('not supported')
        ? 'The server does not support EDNS, so it has no DNSSEC and no UDP replies above 512 bytes. Upgrade it, or ' +
            'the firewall before it. Until then the forwarder asks it in plain DNS, and speaks EDNS to clients.'
        : 'Queries with EDNS get no usable reply. The proxy never takes silence for a lack of EDNS, so they will ' +
            'fail unless TCP lets them through. Look for a firewall that inspects DNS.';
    },
  },
  {
    ids: ['tcp'],
    explain: () =>
      'TCP fails, so an answer that is too large for UDP cannot be had at all. Open the same port for TCP (RFC 7766).',
  },
  {
    ids: ['truncation', 'do'],
    needsEdns: true,
    explain: (_, { title }) =>
      `The server fails a test that ordinary traffic meets too (${title}). Upgrade it, or the firewall before it.`,
  },
  {
    ids: ['unknown_option', 'known_options', 'cookies'],
    needsEdns: true,
    needsForwarder: true,
    explain: () =>
      "The server mishandles EDNS options, which many clients send. The forwarder keeps clients' options from it, " +
      'and drops its own if they are rejected.',
  },
];

function explainLoss({ lostUdpReply, largestUdpReply, recommendedUdpSize }: Examination): string {
  if (lostUdpReply === null) {
    return (
      'Queries that advertise a large UDP size get no reply, while those with a small one do. Look for a firewall ' +
      `that inspects DNS or drops fragments, and advertise ${recommendedUdpSize} bytes at most.`
    );
  }
  const untested =
    largestUdpReply! < recommendedUdpSize && recommendedUdpSize > MIN_UDP_SIZE
      ? ` To make sure that this size arrives, ask for an answer just below it.`
      : '';
  return (
    `The path loses large UDP replies: this answer of ${lostUdpReply} bytes arrives only over TCP. The usual cause ` +
    `is a firewall that drops IP fragments, or a tunnel with a small MTU. Advertise ${recommendedUdpSize} bytes at ` +
    `most, so that the server truncates instead.${untested}`
  );
}

export function advise(examination: Examination, subject: Subject): Advice {
  const { transport, checks, edns } = examination;
  const faults = checks.filter(({ result }) => result === 'fault');
  if (transport === null) return { verdict: [explainUnreachable(faults)], configuration: null };

  const met = CONSEQUENCES.flatMap((consequence) => {
    const failed = faults.find(({ id }) => consequence.ids.includes(id));
    return failed && (edns || !consequence.needsEdns) ? [{ ...consequence, failed }] : [];
  });
  const verdict = met.map((consequence) => consequence.explain(examination, consequence.failed));
  const others = faults.filter(({ id }) => !CONSEQUENCES.some(({ ids }) => ids.includes(id)));
  if (others.length > 0 && (edns || verdict.length === 0)) {
    const tests = others.length === 1 ? 'one test' : `${others.length} tests`;
    verdict.push(`The server, or a firewall before it, fails ${tests} of rare cases. Report that to its vendor.`);
  }
  if (faults.length === 0) verdict.push('No fault found.');
  if (checks.some(({ id, result }) => id === 'udp_size' && result === 'undetermined')) {
    verdict.push(
      `Whether large UDP replies arrive is not determined. Give --name and --type an answer of over ${SAFE_SIZE} ` +
        'bytes that the server will send over UDP, best of all the one that fails.',
    );
  }
  const forwarder = met.some(({ needsForwarder }) => needsForwarder);
  return { verdict, configuration: configurationFor(examination, subject, forwarder) };
}

function explainUnreachable(faults: readonly CheckResult[]): string {
  const causes = faults.map(({ detail }) => detail).join();
  if (causes.includes('ALTNAME')) return 'The certificate is for another name. Give that name with --server-name.';
  if (/self.signed|unable to (get|verify)/i.test(causes))
    return "The certificate's issuer is not trusted. Give the issuer's certificate with --ca.";
  if (causes.includes('TLS')) return 'TLS fails. Check that the port speaks it, and that the certificate is valid.';
  if (/HTTP status|content type/.test(causes)) return 'The server speaks HTTP, but not DNS there. Check the path.';
  return 'The server does not answer. Check the address and port, that it runs, and the firewalls on the way.';
}

function configurationFor(examination: Examination, { url, ca, serverName }: Subject, forwarder: boolean): string {
  const { transport, recommendedUdpSize, edns } = examination;
  // udp:// would rule out TCP, which a truncated answer needs.
  const clearText = { udp: hostAndPort(url.host, url.port), tcp: `tcp://${hostAndPort(url.host, url.port)}` };
  const address = transport === 'udp' || transport === 'tcp' ? clearText[transport] : url.text;
  const lines = stringify({
    mode: forwarder ? 'forwarder' : 'relay',
    upstreams: [(ca ?? serverName) ? { url: address, ca, serverName } : address],
  });
  const ladder = [...new Set([recommendedUdpSize, MIN_UDP_SIZE])];
  return forwarder && edns && transport === 'udp' ? `${lines}edns:\n  ladder: [${ladder.join(', ')}]\n` : lines;
}
