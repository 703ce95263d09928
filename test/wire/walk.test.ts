import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { nameText } from '../../src/wire/name-text.js';
import { NO_OPTION } from '../../src/wire/opt.js';
import { walk } from '../../src/wire/walk.js';
import { damagedMessage, soundReply } from '../support/generated-messages.js';
import {
  BINARY_LABEL,
  QNAME,
  TYPE,
  address,
  bytes,
  hex,
  labels,
  message,
  name,
  opt,
  option,
  pointer,
  query,
  question,
  read,
  record,
  u16,
} from '../support/messages.js';

const SEEDED = { seed: 6891, numRuns: 1000 };
const BINARY_NAME = bytes(BINARY_LABEL, name('example'));
/** Where the records of `query('a')` start, and the RDATA of a first one whose owner is the root. */
const RECORDS = 19;
const RDATA = RECORDS + 11;
const OPAQUE = 65280;

const withAnswers = (...answers) => query('a', { answers });
const faultOf = (source) => walk(source).fault?.kind;

describe('offsets', () => {
  test('mark the question, the sections, the OPT and the trailing bytes', () => {
    const source = query('a', { answers: [address()], edns: { options: [option(3)] }, trailing: 'xyz' });
    expect(walk(source)).toMatchObject({
      questionEnd: 19,
      recordsStart: 19,
      additionalStart: 35,
      optStart: 35,
      optFields: 36,
      optEnd: 50,
      end: 50,
      fault: undefined,
    });
  });

  test('a bare header is sound', () => {
    expect(walk(message())).toMatchObject({ questionEnd: 0, end: 12, qtype: 0, hasOpt: false, fault: undefined });
  });

  test('agree with dns-packet on sound messages', () => {
    const property = fc.property(soundReply, (source) => {
      const { id, rcode, questions, optCount, edns } = read(source);
      const walked = walk(source);
      expect(walked).toMatchObject({ id, rcode, optCount, end: source.length, fault: undefined });
      expect(walked).toMatchObject({ hasStrayPointer: false, hasWellFormedOpt: optCount === 1 });
      expect(walked).toMatchObject({ advertisedSize: edns?.size ?? 0, ednsVersion: edns?.version ?? 0 });
      expect(walked.dnssecOk).toBe(edns?.dnssecOk ?? false);
      expect(walked.optionCodes()).toEqual(edns?.options.map(({ code }) => code) ?? []);
      expect(nameText(source, 12)).toBe(questions[0].name.replace(/\.?$/, '.'));
    });
    fc.assert(property, SEEDED);
  });

  test('stay within any bytes, and either reach an end or come with a fault', () => {
    const property = fc.property(damagedMessage, (source) => {
      const { questionEnd, recordsStart, additionalStart, optEnd, end, fault } = walk(source);
      const furthest = Math.max(questionEnd, recordsStart, additionalStart, optEnd, end, fault?.at ?? 0);
      return furthest <= source.length && (end > 0 || fault !== undefined);
    });
    fc.assert(property, { ...SEEDED, numRuns: 5000 });
  });

  test('do not depend on the message that was walked before', () => {
    const property = fc.property(damagedMessage, damagedMessage, (source, other) => {
      const first = walk(source);
      walk(other);
      expect(walk(source)).toEqual(first);
    });
    fc.assert(property, SEEDED);
  });
});

describe('a message that is cut short', () => {
  test('is a fault at every length', () => {
    const whole = query('a', { answers: [record(QNAME, TYPE.MX, bytes(u16(1), name('mx')))], edns: {} });
    for (let length = 12; length < whole.length; length++) {
      expect(walk(whole.subarray(0, length)).fault).toMatchObject({ kind: 'cut_short', at: length });
    }
  });

  test('includes a header whose counts promise more', () => {
    expect(faultOf(message({ counts: [65535, 65535, 65535, 65535] }))).toBe('cut_short');
  });

  test('includes a name that runs out of its RDATA', () => {
    expect(faultOf(withAnswers(record('.', TYPE.NS, labels('ns')), record('.', OPAQUE, [])))).toBe('cut_short');
  });

  test('still shows a binary label in the part that is there', () => {
    expect(faultOf(withAnswers(record('.', TYPE.NS, BINARY_NAME)).subarray(0, -3))).toBe('binary_label');
  });
});

describe('labels', () => {
  test('a binary label spoils the question, but the OPT is still found', () => {
    const walked = walk(query(bytes(labels('a'), BINARY_NAME), { edns: { size: 1410 } }));
    expect(walked).toMatchObject({ questionEnd: 0, advertisedSize: 1410 });
    expect(walked.fault).toEqual({ kind: 'binary_label', at: 14, within: 12 });
  });

  test('a count of 0 is stepped over as 256 bits', () => {
    expect(walk(query(bytes([0x41, 0], Buffer.alloc(32, 0xff), [0]), { edns: {} })).hasWellFormedOpt).toBe(true);
  });

  test.each([0x40, 0x42, 0x7f, 0x80, 0xbf])('the label type %i is a fault', (first) => {
    expect(walk(query(bytes([first, 0]))).fault).toEqual({ kind: 'label_type', at: 12, within: 12 });
  });

  test('the content of labels, other RDATA and options is never taken for a label', () => {
    const source = query(bytes([4], BINARY_LABEL, [0]), {
      answers: [record(QNAME, TYPE.TXT, BINARY_NAME), record(QNAME, TYPE.A, BINARY_LABEL)],
      edns: { options: [option(65001, BINARY_NAME)] },
    });
    expect(faultOf(source)).toBeUndefined();
  });

  test('a binary label outranks an earlier fault', () => {
    expect(faultOf(withAnswers(record(pointer(999), OPAQUE, []), record(BINARY_NAME, OPAQUE, [])))).toBe(
      'binary_label',
    );
  });

  test('a name may have 255 bytes and no more, with or without a pointer', () => {
    const long = (size) => 'abc.'.repeat(62) + 'x'.repeat(size - 250);
    const extended = (size) => query(long(size - 2), { answers: [record(bytes(labels('x'), QNAME), OPAQUE, [])] });
    expect([query(long(255)), extended(255)].map(faultOf)).toEqual([undefined, undefined]);
    expect([query(long(256)), extended(256)].map(faultOf)).toEqual(['name_too_long', 'name_too_long']);
  });
});

describe('pointers', () => {
  test.each([
    ['to itself', pointer(RECORDS)],
    ['forwards', pointer(RECORDS + 2)],
    ['beyond the end', pointer(0x3fff)],
    ['into the header', pointer(11)],
    ['to the start of its own labels', bytes(labels('x'), pointer(RECORDS))],
    ['into its own labels', bytes([1, 0], pointer(RECORDS + 1))],
  ])('one that leads %s is a fault', (_, owner) => {
    expect(faultOf(withAnswers(record(owner, OPAQUE, [])))).toBe('bad_pointer');
  });

  test('a loop that is reached through a sound pointer is a fault', () => {
    const loop = record('.', OPAQUE, bytes(labels('x'), pointer(RDATA)));
    expect(faultOf(withAnswers(loop, record(pointer(RDATA), OPAQUE, [])))).toBe('bad_pointer');
  });

  test('one into opaque RDATA is followed, and noted as stray', () => {
    const leadingTo = (target) => walk(withAnswers(record('.', OPAQUE, target), record(pointer(RDATA), OPAQUE, [])));
    expect(leadingTo(name('x'))).toMatchObject({ fault: undefined, hasStrayPointer: true });
    expect(leadingTo(BINARY_NAME).fault).toMatchObject({ kind: 'binary_label', at: RDATA });
  });

  test('a chain of thousands, used by thousands of names, is read once', () => {
    const chain = Array.from({ length: 8000 }, (_, i) => pointer(i === 0 ? 12 : RDATA + 2 * (i - 1)));
    const users = Array(4000).fill(record(pointer(RDATA + 2 * 7999), OPAQUE, []));
    const source = withAnswers(record('.', OPAQUE, bytes(...chain)), ...users);
    let reads = 0;
    const counting = new Proxy(source, { get: (target, key) => (reads++, target[key]) });
    expect(walk(counting).fault).toBeUndefined();
    expect(reads).toBeLessThan(5 * source.length);
  });
});

describe('names in RDATA', () => {
  const fixed = (size) => Buffer.alloc(size, 0x41);
  const first = name('first');
  const BEFORE_LAST_NAME = [
    ...Object.entries({ NS: 2, MD: 3, MF: 4, CNAME: 5, MB: 7, MG: 8, MR: 9, PTR: 12, 'NSAP-PTR': 23, NXT: 30 }),
    ...Object.entries({ DNAME: 39, NSEC: 47, TKEY: 249, TSIG: 250 }),
    ...Object.entries({ SOA: 6, MINFO: 14, RP: 17, TALINK: 58 }).map((entry) => [...entry, first]),
    ...Object.entries({ MX: 15, AFSDB: 18, RT: 21, KX: 36, SVCB: 64, HTTPS: 65, LP: 107 }).map((x) => [...x, fixed(2)]),
    ['SIG', 24, fixed(18)],
    ['RRSIG', 46, fixed(18)],
    ['PX', 26, bytes(fixed(2), first)],
    ['SRV', 33, fixed(6)],
    ['NAPTR', 35, bytes(fixed(4), [1], 'A', [0], [2], 'AA')],
    ['A6', 38, bytes([60], fixed(9))],
    ['IPSECKEY', 45, hex('41 03 41')],
    ['HIP', 55, bytes(hex('02 41 0003'), fixed(5), first, first)],
    ['DSYNC', 66, fixed(5)],
    ['AMTRELAY', 260, hex('41 83')],
  ].map(([mnemonic, type, before = []]) => [mnemonic, type, before]);

  test.each(BEFORE_LAST_NAME)('are checked in %s, unless it is empty', (_, type, before) => {
    const ending = (last) => walk(withAnswers(record('.', type, bytes(before, last)))).fault;
    expect(ending(name('example'))).toBeUndefined();
    expect(ending(BINARY_NAME)).toMatchObject({ kind: 'binary_label', at: RDATA + before.length });
    expect(faultOf(withAnswers(record('.', type, [])))).toBeUndefined();
  });

  test.each([
    ['the numbers of an SOA', 6, bytes(first, first, fixed(20))],
    ['the signature of an RRSIG', 46, bytes(fixed(18), first, fixed(64))],
    ['an A6 that is a whole address', 38, bytes([0], fixed(16))],
    ['an IPSECKEY whose gateway is an address', 45, bytes(hex('0a 01 02'), fixed(8))],
    ['a HIP without servers', 55, bytes(hex('02 41 0003'), fixed(5))],
  ])('are not sought in %s', (_, type, rdata) => {
    expect(faultOf(withAnswers(record('.', type, rdata)))).toBeUndefined();
  });
});

describe('the OPT', () => {
  test.each([
    ['is there twice', query('a', { additionals: [opt(), opt()] })],
    ['is among the answers', withAnswers(opt())],
    ['has an owner', query('a', { edns: { owner: 'a' } })],
    ['has an option that overruns it', query('a', { edns: { options: [hex('000a 0008 00')] } })],
    ['ends in half an option header', query('a', { edns: { options: [option(3), hex('00')] } })],
    ['is cut short', query('a', { edns: {} }).subarray(0, -1)],
  ])('is seen but not sound when it %s', (_, source) => {
    expect(walk(source)).toMatchObject({ hasOpt: true, hasWellFormedOpt: false });
  });

  test('counts a size below 512 as 512', () => {
    expect(walk(query('a', { edns: { size: 100 } }))).toMatchObject({ advertisedSize: 100, udpSize: 512 });
  });

  test('yields the first whole option of a code', () => {
    const walked = walk(query('a', { edns: { options: [option(3), option(10, 'x'), option(10), hex('000c 0009')] } }));
    expect([walked.findOption(10), walked.findOption(12)]).toEqual([RDATA + 4, NO_OPTION]);
  });
});

describe('a signature', () => {
  const tsig = record('key', TYPE.TSIG, bytes(name('hmac-sha256'), Buffer.alloc(16)));
  const sig = (covered) => record('.', TYPE.SIG, bytes(u16(covered), Buffer.alloc(16), name('key')));

  test.each([
    ['a final TSIG', true, { additionals: [opt(), tsig] }],
    ['a final SIG(0)', true, { additionals: [sig(0)] }],
    ['a SIG of an RRset', false, { additionals: [sig(1)] }],
    ['a TSIG that is not last', false, { additionals: [tsig, opt()] }],
    ['a TSIG among the answers', false, { answers: [tsig] }],
  ])('%s counts as one: %s', (_, signed, fields) => expect(walk(query('a', fields)).signed).toBe(signed));
});

describe('questions', () => {
  const same = (a, b) => walk(a).asksSameAs(walk(b));

  test('are the same in any ASCII letter case, and only in that', () => {
    expect(same(query('WwW.example'), query('www.EXAMPLE'))).toBe(true);
    expect(same(query('\xc9'), query('\xe9'))).toBe(false);
    expect(same(query('['), query('{'))).toBe(false);
  });

  test('differ by type and class, even where those look like letters', () => {
    expect(same(query('a', { type: 0x41 }), query('a', { type: 0x61 }))).toBe(false);
    expect(same(query('a'), message({ questions: [question('a', TYPE.A, 3)] }))).toBe(false);
    expect(same(message(), message())).toBe(false);
  });

  test('ask for a transfer only in a QUERY', () => {
    const transfers = [{ type: TYPE.AXFR }, { type: TYPE.IXFR }, { type: TYPE.AXFR, opcode: 5 }, {}];
    expect(transfers.map((fields) => walk(query('a', fields)).isTransfer)).toEqual([true, true, false, false]);
  });
});
