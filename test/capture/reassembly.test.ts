import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Decoder } from '../../src/capture/decoder.js';
import { LINK, datagram, fragments, ipv4, ipv6, pcap, segment, segments } from '../support/capture.js';
import { bytes, filler, frame, hex, query, reply } from '../support/messages.js';
import { readCapture } from './fixture.js';

const QUERY = query();
const large = (size, id = 1) => reply(query('www.example', { id }), { answers: [filler(size)] });
const LARGE = large(3000);
const read = (packets) => readCapture(pcap(packets));
/** All of the packets in any order, and some of them twice. */
const jumbled = (packets) =>
  fc.subarray(packets).chain((again) => {
    const all = [...packets, ...again];
    return fc.shuffledSubarray(all, { minLength: all.length });
  });

describe('fragments', () => {
  test.each([ipv4, ipv6])('are put together in any order (%#)', (ip) => {
    const property = fc.property(jumbled(fragments(LARGE, 800, {}, ip)), (packets) => {
      const { messages } = read(packets);
      expect([[LARGE], [LARGE, LARGE]]).toContainEqual(messages);
    });
    fc.assert(property, { seed: 791, numRuns: 50 });
  });

  test('of datagrams that cross stay apart', () => {
    const [a, b] = [1, 2].map((id) => fragments(large(2000, id), 1480, { id }));
    expect(read([a[0], b[0], b[1], a[1]]).messages).toEqual([large(2000, 2), large(2000, 1)]);
  });

  test('give the start of a datagram whose rest never came', () => {
    const [first, , last] = fragments(LARGE, 1480);
    const { found, messages } = read([first, last]);
    expect(found).toMatchObject([{ size: LARGE.length, shortfall: 'fragments' }]);
    expect(messages).toEqual([LARGE.subarray(0, 1472)]);
  });

  test('are not mixed with those of a later datagram with the same ID', () => {
    const [old, later] = [fragments(large(2000, 1), 1480), fragments(large(2000, 2), 1480)];
    expect(read([old[0], ...later]).messages).toEqual([large(2000, 1).subarray(0, 1472), large(2000, 2)]);
    expect(read([old[0], [60, later[1]]]).found).toMatchObject([{ shortfall: 'fragments' }]);
  });
});

describe('TCP', () => {
  const MESSAGES = [large(700, 1), QUERY, large(1500, 2), large(100, 3)];
  const STREAM = bytes(...MESSAGES.map(frame));
  const syn = (fields = {}) => segment(bytes(), { ...fields, syn: true });

  test('gives each message once, however the segments are cut, ordered and repeated', () => {
    const first = 2 ** 32 - 500;
    const packets = fc.integer({ min: 20, max: 1500 }).chain((size) => jumbled(segments(STREAM, size, { first })));
    const property = fc.property(packets, (all) => {
      expect(read([syn({ first }), ...all]).messages).toEqual(MESSAGES);
    });
    fc.assert(property, { seed: 9293, numRuns: 60 });
  });

  test('makes up no message, whichever segments are missing', () => {
    const packets = fc.integer({ min: 20, max: 900 }).chain((size) => fc.subarray([syn(), ...segments(STREAM, size)]));
    const property = fc.property(packets, (some) => {
      for (const { bytes: part, size, shortfall } of read(some).found) {
        const sent = MESSAGES.find(({ length }) => length === size);
        expect(bytes(part)).toEqual(shortfall ? sent?.subarray(0, part.length) : sent);
      }
    });
    fc.assert(property, { seed: 7766, numRuns: 100 });
  });

  test('finds the next message after a late start or a gap', () => {
    const all = segments(STREAM, 300);
    expect(read(all.slice(1)).messages).toEqual(MESSAGES.slice(1));
    const { found } = read([syn(), ...all.filter((_, i) => i !== 4)]);
    expect(found.map(({ shortfall }) => shortfall)).toEqual([undefined, undefined, 'segments', undefined]);
  });

  test('shows a faulty message in a connection that was seen to open', () => {
    const faulty = QUERY.subarray(0, 20);
    expect(read([syn(), segment(bytes(frame(faulty), frame(QUERY)))]).messages).toEqual([faulty, QUERY]);
  });

  test('tells a new connection on the same ports', () => {
    const connection = (first) => [syn({ first }), segment(frame(QUERY), { first })];
    expect(read([...connection(5000), ...connection(4000)]).messages).toEqual([QUERY, QUERY]);
  });

  test('passes over a PROXY header', () => {
    const header = 'PROXY TCP4 192.0.2.7 192.0.2.53 50000 53\r\n';
    expect(read([syn(), segment(bytes(header, frame(QUERY)))]).messages).toEqual([QUERY]);
  });

  test.each([
    [53, bytes(hex('1603 0300 7a02'), Buffer.alloc(6000, 0xa7))],
    [80, bytes('GET / HTTP/1.1\r\nHost: www.example\r\n\r\n'.repeat(600))],
  ])('does not take TLS or HTTP on port %i for DNS', (port, stream) => {
    const fields = { ports: [40_000, port] as [number, number] };
    expect(read([syn(fields), ...segments(stream, 1448, fields)]).messages).toEqual([]);
  });
});

test.each([
  ['first fragments', 4096, (i) => fragments(QUERY, 24, { id: i })[0]],
  ['first segments', 16_384, (i) => segment(frame(QUERY).subarray(0, 30), { ports: [2000 + i, 53], syn: true })],
])('keeps a bounded number of %s, and gives up the oldest', (_, limit, packet) => {
  const decoder = new Decoder();
  const push = (packetBytes) => decoder.push({ bytes: packetBytes, linkType: LINK.RAW, time: 0 }).length;
  let givenUp = 0;
  for (let i = 0; i < limit + 1000; i++) givenUp += push(packet(i));
  expect(push(datagram(QUERY))).toBe(1);
  const kept = decoder.end().length;
  expect(kept).toBeLessThanOrEqual(limit);
  expect(givenUp + kept).toBe(limit + 1000);
});
