/** The order of the examination. Its stages wait seven times at most, which bounds the whole. */
import type { TransportName } from '../net/service-url.js';
import { Rcode } from '../wire/header.js';
import { CHECKS, DO_BIT, EDNS, EDNS_OVER_TCP, PLAIN, TCP, judge, showsEdns, type Check } from './checks.js';
import { testCookies } from './cookies.js';
import { absent, fault, type CheckResult, type Judgement } from './judgement.js';
import { SILENCE, type Channel, type ProbeOutcome, type Server } from './server.js';
import { SAFE_SIZE, testSizes } from './sizes.js';

export interface Examination {
  /** What the checks ran over. Null if the server never replied. */
  readonly transport: TransportName | null;
  readonly edns: boolean;
  readonly blackHole: boolean;
  readonly recommendedUdpSize: number;
  /** Null if sizes were not tested. */
  readonly largestUdpReply: number | null;
  readonly lostUdpReply: number | null;
  readonly checks: readonly CheckResult[];
}

const NOTHING_KNOWN = {
  edns: false,
  blackHole: false,
  recommendedUdpSize: SAFE_SIZE,
  largestUdpReply: null,
  lostUdpReply: null,
};

const row = (id: string, title: string, rule: string, judgement: Judgement): CheckResult => ({
  id,
  title,
  rule,
  ...judgement,
});

export async function examineServer(server: Server, onProgress: (stage: string) => void): Promise<Examination> {
  const { scheme } = server.config.url;
  const streamName = scheme === 'dns' || scheme === 'udp' ? 'tcp' : scheme;
  const channels: Channel[] = streamName === scheme ? ['stream'] : ['udp', 'stream'];
  const transportOf = (channel: Channel): TransportName => (channel === 'udp' ? channel : streamName);

  onProgress('reaching the server');
  const contacts = await Promise.all(channels.map((channel) => contact(server, channel)));
  const reached = contacts.findIndex(({ reply }) => reply);
  const unreachable = (reached < 0 ? contacts : contacts.slice(0, reached)).map(({ failure = '' }, i) => {
    const transport = transportOf(channels[i]!);
    return row(transport, transport.toUpperCase(), '', fault(failure));
  });
  const channel = channels[reached];
  if (!channel) return { transport: null, ...NOTHING_KNOWN, checks: unreachable };

  onProgress('testing DNS and EDNS');
  const { edns, results } = await runChecks(server, channel);
  const checks = [...unreachable, ...results];
  const isSilent = (check: Check): boolean => results.some(({ id, detail }) => id === check.id && detail === SILENCE);
  const known = { transport: transportOf(channel), ...NOTHING_KNOWN, edns };

  if (!edns && channel === 'udp' && isSilent(EDNS)) {
    checks.push(await testEdnsOverTcp(server));
  }

  onProgress(channel === 'udp' ? 'testing cookies and reply sizes' : 'testing cookies');
  const needsEdns = absent('needs EDNS');
  const [cookies, sizes] = await Promise.all([
    edns ? testCookies(server, channel) : needsEdns,
    edns && channel === 'udp' ? testSizes(server, !isSilent(DO_BIT)) : undefined,
  ]);
  checks.push(row('cookies', 'Cookies', 'RFC 7873 §5.2', cookies));
  if (channel === 'udp') {
    checks.push(
      row('truncation', 'Truncation', 'RFC 8906 §8.2.7', sizes?.truncation ?? needsEdns),
      row('udp_size', 'Large UDP replies', 'RFC 6891 §6.2.5', sizes?.path ?? needsEdns),
    );
  }
  if (!sizes) return { ...known, checks };
  return {
    ...known,
    blackHole: sizes.lostReply !== undefined,
    recommendedUdpSize: sizes.recommended,
    largestUdpReply: sizes.largestReply,
    lostUdpReply: sizes.lostReply ?? null,
    checks,
  };
}

/** With and without EDNS, since some servers ignore one of the two. It also fills a resolver's cache. */
async function contact(server: Server, channel: Channel): Promise<ProbeOutcome> {
  const [plain, edns] = await Promise.all([server.insist(PLAIN.probe, channel), server.insist(EDNS.probe, channel)]);
  return edns.reply && !plain.reply ? edns : plain;
}

/** A firewall that inspects DNS often looks at UDP alone. */
async function testEdnsOverTcp(server: Server): Promise<CheckResult> {
  const outcome = await server.insist(EDNS_OVER_TCP.probe, 'stream');
  return judge(EDNS_OVER_TCP, outcome, { rcode: Rcode.NOERROR, edns: true, copiesDo: false });
}

async function runChecks(server: Server, channel: Channel): Promise<{ edns: boolean; results: CheckResult[] }> {
  const checks = CHECKS.filter((check) => check !== TCP || channel === 'udp');
  const run = async (check: Check): Promise<[Check, ProbeOutcome]> => [
    check,
    await server.insist(check.probe, check === TCP ? 'stream' : channel),
  ];
  const outcomes = new Map(await Promise.all(checks.map(run)));
  const baseline = {
    rcode: outcomes.get(PLAIN)!.reply?.rcode ?? Rcode.NOERROR,
    // RFC 8906 §8: one valid EDNS reply to any of the queries shows support.
    edns: [...outcomes].some(([check, outcome]) => check.probe.edns && showsEdns(outcome)),
    copiesDo: outcomes.get(DO_BIT)!.reply?.dnssecOk ?? false,
  };
  return { edns: baseline.edns, results: [...outcomes].map(([check, outcome]) => judge(check, outcome, baseline)) };
}
