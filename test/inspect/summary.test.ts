import { describe, expect, test } from 'vitest';
import { summaryText } from '../../src/inspect/summary/summary-text.js';
import { Summariser } from '../../src/inspect/summary/summary.js';
import { readCapture } from '../capture/fixture.js';
import { datagram, fragments, pcap, segment, type PacketFields, type Timed } from '../support/capture.js';
import { BINARY_LABEL, FLAG, OPTION, RCODE } from '../support/messages.js';
import { address, bytes, filler, frame, name, option, query, reply } from '../support/messages.js';

const SERVER = { upstream: '192.0.2.53:53' };
const CLIENT = { client: '192.0.2.1' };
const COOKIE = { options: [option(OPTION.COOKIE, Buffer.alloc(8))] };
const SOUND = { answers: [address()], edns: {} };
const LARGE = { answers: [filler(2000)], edns: {} };
const TRUNCATED = { flags: FLAG.TC, edns: {} };

function summarise(packets: Timed[], fields = {}) {
  const { found, reader } = readCapture(pcap(packets, fields));
  const summariser = new Summariser();
  for (const message of found) summariser.add(message);
  return summariser.finish(reader.decoder.packets);
}

let nextId = 0;

/** A query with this OPT, if any, and a reply with these fields, if any. */
function exchange(owner, edns, replied?, fields: PacketFields = {}): Buffer[] {
  const asked = query(owner, { id: nextId++, edns });
  return [datagram(asked, fields), ...(replied ? [datagram(reply(asked, replied), { ...fields, back: true })] : [])];
}

function overTcp(owner, replied): Buffer[] {
  const asked = query(owner, { id: nextId++, edns: {} });
  const ports: [number, number] = [41_000 + nextId, 53];
  return [segment(frame(asked), { ports }), segment(frame(reply(asked, replied)), { ports, back: true })];
}

const each = (count, packets) => Array.from({ length: count }, (_, i) => packets(`n${i}.example`, i)).flat();
const at = (time, [first, ...rest]: Buffer[]): Timed[] => [[time, first], ...rest];
/** The capture goes on, at another server, for long enough to show that nothing else comes. */
const findingsOf = (packets, fields?) =>
  summarise([...packets, ...at(25, exchange('end.example', {}, SOUND, { server: 54 }))], fields).findings;

/** The same query again, a second after each reply. */
const resent = (replied) => (owner, i) => {
  const packets = exchange(owner, { size: 4096 }, replied);
  return [...at(2 * i, packets), ...at(2 * i + 1, packets)];
};

describe('names the culprit', () => {
  test.each([
    ['no_edns', SERVER, [...exchange('a', {}, { rcode: RCODE.FORMERR }), ...exchange('a', undefined, {})]],
    [
      'no_edns',
      SERVER,
      each(3, (n, i) => [...at(7 * i, exchange(n, {})), ...at(7 * i + 1, exchange(n, undefined, {}))]),
    ],
    ['no_options', SERVER, [...exchange('a', COOKIE, { rcode: RCODE.FORMERR, edns: {} }), ...exchange('a', {}, SOUND)]],
    ['no_options', SERVER, each(3, (n) => [...exchange(n, COOKIE), ...exchange(n, {}, SOUND)])],
    [
      'black_hole',
      { ...SERVER, example: { name: 'n0.example.', size: 2039 } },
      each(3, (n) => [...exchange(n, { size: 4096 }), ...exchange(n, {}, TRUNCATED), ...overTcp(n, LARGE)]),
    ],
    ['udp_blocked', SERVER, each(3, (n) => [...exchange(n, {}), ...overTcp(n, SOUND)])],
    ['oversize', SERVER, exchange('a', {}, LARGE)],
    ['failing', SERVER, each(5, (n) => exchange(n, {}, { rcode: RCODE.REFUSED, edns: {} }))],
    ['down', SERVER, each(3, (n) => exchange(n, {}))],
    ['binary_label', CLIENT, exchange(bytes(BINARY_LABEL, name('example')), {})],
    ['no_tcp_retry', CLIENT, each(5, (n) => exchange(n, {}, TRUNCATED))],
    ['replies_lost', CLIENT, each(3, resent(LARGE))],
  ])('of %s (%#)', (kind, culprit, packets) => {
    expect(findingsOf(packets)).toMatchObject([{ kind, ...culprit, advice: expect.any(String) }]);
  });
});

describe('finds nothing in', () => {
  const badCookie = { options: [option(OPTION.COOKIE, [1])] };
  test.each([
    ['TC that TCP follows', each(9, (n) => [...exchange(n, {}, TRUNCATED), ...overTcp(n, LARGE)])],
    ['ordinary loss', each(9, (n) => [...exchange(n, COOKIE), ...exchange(n, COOKIE, SOUND)])],
    ['one broken name', each(9, () => exchange('broken', {}, { rcode: RCODE.SERVFAIL, edns: {} }))],
    ['FORMERR to a faulty cookie', each(9, (n) => exchange(n, badCookie, { rcode: RCODE.FORMERR, edns: {} }))],
    ['resends after small replies too', [...each(3, resent(LARGE)), ...resent(SOUND)('small', 4)]],
    ['packets seen on two interfaces', each(9, (n) => exchange(n, { size: 4096 }, LARGE)).flatMap((p) => [p, p])],
    [
      'a filter that keeps only first fragments',
      each(9, (n) => {
        const asked = query(n, { edns: { size: 4096 } });
        return [datagram(asked), fragments(reply(asked, LARGE), 1480, { back: true })[0]];
      }),
    ],
  ])('%s', (_, packets) => expect(findingsOf(packets)).toEqual([]));

  test('a short snap length, which hides the OPT', () => {
    const packets = each(9, (n) => exchange(n, { size: 4096 }, LARGE));
    expect(findingsOf(packets, { snapLength: 60 })).toEqual([]);
  });

  test('a capture of one direction', () => {
    expect(summarise(each(9, (n, i) => at(i, exchange(n, {})))).findings).toEqual([]);
  });
});

test('counts messages by size, RCODE and advertised size', () => {
  const summary = summarise([
    ...exchange('small', undefined, { rcode: RCODE.NXDOMAIN }),
    ...exchange('large', { size: 4096 }, LARGE),
    ...overTcp('large', LARGE),
    datagram(query().subarray(0, 20)),
  ]);
  expect(summary).toMatchObject({
    packets: 7,
    queries: 4,
    replies: 3,
    malformed: 1,
    advertised: { none: 1, 1232: 1, 4096: 1 },
    rcodes: { NOERROR: 2, NXDOMAIN: 1 },
    largestUdpReply: { name: 'large.', size: 2034 },
  });
  expect(summaryText(summary)).toMatch(/up to 512 +4 +1 +0\n.*up to 4096 +0 +1 +1\n.*No findings\./s);
});

describe('unanswered queries count', () => {
  const lone = fragments(reply(query('lone'), LARGE), 1480, { back: true, server: 55 })[0];
  const behindGap = [
    segment(Buffer.alloc(0), { server: 55, back: true, syn: true }),
    segment(frame(reply(query('held'))), { server: 55, back: true, at: 500 }),
  ];
  const lost = each(3, (n) => exchange(n, {}));
  const sound = (time) => at(time, exchange('sound', {}, SOUND, { server: 54 }));

  test.each([
    ['a lone fragment is given up at the end', [lone, ...at(10, lost), ...sound(13)]],
    ['a lone fragment is given up after 30 seconds', [lone, ...at(29, lost), ...sound(33), ...sound(40)]],
    ['a message waits behind a gap', [...at(0, behindGap), ...at(10, lost), ...sound(13)]],
    ['an earlier capture is appended', [...at(100, lost), ...sound(103), ...sound(0)]],
  ])('though %s', (_, packets) => {
    expect(summarise(packets)).toMatchObject({ unanswered: 3, findings: [{ kind: 'down', ...SERVER }] });
  });
});

describe('with each packet seen on two interfaces', () => {
  const twice = (packets) => packets.flatMap((packet) => [packet, packet]);
  const refused = each(5, (n) => exchange(n, {}, { rcode: RCODE.REFUSED, edns: {} }));

  test('a failing server is named', () => {
    expect(findingsOf(twice(refused))).toMatchObject([{ kind: 'failing', count: 5, ...SERVER }]);
  });

  test('a reply whose query is missing still speaks for the server', () => {
    expect(findingsOf(twice([...refused, exchange('sound', {}, SOUND)[1]]))).toEqual([]);
  });
});
