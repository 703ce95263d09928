import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { tcpClient, udpClient } from '../support/client.js';
import { soundReply } from '../support/generated-messages.js';
import * as m from '../support/messages.js';
import { FLAG, RCODE, TYPE, answer, bytes, query, read, reply, withId } from '../support/messages.js';
import { ALL_LISTENERS, UDP_PATHS, launch } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';

const asking = (fields: m.QueryFields) => query('wWw.eXample', fields);
const withFlags = (source: Buffer, flags: number) => bytes(source.subarray(0, 2), m.u16(flags), source.subarray(4));
/** The query itself with QR set, so that whatever it holds crosses both ways. */
const mirror = (sent: Buffer) => withFlags(sent, sent.readUInt16BE(2) | FLAG.QR);
const UPSTREAM_OPT = { size: 4000, flags: 0x1234, options: [m.option(m.OPTION.NSID, 'ns1')] };
const replyOfSize = (size: number) => (sent: Buffer) =>
  reply(sent, { edns: UPSTREAM_OPT, answers: [m.filler(size - reply(sent, { edns: UPSTREAM_OPT }).length)] });

const TSIG = m.record('key', TYPE.TSIG, bytes(m.name('hmac-sha256'), Buffer.alloc(48, 7)), { ttl: 0, klass: 255 });
const SIG0 = m.record('.', TYPE.SIG, bytes(Buffer.alloc(18), m.name('key'), 'signature'), { ttl: 0, klass: 255 });

const ODDITIES = {
  'no OPT': asking({}),
  'a size below 512': asking({ edns: { size: 0 } }),
  'a later version, with every flag': asking({ edns: { version: 255, dnssecOk: true, flags: 0x7fff, rcode: 4095 } }),
  'an option that overruns the OPT': asking({ edns: { options: [m.hex('000a 00ff 01')] } }),
  'an OPT in the wrong place': asking({ answers: [m.opt({ owner: 'example' })] }),
  'reserved header bits': asking({ flags: 0x07f0, rcode: 15 }),
  'an unknown opcode with two questions': asking({ opcode: 15, questions: [m.question(), m.question('other')] }),
  'no question': m.message({ additionals: [m.opt()] }),
  'trailing bytes': asking({ trailing: m.BINARY_LABEL }),
  'the largest datagram': asking({ additionals: [m.filler(65_507 - query().length)] }),
};

describe.each([...UDP_PATHS.map((udpIo) => ['udp', udpIo] as const), ['tcp', 'auto'] as const])(
  'over %s (udpIo: %s)',
  (transport, udpIo) => {
    const connect = transport === 'udp' ? udpClient : tcpClient;

    test('passes every oddity both ways, on the transport that it came by', async () => {
      const upstream = await startUpstream(mirror);
      const client = await connect((await launch(upstream, { udpIo })).at(transport));
      for (const [oddity, sent] of Object.entries(ODDITIES)) {
        expect((await client.ask(sent)).equals(mirror(sent)), oddity).toBe(true);
      }
      expect(new Set(upstream.seen.map((seen) => seen.transport))).toEqual(new Set([transport]));
    });

    test('what it passes differs only in its ID', async () => {
      const upstream = await startUpstream(mirror);
      const client = await connect((await launch(upstream, { udpIo })).at(transport));
      const anyQuery = fc
        .tuple(soundReply, fc.nat(0x7fff), fc.uint8Array())
        .map(([sound, flags, trailing]) => bytes(withFlags(sound, flags), trailing));
      await fc.assert(
        fc.asyncProperty(anyQuery, async (sent) => {
          expect((await client.ask(sent)).toString('hex')).toBe(mirror(sent).toString('hex'));
          expect(upstream.seen.at(-1)!.bytes.toString('hex', 2)).toBe(sent.toString('hex', 2));
        }),
        { seed: 1, numRuns: 50 },
      );
    });

    test('keeps apart clients that use one ID, whatever the order of the replies', async () => {
      const upstream = await startUpstream(silence, { host: '::1' });
      const proxy = await launch(upstream, { udpIo, listen: '[::1]:0', timeout: '30s' });
      const queries = Array.from({ length: 20 }, (_, i) => query(`host${i}.example`));
      const replies = Promise.all(queries.map((sent) => proxy.ask(sent, transport)));
      await expect.poll(() => new Set(upstream.seen.map((seen) => seen.bytes.toString('hex', 2))).size).toBe(20);
      for (const seen of upstream.seen.toReversed()) seen.send(answer(seen.bytes));
      expect(await replies).toEqual(queries.map(answer));
    });

    test.each([
      ['TSIG', TSIG],
      ['SIG(0)', SIG0],
    ])('a message signed with %s keeps its ID, on a socket of its own', async (_, signature) => {
      const upstream = await startUpstream(silence);
      const proxy = await launch(upstream, { udpIo, mode: 'forwarder', timeout: '30s' });
      const queries = ['a', 'b'].map((owner) => query(owner, { opcode: 5, additionals: [m.opt(), signature] }));
      const replies = Promise.all(queries.map((sent) => proxy.ask(sent, transport)));
      await expect.poll(() => upstream.seen.map((seen) => seen.bytes).sort(Buffer.compare)).toEqual(queries);
      expect(upstream.seen[0]!.port).not.toBe(upstream.seen[1]!.port);
      for (const seen of upstream.seen) seen.send(mirror(seen.bytes));
      expect(await replies).toEqual(queries.map(mirror));
    });

    test('never sends an UPDATE twice', async () => {
      const upstreams = await Promise.all([startUpstream(() => 'close'), startUpstream(() => 'close')]);
      const proxy = await launch(upstreams, { udpIo, timeout: '600ms' });
      expect(read(await proxy.ask(asking({ opcode: 5 }), transport))).toMatchObject({ opcode: 5, rcode: 2 });
      expect(upstreams.flatMap(({ seen }) => seen)).toHaveLength(1);
    });
  },
);

describe.each(UDP_PATHS)('on the %s path', (udpIo) => {
  test('passes what a client needs for its own fallback, and caches nothing', async () => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { udpIo });
    const sent = asking({ edns: {} });
    for (const respond of [
      answer,
      (q: Buffer) => reply(q, { rcode: RCODE.FORMERR, questions: [] }),
      (q: Buffer) => reply(q, { rcode: RCODE.BADVERS, edns: {} }),
      (q: Buffer) => reply(q, { flags: FLAG.TC, answers: [m.filler(600)] }).subarray(0, 512),
    ]) {
      upstream.handler = respond;
      expect(await proxy.ask(sent)).toEqual(respond(sent));
    }
    expect(await proxy.metric('message_size_bytes_count', { leg: 'upstream', transport: 'tcp' })).toBe(0);
  });

  test('waits past replies that do not match or cannot be read', async () => {
    const upstream = await startUpstream((q) => [
      withId(answer(q), q.readUInt16BE(0) ^ 1),
      withId(answer(query('other.example')), q.readUInt16BE(0)),
      reply(q, { questions: [] }),
      answer(q).subarray(0, -1),
      q,
      answer(q),
    ]);
    expect(await (await launch(upstream, { udpIo })).ask(query())).toEqual(answer(query()));
  });

  test('sends the same bytes again when a datagram is lost, to the next upstream', async () => {
    const [deaf, sound] = [await startUpstream(silence), await startUpstream(mirror)];
    const proxy = await launch([deaf, sound], { udpIo, selection: 'ordered' });
    const sent = asking({ edns: { size: 4096 } });
    expect(await proxy.ask(sent)).toEqual(mirror(sent));
    expect(withId(deaf.seen[0]!.bytes, 0x1234)).toEqual(sent);
  });

  test('answers SERVFAIL with the cause when the port of the upstream is closed', async () => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { udpIo, timeout: '300ms' });
    upstream.close();
    expect(read(await proxy.ask(asking({ edns: {} })))).toMatchObject({ rcode: 2, edns: { errors: [{ code: 23 }] } });
  });
});

describe('a reply larger than the client advertised', () => {
  const sent = asking({ edns: { size: 1232 } });
  const truncated = reply(sent, { flags: FLAG.TC, edns: UPSTREAM_OPT });

  test('is passed and counted', async () => {
    const proxy = await launch(await startUpstream(replyOfSize(3000)));
    expect(await proxy.ask(sent)).toEqual(replyOfSize(3000)(sent));
    expect(await proxy.metric('oversize_total', { leg: 'client' })).toBe(1);
  });

  test.each([
    ['with relay.truncate', 'dns', true],
    ['when it came over a stream', 'tcp', false],
  ] as const)("becomes TC with the upstream's OPT %s", async (_, kind, truncate) => {
    const upstream = await startUpstream(replyOfSize(1232), { kind });
    const proxy = await launch(upstream, { relay: { truncate } });
    expect(await proxy.ask(sent)).toHaveLength(1232);
    upstream.handler = replyOfSize(1233);
    expect(await proxy.ask(sent)).toEqual(truncated);
    upstream.handler = replyOfSize(65_535);
    expect(await proxy.ask(sent, 'tcp')).toHaveLength(65_535);
  });
});

test.each([
  ['127.0.0.1:0', 65_507],
  ['[::1]:0', 65_527],
])('a reply that no datagram from %s can hold becomes TC', async (listen, largest) => {
  const upstream = await startUpstream(replyOfSize(largest), { kind: 'tcp' });
  const proxy = await launch(upstream, { listen });
  const sent = asking({ edns: { size: 65_535 } });
  expect(await proxy.ask(sent)).toHaveLength(largest);
  upstream.handler = replyOfSize(largest + 1);
  expect(read(await proxy.ask(sent)).truncated).toBe(true);
});

test('an UPDATE that could not be sent goes to the next upstream', async () => {
  const [gone, sound] = [await startUpstream(), await startUpstream(mirror)];
  const proxy = await launch([gone, sound], { selection: 'ordered' });
  gone.close();
  expect(await proxy.ask(asking({ opcode: 5 }), 'tcp')).toEqual(mirror(asking({ opcode: 5 })));
});

test('a client with a cookie stays with one upstream', async () => {
  const upstreams = await Promise.all([1, 2, 3].map(() => startUpstream(answer, { kind: 'tcp' })));
  const proxy = await launch(upstreams, { selection: 'roundRobin' });
  const sent = asking({ edns: { options: [m.option(m.OPTION.COOKIE, 'a cookie')] } });
  for (let i = 0; i < 12; i++) await proxy.ask(sent);
  expect(Math.max(...upstreams.map(({ seen }) => seen.length))).toBe(12);
});

test('sheds queries above limits.queries, counting large ones by their size, and recovers', async () => {
  const upstream = await startUpstream(silence, { kind: 'tcp' });
  const proxy = await launch(upstream, { limits: { queries: 4 }, timeout: '30s' });
  const client = await udpClient(proxy.at('udp'));
  client.send(query());
  client.send(asking({ additionals: [m.filler(1200)] }));
  expect(read(await client.ask(asking({ id: 3, edns: {} })))).toMatchObject({ id: 3, rcode: RCODE.SERVFAIL });
  expect(await proxy.metric('queries_in_flight')).toBe(4);
  expect(await proxy.metric('rejected_total', { reason: 'overload' })).toBe(1);

  upstream.handler = answer;
  for (const seen of upstream.seen) seen.send(answer(seen.bytes));
  await client.take(2);
  expect(await client.ask(query())).toEqual(answer(query()));
  expect(await proxy.metric('queries_in_flight')).toBe(0);
});

test.each(['dns', 'tcp', 'tls', 'https', 'http1'] as const)('every listener reaches a %s upstream', async (kind) => {
  const proxy = await launch(await startUpstream(mirror, { kind }), { listen: ALL_LISTENERS });
  const sent = asking({ edns: UPSTREAM_OPT });
  for (const transport of ['udp', 'tcp', 'tls', 'https'] as const) {
    expect(await proxy.ask(sent, transport)).toEqual(mirror(sent));
  }
});
