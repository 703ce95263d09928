import { describe, expect, test } from 'vitest';
import { CLIENTS } from '../support/client.js';
import {
  BINARY_LABEL,
  FLAG,
  OPTION,
  QNAME,
  RCODE,
  TYPE,
  address,
  bytes,
  filler,
  name,
  opt,
  option,
} from '../support/messages.js';
import { pointer, query, questionOf, read, record, reply, u16 } from '../support/messages.js';
import { ALL_LISTENERS } from '../support/proxy.js';
import { errorCodes, forwarder, large, modern, optionIn } from './fixture.js';

const { AA, AD, CD, QR, RA, RD, Z } = FLAG;
/** Header, the question www.example, and an OPT. */
const FRAME = 12 + 17 + 11;
const addresses = (count: number, owner?: string) =>
  Array.from({ length: count }, (_, i) => address(`192.0.2.${i}`, { owner }));

describe('the OPT', () => {
  test('each leg has its own size, flags and options', async () => {
    const theirs = { size: 4000, flags: 0x20, options: [option(65002, 'up'), option(OPTION.NSID, 'id')] };
    const { upstream, lookUp } = await forwarder(modern({ edns: theirs }), { edns: { udpSize: 1400 } });
    const { edns } = await lookUp('a', { edns: { size: 3000, dnssecOk: true, flags: 0x40, options: [option(65001)] } });
    expect(edns).toMatchObject({ size: 1400, version: 0, dnssecOk: true, flags: 0, options: [] });
    const sent = read(upstream.seen[0].bytes).edns;
    expect(sent).toMatchObject({ size: 1232, version: 0, dnssecOk: true, flags: 0, options: [{ code: 10 }] });
  });

  test('a reply has an OPT exactly when the query had one', async () => {
    const { upstream, lookUp } = await forwarder();
    for (const edns of [undefined, {}, undefined]) expect((await lookUp('a', { edns })).optCount).toBe(edns ? 1 : 0);
    expect(upstream.seen.map((seen) => read(seen.bytes).optCount)).toEqual([1]);
  });

  test('a higher version gets BADVERS with version 0', async () => {
    const { upstream, lookUp } = await forwarder();
    const got = await lookUp('a', { edns: { version: 1, dnssecOk: true, options: [[0, 1, 0, 9]] } });
    expect(got).toMatchObject({ rcode: RCODE.BADVERS, questions: [{ name: 'a' }], answers: [] });
    expect([got.edns, upstream.seen]).toMatchObject([{ version: 0, dnssecOk: true }, []]);
  });

  test('a malformed OPT gets FORMERR with the question and an OPT', async () => {
    const { upstream, lookUp } = await forwarder();
    for (const fields of [
      { additionals: [opt(), opt()] },
      { additionals: [opt({ owner: 'a' })] },
      { additionals: [opt({ options: [[0xfd, 0xe9, 0, 9, 1]] })] },
      { additionals: [opt({ options: [[0]] })] },
      { answers: [opt()] },
    ]) {
      const got = await lookUp('a', { edns: undefined, ...fields });
      expect(got).toMatchObject({ rcode: RCODE.FORMERR, optCount: 1, questions: [{ name: 'a' }] });
    }
    expect(upstream.seen).toEqual([]);
  });

  test('an OPT is found anywhere in the additional section, and names after it stay right', async () => {
    const { lookUp } = await forwarder((asked) => {
      const head = reply(asked, { answers: [address()], additionals: [opt()] });
      const glue = [address('192.0.2.2', { owner: 'ns.other' }), address('192.0.2.3', { owner: pointer(head.length) })];
      return reply(asked, { answers: [address()], additionals: [opt(), ...glue] });
    });
    const got = await lookUp('a', { edns: undefined, additionals: [opt(), address()] });
    expect([got.optCount, ...got.additionals.map((entry) => entry.name)]).toEqual([1, 'ns.other', 'ns.other']);
  });
});

describe('the size', () => {
  test('a UDP reply fits the smaller of the two sizes, and no size counts as below 512', async () => {
    const { upstream, proxy } = await forwarder(undefined, { cache: { enabled: false } });
    for (const [size, limit] of [
      [0, 512],
      [511, 512],
      [700, 700],
      [4096, 1232],
    ]) {
      const asked = query('www.example', { edns: { size } });
      upstream.handler = modern({ answers: [filler(limit - FRAME)] });
      expect(await proxy.ask(asked)).toHaveLength(limit);
      upstream.handler = modern({ answers: [filler(limit - FRAME + 1)] });
      expect(read(await proxy.ask(asked)).truncated).toBe(true);
    }
  });

  test('a truncated reply is header, question and OPT, and TCP brings the rest', async () => {
    const { proxy } = await forwarder(modern(large(900)));
    const asked = query('www.example', { edns: { size: 600 } });
    expect(await proxy.ask(asked)).toEqual(reply(asked, { flags: FLAG.TC, edns: {} }));
    expect(read(await proxy.ask(asked, 'tcp')).answers).toHaveLength(2);
  });

  test('without EDNS a truncated reply keeps the whole answer records that fit', async () => {
    const { proxy } = await forwarder(modern({ answers: addresses(40) }));
    expect(await proxy.ask(query())).toEqual(reply(query(), { flags: FLAG.TC, answers: addresses(30) }));
  });

  test('names are compressed if that makes a reply fit, and only then', async () => {
    const answers = addresses(25, 'www.example');
    const { proxy } = await forwarder(modern({ answers }), { cache: { rotate: false } });
    expect(await proxy.ask(query())).toEqual(reply(query(), { answers: addresses(25) }));
    expect(await proxy.ask(query(), 'tcp')).toEqual(reply(query(), { answers }));
  });

  test('names in the RDATA of later types are not compressed, and keep their letter case', async () => {
    const rdataOf = {
      [TYPE.MX]: bytes(u16(1), name('WWW.example')),
      [TYPE.SRV]: bytes(Buffer.alloc(6), name('WWW.example')),
    };
    const [mx, srv] = [TYPE.MX, TYPE.SRV].map((type) => record(QNAME, type, rdataOf[type]));
    const { proxy } = await forwarder(modern({ answers: [mx, srv], additionals: [filler(600)] }));
    const answers = [record(QNAME, TYPE.MX, bytes(u16(1), QNAME)), srv];
    expect(await proxy.ask(query())).toEqual(reply(query(), { answers }));
  });

  test('name servers beside an answer go after the additional section, and the proof of a wildcard stays', async () => {
    const servers = Array.from({ length: 8 }, (_, i) => record('example', TYPE.NS, name(`ns.${String(i).repeat(50)}`)));
    const authorities = [...servers, record('a.example', 47, bytes(name('z.example'), [0, 1, 0x40]))];
    const { lookUp } = await forwarder(modern({ authorities, additionals: [filler(300)] }));
    const kept = [];
    for (const size of [1232, 700, 512]) {
      const got = await lookUp('www.example', { edns: { size } });
      kept.push([got.truncated, got.authorities.length, got.authorities.at(-1).type, got.additionals.length]);
    }
    expect(kept).toEqual([
      [false, 9, 'NSEC', 1],
      [false, 9, 'NSEC', 0],
      [false, 1, 'NSEC', 0],
    ]);
  });

  test('optional records go first, without TC', async () => {
    const { lookUp } = await forwarder(modern({ additionals: [filler(600)] }));
    expect(await lookUp('a', { edns: undefined })).toMatchObject({ truncated: false, answers: [{}], additionals: [] });
    expect((await lookUp('a')).additionals).toHaveLength(1);
  });

  test('the glue of a referral is not optional', async () => {
    const authorities = [record(QNAME, TYPE.NS, name('ns.a'))];
    const { lookUp } = await forwarder(modern({ answers: [], authorities, additionals: [filler(600)] }));
    expect((await lookUp('a', { edns: undefined })).truncated).toBe(true);
  });

  test('an answer of 65,535 bytes reaches a client over TCP', async () => {
    const { proxy } = await forwarder(modern({ answers: [filler(65535 - FRAME)] }));
    expect(await proxy.ask(query('www.example', { edns: {} }), 'tcp')).toHaveLength(65535);
  });

  test('our own queries stay under 512 bytes, whatever the client sends', async () => {
    const { upstream, lookUp } = await forwarder(undefined, { clientSubnet: { enabled: true, ipv6Prefix: 128 } });
    const longest = [63, 63, 63, 61].map((length) => 'x'.repeat(length)).join('.');
    const subnet = option(OPTION.SUBNET, bytes([0, 2, 128, 0], Buffer.alloc(16, 1)));
    await lookUp(longest, { edns: { options: [subnet, option(65001, Buffer.alloc(2000))] } });
    expect(upstream.seen[0].bytes.length).toBeLessThan(512);
  });
});

describe('the header and question', () => {
  test("compression and the client's letter case survive, and trailing bytes do not", async () => {
    const answers = [address(), address('192.0.2.2')];
    const { upstream, proxy } = await forwarder(modern({ answers, trailing: 'junk' }), { cache: { rotate: false } });
    for (const asked of [query('wWw.Example', { id: 1, trailing: 'more' }), query('WWW.examplE', { id: 2 })])
      expect(await proxy.ask(asked)).toEqual(reply(asked, { answers }));
    expect(upstream.seen.map((seen) => seen.bytes.includes('more'))).toEqual([false]);
  });

  test("the upstream gets AD and the client's RD and CD", async () => {
    const { upstream, lookUp } = await forwarder(modern({ flags: Z }));
    for (const flags of [0, RD, CD, RD | CD]) {
      expect((await lookUp('a', { flags: flags | Z | AA })).flags).toBe(QR | RA | flags);
      expect(read(upstream.seen.at(-1).bytes).flags).toBe(flags | AD);
    }
  });

  test('AA and RA are as the upstream set them, but from the cache AA stays only without RA', async () => {
    const { upstream, lookUp } = await forwarder();
    const flags = [];
    for (const set of [AA, AA | RA, RA]) {
      upstream.handler = (asked, seen) => {
        const sent = modern(large(900))(asked, seen);
        return bytes(sent.subarray(0, 2), u16(QR | RD | set), sent.subarray(4));
      };
      for (const size of [512, 1232]) flags.push((await lookUp(`n${set}`, { edns: { size } })).flags & (AA | RA));
    }
    expect(flags).toEqual([AA, AA, AA | RA, RA, RA, RA]);
  });

  test("an owner that spells the name out gets each client's letter case", async () => {
    const owners = ['www.example', bytes([3], 'www', pointer(16)), 'ns.example'];
    const { lookUp } = await forwarder(modern({ answers: owners.map((owner) => record(owner, TYPE.TXT, [0])) }));
    for (const asked of ['wWw.Example', 'WWW.examplE'])
      expect((await lookUp(asked)).answers.map((entry) => entry.name)).toEqual([asked, asked, 'ns.example']);
  });

  test('the records of an RRset leave with one TTL', async () => {
    const answers = [
      address('192.0.2.1', { ttl: 300 }),
      address('192.0.2.2', { ttl: 200, owner: 'other.example' }),
      record(QNAME, TYPE.TXT, [0], { ttl: 400 }),
      address('192.0.2.3', { ttl: 100, owner: 'WWW.example' }),
    ];
    const { lookUp } = await forwarder(modern({ answers }));
    expect((await lookUp('www.example')).answers.map(({ ttl }) => ttl)).toEqual([100, 200, 400, 100]);
  });

  test('an unreadable record behind the answer section costs only the records from there on', async () => {
    const additionals = [address('192.0.2.2'), record(QNAME, TYPE.A, [1, 2, 3]), address('192.0.2.3')];
    const { lookUp } = await forwarder(modern({ additionals }));
    expect(await lookUp()).toMatchObject({ rcode: 0, answers: [{}], additionals: [{ data: '192.0.2.2' }] });
  });

  test('AD goes only to a client that set AD or DO', async () => {
    const { lookUp } = await forwarder(modern({ flags: AD }));
    const flags = [];
    for (const fields of [{}, { flags: RD | AD }, {}, { edns: { dnssecOk: true } }])
      flags.push((await lookUp('a', fields)).flags & AD);
    expect(flags).toEqual([0, AD, 0, AD]);
  });

  test('an extended RCODE is kept with EDNS, and is SERVFAIL without', async () => {
    const { lookUp } = await forwarder(modern({ rcode: 3843 }));
    expect([(await lookUp('a')).rcode, (await lookUp('a', { edns: undefined })).rcode]).toEqual([3843, 2]);
  });

  test('an unknown type and class are forwarded and cached', async () => {
    const answers = [record(QNAME, 65280, [0xc0, 0xff, 0x41], { klass: 77 })];
    const { upstream, proxy } = await forwarder(modern({ answers }));
    const asked = query('', { questions: [bytes(name('a'), u16(65280), u16(77))] });
    for (let i = 0; i < 2; i++) expect(await proxy.ask(asked)).toEqual(reply(asked, { answers }));
    expect(upstream.seen.map((seen) => questionOf(seen.bytes))).toEqual([questionOf(asked)]);
  });
});

describe('extended errors', () => {
  const bogus = (text: string) => ({ options: [option(OPTION.EDE, bytes(u16(6), text))] });

  test("the upstream's are passed on, from the cache too", async () => {
    const { lookUp } = await forwarder(modern({ edns: bogus('why') }));
    for (let i = 0; i < 2; i++) expect((await lookUp('a')).edns.errors).toEqual([{ code: 6, text: 'why' }]);
  });

  test('one that does not fit loses its text and keeps its code', async () => {
    const { lookUp } = await forwarder(modern({ rcode: RCODE.SERVFAIL, edns: bogus('x'.repeat(500)) }));
    const got = await lookUp('a', { edns: { size: 512 } });
    expect([got.truncated, got.edns.errors]).toEqual([false, [{ code: 6, text: '' }]]);
  });

  test('none ever causes truncation', async () => {
    const { lookUp } = await forwarder(modern({ answers: [filler(512 - FRAME)], edns: bogus('') }));
    const got = await lookUp('www.example', { edns: { size: 512 } });
    expect([got.truncated, errorCodes(got)]).toEqual([false, []]);
  });
});

describe('an error of our own', () => {
  const options = [option(OPTION.COOKIE, 'a client'), option(OPTION.PADDING)];

  test.each([
    ['BADVERS', query('a', { edns: { version: 1, options } }), {}, RCODE.BADVERS],
    ['a faulty question', query(bytes(BINARY_LABEL, name('a')), { edns: { options } }), {}, RCODE.FORMERR],
    ['the access list', query('a', { edns: { options } }), { access: { allow: ['192.0.2.0/24'] } }, RCODE.REFUSED],
  ])('carries cookie and padding: %s', async (_what, asked, settings, rcode) => {
    const { proxy } = await forwarder(undefined, { listen: ALL_LISTENERS, ...settings });
    const got = await proxy.ask(asked, 'tls');
    const cookie = optionIn(got, OPTION.COOKIE);
    expect([read(got).rcode, got.length, cookie.length, `${cookie.subarray(0, 8)}`]).toEqual([
      rcode,
      468,
      24,
      'a client',
    ]);
  });

  test('the TC of the rate limit carries the cookie', async () => {
    const { proxy } = await forwarder(undefined, { rateLimit: { queriesPerSecond: 1, burst: 1, slip: 1 } });
    const asked = query('a', { edns: { options } });
    await proxy.ask(asked);
    const got = await proxy.ask(asked);
    expect([read(got).truncated, optionIn(got, OPTION.COOKIE).length]).toEqual([true, 24]);
  });
});

describe('padding', () => {
  const padded = query('a', { edns: { options: [option(OPTION.PADDING, [0, 0])] } });

  test.each(['tls', 'https'])('a padded query over %s gets whole blocks of 468 bytes', async (transport) => {
    const { proxy } = await forwarder(modern(large(500)), { listen: ALL_LISTENERS });
    const client = await CLIENTS[transport](proxy.at(transport));
    const got = await client.ask(padded);
    expect([got.length, optionIn(got, OPTION.PADDING).some((byte) => byte !== 0)]).toEqual([936, false]);
    expect(read(await client.ask(query('a', { edns: {} }))).edns.options).toEqual([]);
  });

  test('nothing is padded in clear text', async () => {
    const { upstream, proxy } = await forwarder();
    const messages = [await proxy.ask(padded), await proxy.ask(padded, 'tcp'), upstream.seen[0].bytes];
    expect(messages.filter((message) => optionIn(message, OPTION.PADDING))).toEqual([]);
  });

  test.each(['tls', 'https'])('a query to a %s upstream is padded to 128 bytes', async (kind) => {
    const theirs = { options: [option(OPTION.PADDING, Buffer.alloc(99))] };
    const { upstream, lookUp } = await forwarder(modern({ edns: theirs }), {}, { kind });
    expect(await lookUp()).toMatchObject({ answers: [{}], edns: { options: [] } });
    expect(upstream.seen[0].bytes).toHaveLength(128);
  });
});

describe('what the forwarder relays', () => {
  const tsig = record('key', TYPE.TSIG, bytes(name('hmac-sha256'), Buffer.alloc(16)), { klass: 255, ttl: 0 });
  const tkey = record('key', 249, bytes(name('gss-tsig'), Buffer.alloc(16)), { klass: 255, ttl: 0 });

  test('a TSIG that is not the last record gets FORMERR', async () => {
    const { upstream, lookUp } = await forwarder();
    expect([(await lookUp('a', { additionals: [tsig] })).rcode, upstream.seen]).toEqual([RCODE.FORMERR, []]);
  });

  test('signed messages, TKEY queries and other opcodes cross unchanged and uncached', async () => {
    const answer = (asked) => reply(asked, { flags: AA, answers: [address()], trailing: 'kept' });
    const { upstream, proxy } = await forwarder(answer);
    const messages = [
      query('a', { additionals: [tsig] }),
      query('key', { type: 249, additionals: [tkey] }),
      query('a', { opcode: 4, type: TYPE.SOA }),
      query('a', { opcode: 15, edns: { version: 1 } }),
    ];
    for (const asked of [...messages, ...messages]) {
      expect(await proxy.ask(asked)).toEqual(answer(asked));
      expect(upstream.seen.pop().bytes.subarray(2)).toEqual(asked.subarray(2));
    }
  });
});
