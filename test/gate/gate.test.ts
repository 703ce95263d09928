/** The gate as a client meets it. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { tcpClient, udpClient } from '../support/client.js';
import { damagedMessage } from '../support/generated-messages.js';
import * as m from '../support/messages.js';
import { BINARY_LABEL, FLAG, RCODE, TYPE, answer, bytes, query, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

const BINARY_NAME = bytes(BINARY_LABEL, m.name('example'));
const PROHIBITED = 18;
const asking = (fields: m.QueryFields) => query('www.example', fields);

/** What is wrong, the query, the reason counted, and whether the question can be echoed. */
const MALFORMED: [string, (edns?: m.OptFields) => Buffer, string, boolean][] = [
  ['a binary label in the question', (edns) => query(BINARY_NAME, { edns }), 'binary_label', false],
  [
    'a binary label in an owner',
    (edns) => asking({ edns, answers: [m.address('192.0.2.1', { owner: BINARY_NAME })] }),
    'binary_label',
    true,
  ],
  [
    'a binary label in RDATA',
    (edns) => asking({ edns, authorities: [m.record(m.QNAME, TYPE.CNAME, BINARY_NAME)] }),
    'binary_label',
    true,
  ],
  ['a reserved label type', () => query(bytes([0x80, 0])), 'label_type', false],
  ['an extended label type', () => query(bytes([0x42, 0])), 'label_type', false],
  ['two OPT records', () => asking({ additionals: [m.opt(), m.opt()] }), 'multiple_opt', true],
  ['two questions', (edns) => asking({ edns, questions: [m.question(), m.question()] }), 'multiple_questions', false],
  ['a question cut short', () => query().subarray(0, 20), 'malformed', false],
  ['a missing record', () => asking({ counts: [1, 1, 0, 0] }), 'malformed', true],
  ['a name of 256 bytes', () => query(`${'x'.repeat(63)}.`.repeat(3) + 'x'.repeat(62)), 'malformed', false],
  ['a pointer to itself', () => query(m.QNAME), 'malformed', false],
  ['a pointer to the ID', () => asking({ id: 0, answers: [m.record(m.pointer(0), TYPE.A, [])] }), 'malformed', true],
];

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  test.each(MALFORMED)('answers FORMERR to %s without forwarding it', async (_, build, reason, echoed) => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { mode });
    for (const [sent, transport] of [
      [build(), 'udp'],
      [build({ size: 4096, options: [m.option(65001, 'x')] }), 'tcp'],
    ] as const) {
      const reply = read(await proxy.ask(sent, transport));
      expect(reply).toMatchObject({ id: sent.readUInt16BE(0), rcode: RCODE.FORMERR });
      expect(reply.questions).toHaveLength(Number(echoed));
      if (sent.readUInt16BE(10) === 0) expect(reply.optCount).toBe(0);
      else expect(reply.edns).toMatchObject({ size: 1232, options: [{ code: m.OPTION.EDE }] });
    }
    expect(await proxy.metric('rejected_total', { reason })).toBe(2);
    expect(upstream.seen).toEqual([]);
  });

  test('answers NOTIMP to a stateful operation, and serves on over that connection', async () => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { mode });
    const client = await tcpClient(proxy.at('tcp'));
    const keepalive = m.hex('0009 3000 0000 0000 0000 0000  0001 0008 000927c0 000927c0');
    expect(read(await client.ask(keepalive))).toMatchObject({ id: 9, rcode: RCODE.NOTIMP, optCount: 0 });
    expect(await proxy.metric('rejected_total', { reason: 'dso' })).toBe(1);
    expect(upstream.seen).toEqual([]);
    expect(read(await client.ask(query())).rcode).toBe(RCODE.NOERROR);
  });

  test.each(['udp', 'tcp'] as const)(
    'drops replies and scraps over %s, and answers what follows',
    async (transport) => {
      const proxy = await launch(await startUpstream(), { mode });
      const client = await (transport === 'udp' ? udpClient : tcpClient)(proxy.at(transport));
      for (const scrap of [bytes(), query().subarray(0, 11), m.withId(answer(query()), 1)]) client.send(scrap);
      expect(read(await client.ask(query())).id).toBe(0x1234);
      expect(await proxy.metric('dropped_total', { reason: 'short' })).toBe(2);
      expect(await proxy.metric('dropped_total', { reason: 'not_query' })).toBe(1);
    },
  );

  test('takes the content of labels, other RDATA and options for no label', async () => {
    const proxy = await launch(await startUpstream(), { mode });
    const sent = query('A\x0e.example', {
      additionals: [m.record(m.QNAME, TYPE.TXT, bytes([4], BINARY_LABEL)), m.record(m.QNAME, TYPE.CNAME, [])],
      edns: { options: [m.option(65001, BINARY_NAME)] },
    });
    expect(read(await proxy.ask(sent)).rcode).toBe(RCODE.NOERROR);
  });

  test('answers SERVFAIL in place of a reply with a binary label', async () => {
    const upstream = await startUpstream((q) => m.reply(q, { answers: [m.record(m.QNAME, TYPE.CNAME, BINARY_NAME)] }));
    const proxy = await launch(upstream, { mode });
    const reply = read(await proxy.ask(asking({ edns: {} })));
    expect(reply).toMatchObject({ rcode: RCODE.SERVFAIL, answers: [], edns: { errors: [{ code: 24 }] } });
    expect(await proxy.metric('rejected_total', { reason: 'label_in_reply' })).toBe(1);
  });

  test('gives any damaged query one reply that decodes, and accounts for each', async () => {
    const upstream = await startUpstream((q) => m.message({ id: q.readUInt16BE(0), flags: FLAG.QR, rcode: 5 }));
    const proxy = await launch(upstream, { mode, log: { queries: 1 } });
    const client = await tcpClient(proxy.at('tcp'));
    const queries = fc.sample(damagedMessage, { seed: 1, numRuns: 400 }).map((sent, id) => m.withId(sent, id));
    for (const sent of queries) client.send(sent.fill(sent[2]! & 0x7f, 2, 3));
    const replies = await client.take(queries.length);
    expect(new Set(replies.map((reply) => read(reply).id)).size).toBe(queries.length);
    expect(await proxy.metric('responses_total')).toBe(queries.length);
    expect(proxy.logs.filter(({ level }) => level === 'error')).toEqual([]);
  });
});

test('a reply of its own echoes opcode, RD, CD and the letter case, and no other flag', async () => {
  const proxy = await launch(await startUpstream(), { access: { allow: '192.0.2.0/24' } });
  const sent = query('WwW.eXample', { opcode: 2, flags: FLAG.RD | FLAG.CD | FLAG.AD | FLAG.Z | FLAG.AA | FLAG.TC });
  const flags = FLAG.QR | FLAG.RA | FLAG.RD | FLAG.CD;
  expect(await proxy.ask(sent)).toEqual(query('WwW.eXample', { opcode: 2, flags, rcode: RCODE.REFUSED }));
});

test('logs a binary label in text form, at a bounded rate', async () => {
  const proxy = await launch(await startUpstream());
  const client = await tcpClient(proxy.at('tcp'));
  for (let i = 0; i < 200; i++) client.send(query(BINARY_NAME));
  await client.take(200);
  expect(proxy.logs[0]).toMatchObject({ level: 'warn', client: '127.0.0.1', name: '\\[xd074/14].example.' });
  expect(proxy.logs.length).toBeLessThan(20);
});

test.each(['udp', 'tcp'] as const)('refuses a client outside access.allow over %s', async (transport) => {
  const upstream = await startUpstream();
  const proxy = await launch(upstream, { access: { allow: '127.0.0.2' } });
  const refused = read(await proxy.ask(asking({ edns: {} }), transport, { source: '127.0.0.3' }));
  expect(refused).toMatchObject({ rcode: RCODE.REFUSED, edns: { errors: [{ code: PROHIBITED }] } });
  expect(upstream.seen).toEqual([]);
  expect(await proxy.ask(query(), transport, { source: '127.0.0.2' })).toEqual(answer(query()));
});

test.each([
  ['AXFR', { type: TYPE.AXFR }],
  ['IXFR', { type: TYPE.IXFR }],
  ['NOTIFY', { opcode: 4 }],
  ['UPDATE', { opcode: 5 }],
])('passes %s only from access.zoneOperations', async (_, fields) => {
  const proxy = await launch(await startUpstream(), { access: { zoneOperations: '127.0.0.2' } });
  const rcodeFor = async (source: string) => read(await proxy.ask(asking(fields), 'udp', { source })).rcode;
  expect([await rcodeFor('127.0.0.3'), await rcodeFor('127.0.0.2')]).toEqual([RCODE.REFUSED, RCODE.NOERROR]);
  expect(await proxy.metric('rejected_total', { reason: 'zone_operation' })).toBe(1);
});

test('a client that floods gets TC or nothing, while others and its own TCP are served', async () => {
  const proxy = await launch(await startUpstream(), { rateLimit: { queriesPerSecond: 1, burst: 2 } });
  const flooder = await udpClient(proxy.at('udp'), { source: '127.0.0.2' });
  for (let i = 0; i < 42; i++) flooder.send(query());
  expect(await proxy.ask(query())).toEqual(answer(query()));
  const dropped = await proxy.metric('dropped_total', { reason: 'rate_limit' });
  const truncated = (await flooder.take(42 - dropped)).filter((reply) => read(reply).truncated);
  expect(dropped).toBeGreaterThan(15);
  expect(truncated.length).toBeGreaterThan(15);
  expect(truncated[0]).toHaveLength(query().length);

  const stream = await tcpClient(proxy.at('tcp'), { source: '127.0.0.2' });
  for (let i = 0; i < 3; i++) stream.send(query());
  expect((await stream.take(3)).map((reply) => read(reply).rcode).sort()).toEqual([0, 0, RCODE.REFUSED]);
});

test('sends each name to the upstream of its route, in the mode of that route', async () => {
  const [outer, inner] = [await startUpstream(), await startUpstream()];
  const proxy = await launch(outer, { routes: [{ zones: 'cluster.local', upstreams: inner.url, mode: 'forwarder' }] });
  await proxy.ask(query('db.Cluster.local'));
  await proxy.ask(query('www.example'));
  expect(read(inner.seen[0]!.bytes)).toMatchObject({
    optCount: 1,
    questions: [{ name: expect.stringMatching(/^db\./i) }],
  });
  expect(read(outer.seen[0]!.bytes)).toMatchObject({ optCount: 0, questions: [{ name: 'www.example' }] });
});
