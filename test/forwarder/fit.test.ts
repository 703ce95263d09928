import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { answerFrom } from '../../src/forwarder/answer.js';
import { Responder } from '../../src/forwarder/responder.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { Metrics } from '../../src/telemetry/metrics.js';
import { localReply } from '../../src/wire/local-reply.js';
import { walk } from '../../src/wire/walk.js';
import { damagedMessage, soundReply } from '../support/generated-messages.js';
import {
  FLAG,
  OPTION,
  address,
  bytes,
  filler,
  option,
  query,
  questionOf,
  read,
  reply,
  u16,
} from '../support/messages.js';

const config = loadConfig({ settings: { upstreams: '127.0.0.1', edns: { udpSize: 1232 }, cache: { maxTtl: '7d' } } });
const responder = new Responder(config, 'ab'.repeat(16), new Metrics());
const client = Endpoint.parse('127.0.0.1', 0);

/** What a client with this OPT gets, when the upstream sent `received`. */
function passOn(received: Buffer, edns, transport = 'udp'): Buffer | undefined {
  const asked = walk(query('', { questions: [questionOf(received)], edns }));
  const answer = answerFrom(walk(bytes(received)), { flags: 0, partition: { settings: config.cache } }, 0);
  let sent;
  const respond = (reply) => (sent = bytes(reply));
  const origin = { transport, client };
  const request = { query: asked, origin, respond, fail: (failure) => respond(localReply(asked, failure, 1232)) };
  if (answer) responder.respond(request, answer, 0);
  return sent;
}

/** TTLs are capped and levelled, and a name may take on the letter case of an earlier one. */
const comparable = (records) => records.map((entry) => JSON.stringify({ ...entry, ttl: 0 }).toLowerCase());
const isNs = ({ type, data }) => type === 'NS' || data.typeCovered === 'NS';

/** Makes a reply larger by one more additional record. */
function grown(received: Buffer, size: number): Buffer {
  return bytes(received.subarray(0, 10), u16(received.readUInt16BE(10) + 1), received.subarray(12), filler(size));
}

const clientOpt = fc.option(
  fc.record({
    size: fc.oneof(fc.nat(700), fc.nat(65535)),
    options: fc.subarray([option(OPTION.COOKIE, 'a client'), option(65001, 'unknown')]),
  }),
  { nil: undefined },
);

const bulk = fc.integer({ min: 13, max: 900 });
const upstreamReply = fc.oneof(
  soundReply,
  fc.tuple(soundReply, bulk).map(([received, size]) => grown(received, size)),
  // The records of all sections count as answers, so none is optional.
  fc
    .tuple(soundReply, bulk)
    .filter(([received]) => read(received).optCount === 0)
    .map(([received, size]) => {
      const whole = grown(received, size);
      const count = whole.readUInt16BE(6) + whole.readUInt16BE(8) + whole.readUInt16BE(10);
      return bytes(whole.subarray(0, 6), u16(count), u16(0), u16(0), whole.subarray(12));
    }),
);

test('any reply fits any client, with its required records or with TC', () => {
  const outcomes = new Set<string>();
  const property = fc.property(upstreamReply, clientOpt, (received, edns) => {
    const original = read(received);
    const sent = passOn(received, edns);
    const ours = read(sent);
    expect(sent.length).toBeLessThanOrEqual(Math.min(Math.max(512, edns?.size ?? 0), 1232));
    expect([ours.optCount, ours.questions]).toEqual([edns ? 1 : 0, original.questions]);
    expect(walk(sent)).toMatchObject({ fault: undefined, end: sent.length });

    const inexpressible = !edns && original.rcode > 15;
    expect(ours.rcode).toBe(inexpressible ? 2 : original.rcode);
    if (ours.truncated || inexpressible) {
      expect([...ours.authorities, ...ours.additionals]).toEqual([]);
      expect(comparable(ours.answers)).toEqual(comparable(original.answers.slice(0, edns ? 0 : ours.answers.length)));
      if (ours.truncated) outcomes.add('truncated');
      return;
    }
    expect(comparable(ours.answers)).toEqual(comparable(original.answers));
    const keptNs = ours.additionals.length > 0 || ours.authorities.some(isNs);
    expect(comparable(ours.authorities)).toEqual(
      comparable(original.authorities.filter((each) => keptNs || !isNs(each))),
    );
    if (ours.additionals.length > 0) expect(comparable(ours.additionals)).toEqual(comparable(original.additionals));
    outcomes.add(ours.additionals.length < original.additionals.length ? 'trimmed' : 'whole');
  });
  fc.assert(property, { seed: 6891, numRuns: 300 });
  expect([...outcomes].sort()).toEqual(['trimmed', 'truncated', 'whole']);
});

test('a damaged reply that the walk accepts still becomes a sound one', () => {
  const accepted = damagedMessage.filter((received) => {
    const { fault, questionCount, hasOpt, hasWellFormedOpt } = walk(received);
    return !fault && questionCount === 1 && (!hasOpt || hasWellFormedOpt);
  });
  const property = fc.property(accepted, clientOpt, (received, edns) => {
    const sent = passOn(received, edns);
    fc.pre(sent !== undefined);
    expect(walk(sent)).toMatchObject({ fault: undefined, end: sent.length, optCount: edns ? 1 : 0 });
  });
  fc.assert(property, { seed: 6891, numRuns: 300 });
});

test.each([
  ['udp', {}, 0],
  ['udp', undefined, 2],
  ['tcp', {}, 2],
])(
  'over %s and with the OPT %j, a reply that the upstream truncated keeps %i whole answers',
  (transport, edns, count) => {
    const cut = reply(query(), { flags: FLAG.TC, answers: [address(), address(), address()] }).subarray(0, -3);
    const { truncated, answers } = read(passOn(cut, edns, transport));
    expect([truncated, answers.length]).toEqual([true, count]);
  },
);
