/** The words for each kind of finding. The log, the status page, `status` and `inspect` all take them from here. */
import { replacementFor } from '../names/replacement.js';
import { MIN_UDP_SIZE } from '../wire/header.js';
import {
  isAboutClient,
  isGrave,
  type Evidence,
  type Finding,
  type FindingKind,
  type StandingEvidence,
} from './finding.js';
import { doctorCommand, nameWord, type Setup } from './setup.js';

/** The largest reply that needs no fragments on any IPv6 path. */
export const UNFRAGMENTED_SIZE = 1232;
/** `no_tcp_retry`: this many TC replies in a row, and no query over a stream within this time of any. */
export const UNFOLLOWED_TRUNCATIONS = 5;
export const TCP_RETRY_MS = 2000;
/** `replies_lost`: this many resends after a large reply, each within this time. Most stubs wait 5 s. */
export const RESENDS_AFTER_LARGE = 3;
export const RESEND_MS = 6000;

interface Definition {
  /** A few words, for a heading or a legend. */
  readonly title: string;
  summary(evidence: Evidence): string;
  advice(evidence: Evidence, setup: Setup): string;
}

const cause = ({ detail }: Evidence): string => (typeof detail === 'string' ? ` (${detail})` : '');
const sizeIn = ({ detail }: Evidence, otherwise: number): number => (typeof detail === 'number' ? detail : otherwise);
const doctor = (evidence: Evidence, setup: Setup): string => `Test it with ${doctorCommand(evidence, setup)}.`;

/** By the cause of `down` or `failing`. The first that matches applies. */
const REMEDIES: readonly [RegExp, string][] = [
  [/^REFUSED/, "Let its access list allow recursion from this proxy's address"],
  [/^a referral/, 'Turn on its recursion, give it a route for its own zones only'],
  [/^(FORMERR|NOTIMP|a malformed)/, 'Look for a firewall that inspects DNS, upgrade the server'],
  [/^its name leads/, 'Correct its host name, set `bootstrap` to a resolver that knows it'],
  [/^EADDRNOTAVAIL/, 'Give this host an address to reach it from, correct its `source`'],
  [/ALTNAME/, 'Set its `serverName` to a name that its certificate holds'],
  [/^CERT_(HAS_EXPIRED|NOT_YET)/, "Renew its certificate, check this host's clock"],
  [/^ERR_SSL|^tls$/, 'Check that it speaks TLS on that port, and wants no client certificate'],
  [/CERT|SIGNATURE/, "Set its `ca` to the file of its certificate's issuer"],
  [/^http$/, 'Check the path of its URL against the HTTP status in the log'],
];

function remedy(evidence: Evidence, setup: Setup, otherwise: string): string {
  const known = REMEDIES.find(([pattern]) => pattern.test(String(evidence.detail)));
  return `${known?.[1] ?? otherwise}, or name another server in \`upstreams\`. ${doctor(evidence, setup)}`;
}

/** A relay may not work around an upstream's flaw (RFC 6891 §6.2.6), so the cure for its clients is the forwarder. */
function useForwarder({ relayed }: Setup, effect: string): string {
  if (relayed === 'nowhere') return `The forwarder already ${effect}.`;
  return `Set \`mode: forwarder\`${relayed === 'on a route' ? ' on its route' : ''}: the forwarder ${effect}.`;
}

export const KINDS: Readonly<Record<FindingKind, Definition>> = {
  loop: {
    title: 'Forwarding loop',
    summary: () => 'The upstream sends our queries back to us, in a forwarding loop.',
    advice: () =>
      'Name a server in `upstreams` that does not forward to this proxy, or stop this one from doing so. ' +
      'If only one zone loops, give that zone an entry in `routes` with its real server.',
  },
  down: {
    title: 'Upstream down',
    summary: (evidence) => `The upstream does not answer${cause(evidence)}.`,
    advice: (evidence, setup) => remedy(evidence, setup, 'Check that it runs, and the firewalls on the way'),
  },
  failing: {
    title: 'Upstream failing',
    summary: (evidence) => `The upstream can be reached, but fails queries${cause(evidence)}.`,
    advice: (evidence, setup) =>
      remedy(evidence, setup, 'Read its log, and check that it can reach the servers behind it'),
  },
  udp_blocked: {
    title: 'UDP blocked',
    summary: () => 'The upstream answers over TCP only.',
    advice: (evidence, setup) =>
      `Open UDP to it, or write it as \`tcp://${setup.upstream?.hostAndPort ?? evidence.subject}\` in \`upstreams\`. ` +
      (setup.relayed === 'nowhere' ? 'The forwarder has moved to TCP meanwhile. ' : '') +
      doctor(evidence, setup),
  },
  black_hole: {
    title: 'Large replies from the upstream lost',
    summary: () => 'Large UDP replies from the upstream never arrive.',
    advice: (evidence, setup) => {
      const ladder = [...new Set([Math.min(sizeIn(evidence, MIN_UDP_SIZE), UNFRAGMENTED_SIZE), MIN_UDP_SIZE])];
      return (
        'Look for a firewall that drops IP fragments, or a tunnel with a small MTU. ' +
        `${useForwarder(setup, 'fetches large answers over TCP')} ` +
        `With \`edns: { ladder: [${ladder.join(', ')}] }\` it starts at a size that arrives. ${doctor(evidence, setup)}`
      );
    },
  },
  no_edns: {
    title: 'No EDNS',
    summary: (evidence) => `The upstream fails queries with EDNS${cause(evidence)}, and answers those without.`,
    advice: (evidence, setup) =>
      `${useForwarder(setup, 'asks it in plain DNS')} ` +
      `DNSSEC needs EDNS, so upgrade the server or the firewall before it. ${doctor(evidence, setup)}`,
  },
  no_options: {
    title: 'No EDNS options',
    summary: (evidence) => `The upstream fails queries with cookies or other EDNS options${cause(evidence)}.`,
    advice: (evidence, setup) =>
      `${useForwarder(setup, 'asks it without options')} ` +
      `Upgrade the server or the firewall before it. ${doctor(evidence, setup)}`,
  },
  no_ad: {
    title: 'No AD bit',
    summary: (evidence) =>
      `The upstream fails queries with the AD bit${cause(evidence)}, which dig and many stubs set.`,
    advice: (evidence, setup) =>
      `${useForwarder(setup, 'asks it without AD')} ` +
      `Upgrade the server or the firewall before it. ${doctor(evidence, setup)}`,
  },
  oversize: {
    title: 'Oversize replies',
    summary: ({ detail }) =>
      `The upstream's UDP replies exceed the ${typeof detail === 'number' ? `${detail} bytes` : 'size'} advertised to it.`,
    advice: (evidence, setup) =>
      (setup.relayed === 'nowhere' || setup.truncates
        ? 'The proxy already cuts them to fit its clients. '
        : 'Set `relay: { truncate: true }`: clients then get TC, and ask again over TCP. ') +
      `Upgrade the server. ${doctor(evidence, setup)}`,
  },
  replies_lost: {
    title: 'Large replies to the client lost',
    summary: () =>
      `The client asks again after UDP replies of over ${UNFRAGMENTED_SIZE} bytes, so they do not reach it.`,
    advice: (_, { relayed }) =>
      'Look for a firewall that drops IP fragments on the way to it, or a tunnel with a small MTU. Until then, set ' +
      (relayed === 'nowhere' ? '' : '`mode: forwarder` and ') +
      `\`edns: { udpSize: ${UNFRAGMENTED_SIZE} }\`: the client then gets TC, and asks again over TCP.`,
  },
  no_tcp_retry: {
    title: 'No retry over TCP',
    summary: () => 'The client gets truncated replies, and does not ask again over TCP.',
    advice: (evidence, { relayed, udpOnlyListener }) => {
      if (udpOnlyListener !== undefined)
        return `The proxy takes no TCP. Add \`tcp://${udpOnlyListener}\` to \`listen\`.`;
      const tcp = 'Open TCP from the client to this proxy. If it is open, upgrade the client: musl has TCP from 1.2.4.';
      if (sizeIn(evidence, MIN_UDP_SIZE) > MIN_UDP_SIZE) return `${tcp} To test, run \`dig +tcp\` on the client.`;
      const partial = ' With `mode: forwarder` a client without EDNS at least gets the records that fit.';
      return `${tcp} In glibc, \`options edns0\` in resolv.conf allows larger replies.${relayed === 'nowhere' ? '' : partial}`;
    },
  },
  binary_label: {
    title: 'Binary labels',
    summary: () => 'The client sends binary labels (RFC 2673), which may not be passed on. It gets FORMERR.',
    advice: ({ example }) => {
      const update = 'It is a scanner, or old software that needs an update.';
      return example && replacementFor(example.name) !== undefined
        ? `${update} \`edns-proxy name nibble ${nameWord(example.name)}\` gives the name that it should ask for.`
        : `${update} \`edns-proxy inspect\` explains a capture of its queries.`;
    },
  },
};

export function explain(evidence: StandingEvidence, setup: Setup): Finding {
  const { kind, subject, since, count, example } = evidence;
  return {
    kind,
    [isAboutClient(kind) ? 'client' : 'upstream']: subject,
    grave: isGrave(kind),
    since: new Date(since).toISOString(),
    count,
    example,
    title: KINDS[kind].title,
    summary: KINDS[kind].summary(evidence),
    advice: KINDS[kind].advice(evidence, setup),
  };
}
