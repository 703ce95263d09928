/** What the results mean, and what to do. */
import { MIN_UDP_SIZE } from '../wire/header.js';
import { configurationFor, type Remedy, type Subject } from './configuration.js';
import type { Examination } from './examine.js';
import type { CheckResult } from './judgement.js';
import { SAFE_SIZE } from './sizes.js';

export interface Advice {
  /** Paragraphs, the most important first. */
  readonly verdict: readonly string[];
  /** YAML for a proxy with this server as its upstream. Null if the server answered no query. */
  readonly configuration: string | null;
}

/** What a fault means to clients, and the settings that get around it. */
interface Consequence {
  readonly ids: readonly string[];
  /** The simplest query of its kind. Where that gets no answer, this fault is no news. */
  readonly needs?: 'plain' | 'edns';
  advise(examination: Examination, failed: CheckResult): [text: string, ...remedies: Remedy[]];
}

const UPGRADE = 'Upgrade it, or the firewall before it.';

const passes = ({ checks }: Examination, id: string): boolean =>
  checks.some((check) => check.id === id && (check.result === 'ok' || check.harmless));
const answersAtAll = (examination: Examination): boolean => ['plain', 'edns'].some((id) => passes(examination, id));

const CONSEQUENCES: readonly Consequence[] = [
  { ids: ['plain'], advise: adviseOnPlain },
  {
    ids: ['udp'],
    advise: () => ['The server answers only over TCP. Check the firewall for its UDP port; until then, use tcp://.'],
  },
  { ids: ['udp_size'], advise: (examination) => [explainLoss(examination), 'forwarder'] },
  { ids: ['edns'], advise: adviseOnEdns },
  {
    ids: ['tcp'],
    needs: 'plain',
    advise: () => [
      'TCP fails, so an answer that is too large for UDP cannot be had at all. Open the same port for TCP ' +
        '(RFC 7766). Until then the forwarder fetches what it can over UDP.',
      'forwarder',
      'large_udp',
    ],
  },
  {
    ids: ['truncation'],
    advise: () => [
      `The server's UDP replies exceed the advertised size, and clients may lose them. ${UPGRADE} Until then the ` +
        'proxy can truncate them, so that clients ask again over TCP.',
      'truncate',
    ],
  },
  {
    ids: ['unknown_option', 'known_options', 'cookies'],
    needs: 'edns',
    advise: () => [
      `The server mishandles EDNS options, which many clients send. ${UPGRADE} Until then the forwarder keeps ` +
        "clients' options from it, and with cookies off sends none of its own.",
      'forwarder',
      'no_cookies',
    ],
  },
  {
    ids: ['ad'],
    needs: 'plain',
    advise: (_, { detail }) => [
      `Queries with the AD bit fail (${detail}), and dig and many stubs set it. ${UPGRADE} Until then the forwarder ` +
        'learns to ask without.',
      'forwarder',
    ],
  },
  { ids: ['do'], needs: 'edns', advise: failsValidators },
  { ids: ['cd'], needs: 'plain', advise: failsValidators },
  {
    ids: ['unknown_type'],
    needs: 'plain',
    advise: (_, { detail }) => [
      `Types that the server does not know fail (${detail}), which may hit browsers' HTTPS queries. ${UPGRADE}`,
    ],
  },
];

function failsValidators(_: Examination, { title, detail }: CheckResult): [string] {
  return [`Queries with the ${title} fail (${detail}), so DNSSEC cannot be validated. No setting helps. ${UPGRADE}`];
}

function adviseOnPlain(examination: Examination, { detail }: CheckResult): [string, ...Remedy[]] {
  if (answersAtAll(examination)) {
    return [`Queries without EDNS fail (${detail}). ${UPGRADE} Until then the forwarder asks with EDNS.`, 'forwarder'];
  }
  const failsAlike = examination.checks.some(({ id, result }) => id === 'edns' && result === 'undetermined');
  const what = failsAlike
    ? `The server returns ${detail} for this name, with and without EDNS`
    : `A plain query fails (${detail})`;
  const check =
    detail === 'SERVFAIL'
      ? "that the server reaches its own upstreams, and that the name's zone and its DNSSEC are sound"
      : "that the server's access list admits this machine, and that it recurses or holds the name's zone";
  return [`${what}, so the other results say little. Check ${check}, or ask for a name that it can answer.`];
}

function adviseOnEdns(examination: Examination, { detail }: CheckResult): [string, ...Remedy[]] {
  if (examination.edns) return [`The server handles some EDNS queries, but not the simplest. ${UPGRADE}`, 'forwarder'];
  if (detail.startsWith('not supported')) {
    return [
      `The server does not support EDNS, so it has no DNSSEC and no UDP replies above 512 bytes. ${UPGRADE} Until ` +
        'then the forwarder asks it in plain DNS, and speaks EDNS to clients.',
      'forwarder',
    ];
  }
  const cause = 'Queries with EDNS get no usable reply. Look for a firewall that inspects DNS.';
  return passes(examination, 'edns_tcp')
    ? [`${cause} Over TCP they pass, so until then use tcp://.`, 'tcp']
    : [`${cause} Until then the forwarder learns to ask in plain DNS, without DNSSEC.`, 'forwarder'];
}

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
  const failures = checks.filter(({ result }) => result === 'fault');
  if (transport === null) return { verdict: [explainUnreachable(failures)], configuration: null };

  const faults = failures.filter(({ harmless }) => !harmless);
  const works = { edns, plain: passes(examination, 'plain') };
  const met = CONSEQUENCES.flatMap((consequence) => {
    const failed = faults.find(({ id }) => consequence.ids.includes(id));
    return failed && (!consequence.needs || works[consequence.needs]) ? [consequence.advise(examination, failed)] : [];
  });
  const verdict = met.map(([text]) => text);
  if (!answersAtAll(examination)) {
    return { verdict: verdict.slice(0, 1), configuration: null };
  }

  const deviations = failures.length - faults.length;
  if (faults.length === 0) verdict.push(deviations > 0 ? 'No fault that affects clients.' : 'No fault found.');
  // Otherwise most of them follow from a fault that was named.
  if (deviations > 0 && works.edns && works.plain) {
    const tests =
      deviations === 1 ? 'One test shows a harmless deviation' : `${deviations} tests show harmless deviations`;
    verdict.push(`${tests} from the RFCs, marked ~. That needs no setting, though the vendor may want to know.`);
  }
  if (checks.some(({ id, result }) => id === 'udp_size' && result === 'undetermined')) {
    verdict.push(
      `Whether large UDP replies arrive is not determined. Give a name and a type with an answer of over ${SAFE_SIZE} ` +
        'bytes that the server will send over UDP, best of all the one that fails.',
    );
  }
  const remedies = met.flatMap(([, ...each]) => each);
  return { verdict, configuration: configurationFor(examination, subject, remedies) };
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
