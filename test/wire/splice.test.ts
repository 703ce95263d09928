import fc from 'fast-check';
import { expect, test } from 'vitest';
import { contentsOf } from '../../src/inspect/contents.js';
import { withoutOpt } from '../../src/wire/splice.js';
import { MAX_TTL, ageTtls, smallestTtl } from '../../src/wire/ttl.js';
import { walk } from '../../src/wire/walk.js';
import { damagedMessage, soundReply } from '../support/generated-messages.js';
import {
  QNAME,
  TYPE,
  address,
  bytes,
  labels,
  name,
  opt,
  option,
  pointer,
  query,
  read,
  record,
  reply,
} from '../support/messages.js';

const SEEDED = { seed: 1035, numRuns: 1000 };
const ASKED = query('a');
const OPAQUE = 65280;

const strip = (source) => withoutOpt(walk(bytes(source)));

function recordsOf(source) {
  const { id, flags, questions, answers, authorities, additionals } = read(source);
  return { id, flags, questions, answers, authorities, additionals };
}

test('a final OPT and trailing bytes are cut off, and the rest stays byte for byte', () => {
  const answers = [address(), record(QNAME, TYPE.NS, bytes(labels('ns'), QNAME))];
  expect(bytes(strip(reply(ASKED, { answers, edns: {}, trailing: 'xx' })))).toEqual(reply(ASKED, { answers }));
});

test('every record survives wherever the OPT is, and the reply does not grow', () => {
  const property = fc.property(soundReply, (source) => {
    const stripped = strip(source);
    expect(recordsOf(stripped)).toEqual(recordsOf(source));
    expect(walk(stripped)).toMatchObject({ hasOpt: false, end: stripped.length, fault: undefined });
    expect(stripped.length).toBeLessThanOrEqual(source.length);
  });
  fc.assert(property, SEEDED);
});

test('a name survives that a pointer found inside the OPT', () => {
  const additionals = [opt({ options: [option(65001, name('hidden'))] }), address('192.0.2.1', { owner: pointer(34) })];
  expect(read(strip(reply(ASKED, { additionals }))).additionals).toMatchObject([{ name: 'hidden' }]);
});

test('a name survives a change to the TTL that a pointer found it in', () => {
  const answers = [address('192.0.2.1', { ttl: 0x02787900 }), address('192.0.2.2', { owner: pointer(25) })];
  const stripped = strip(reply(ASKED, { answers }));
  ageTtls(stripped, ASKED.length, stripped.length, MAX_TTL, 60);
  expect(read(stripped).answers).toMatchObject([{ ttl: 60 }, { name: 'xy', ttl: 60 }]);
});

test('a name survives whose pointer leads to a label that runs on over the pointer itself', () => {
  // The last byte of the RDATA reads as a label of 3 bytes: the pointer and the type's first byte. The root follows.
  const answers = [record('.', OPAQUE, [3]), record(pointer(30), 0x6100, [])];
  const source = reply(ASKED, { answers, edns: {} });
  expect(contentsOf(walk(strip(source))).answer).toEqual(contentsOf(walk(source)).answer);
});

test('whatever the walk accepts keeps its names, and is left without stray pointers', () => {
  const owners = (source) => {
    const { question, answer, authority, additional } = contentsOf(walk(source));
    const isDecoded = (data) => !data?.startsWith('\\#');
    return [question, answer, authority, additional].flat().map(({ name, data }) => [name, isDecoded(data) && data]);
  };
  const accepted = damagedMessage.filter((source) => {
    const { fault, questionCount, hasOpt, hasWellFormedOpt } = walk(source);
    return !fault && questionCount === 1 && hasOpt === hasWellFormedOpt;
  });
  const property = fc.property(accepted, (source) => {
    const stripped = strip(source);
    expect(walk(stripped)).toMatchObject({ fault: undefined, hasOpt: false, hasStrayPointer: false });
    expect(owners(stripped)).toEqual(owners(source));
  });
  fc.assert(property, SEEDED);
});

test('a chain of pointers is flattened, so that reading each owner does not follow it again', () => {
  const owners = Array.from({ length: 500 }, (_, i) => (i === 0 ? QNAME : pointer(ASKED.length + 16 * (i - 1))));
  const answers = owners.map((owner) => address('192.0.2.1', { owner }));
  const flat = reply(ASKED, { answers: owners.map(() => address('192.0.2.1')) });
  expect(Buffer.from(strip(reply(ASKED, { answers }))).equals(flat)).toBe(true);
});

test('a reply is given up if writing out its stray names would overfill a message', () => {
  const long = name('abc.'.repeat(60));
  const users = Array(400).fill(record(pointer(30), OPAQUE, []));
  // Behind the reach of pointers, no name that is written out can be shared.
  const answers = [record('.', OPAQUE, bytes(long, Buffer.alloc(17_000))), ...users];
  expect(strip(reply(ASKED, { answers }))).toBeUndefined();
});

test('the smallest TTL leaves the OPT aside, and is 0 without records or with the top bit set', () => {
  const smallest = (...ttls) => {
    const source = reply(ASKED, { answers: ttls.map((ttl) => address('192.0.2.1', { ttl })), edns: {} });
    return smallestTtl(source, ASKED.length, source.length);
  };
  expect([smallest(300, 20, 60), smallest(), smallest(300, 2 ** 31)]).toEqual([20, 0, 0]);
});

test('TTLs count down to their floor', () => {
  const source = reply(ASKED, { answers: [5, 100, 9000].map((ttl) => address('192.0.2.1', { ttl })) });
  ageTtls(source, ASKED.length, source.length, 10, 1);
  expect(read(source).answers.map(({ ttl }) => ttl)).toEqual([1, 90, 8990]);
});
