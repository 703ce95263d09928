import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { freeAddress, saidIn, serve } from '../runtime/fixture.js';
import {
  FLAG,
  OPTION,
  QNAME,
  RCODE,
  TYPE,
  address,
  bytes,
  filler,
  labels,
  message,
  option,
  pointer,
  query,
  question,
  read,
  record,
  reply,
  soa,
  u16,
} from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { scratch } from '../support/scratch.js';
import { silence, startUpstream } from '../support/upstream.js';

const HOSTS =
  '192.0.2.7 Printer.example printer\n192.0.2.8 printer.example\n2001:db8::7 six.example\n0.0.0.0 ads.example';
const RECORDS = [
  'note.example 1h IN TXT "two words" more',
  'example MX 10 mail.example.',
  '_x._tcp.example SRV 1 2 443 printer.example',
  'near.example CNAME printer.example',
  'nearer.example CNAME near.example',
  'far.example 30 CNAME www.hosting.test',
  'blocked.example CNAME x.ads.test',
  ...Array.from({ length: 100 }, (_, i) => `many.example A 10.0.0.${i}`),
];
const SIX = `7.${'0.'.repeat(23)}8.b.d.0.1.0.0.2.ip6.arpa`;

const hostsFile = (text) => join(scratch({ hosts: text }), 'hosts');
const dataIn = ({ answers }) => answers.map(({ data }) => data);

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  async function start(handler?, settings = {}) {
    const upstream = await startUpstream(handler);
    const local = { hosts: hostsFile(HOSTS), records: RECORDS };
    const routes = { zones: 'ads.test', answer: 'nxdomain' };
    const proxy = await launch(upstream, { mode, local, routes, ...settings });
    const ask = async (qname, fields?, transport?) => read(await proxy.ask(query(qname, fields), transport));
    return { upstream, proxy, ask };
  }

  test.each([
    ['pRINTER.example', TYPE.A, ['192.0.2.7', '192.0.2.8']],
    ['printer', TYPE.ANY, ['192.0.2.7']],
    ['six.example', TYPE.AAAA, ['2001:db8::7']],
    ['ads.example', TYPE.A, ['0.0.0.0']],
    ['7.2.0.192.IN-ADDR.arpa', TYPE.PTR, ['Printer.example']],
    [SIX, TYPE.PTR, ['six.example']],
    ['note.example', TYPE.TXT, [[bytes('two words'), bytes('more')]]],
    ['example', TYPE.MX, [{ preference: 10, exchange: 'mail.example' }]],
    ['_x._tcp.example', TYPE.SRV, [{ priority: 1, weight: 2, port: 443, target: 'printer.example' }]],
    ['nearer.example', TYPE.A, ['near.example', 'printer.example', '192.0.2.7', '192.0.2.8']],
    ['far.example', TYPE.CNAME, ['www.hosting.test']],
  ])('answers %s, type %d, without the upstream', async (qname, type, data) => {
    const { upstream, ask } = await start();
    const got = await ask(qname, { type });
    expect(dataIn(got)).toEqual(data);
    expect([got.answers[0].name, got.flags]).toEqual([qname, FLAG.QR | FLAG.AA | FLAG.RD | FLAG.RA]);
    expect(upstream.seen).toEqual([]);
  });

  test.each([
    ['ads.example', [], 'ads.example'],
    ['near.example', ['printer.example'], 'printer.example'],
  ])('answers a type that %s lacks with NODATA', async (qname, aliases, owner) => {
    const got = await (await start()).ask(qname, { type: TYPE.AAAA });
    expect([got.rcode, dataIn(got)]).toEqual([RCODE.NOERROR, aliases]);
    expect(got.authorities).toMatchObject([{ name: owner, type: 'SOA', ttl: 60 }]);
  });

  test('routes names below a local one, other classes and signed queries as usual', async () => {
    const { upstream, proxy } = await start();
    const sent = [
      query('x.printer.example'),
      query('0.0.0.0.in-addr.arpa', { type: TYPE.PTR }),
      query('07.2.0.192.in-addr.arpa', { type: TYPE.PTR }),
      message({ flags: FLAG.RD, questions: [question('printer', TYPE.A, 3)] }),
      query('printer', { additionals: [record('key', TYPE.TSIG, [0], { klass: 255, ttl: 0 })] }),
    ];
    for (const each of sent) await proxy.ask(each, 'tcp');
    expect(upstream.seen).toHaveLength(sent.length);
  });

  test('keeps them from a client that is not allowed', async () => {
    const { ask } = await start(undefined, { access: { allow: '192.0.2.0/24' } });
    expect(await ask('printer')).toMatchObject({ rcode: RCODE.REFUSED, answers: [] });
  });

  test('truncates what does not fit a datagram', async () => {
    const { ask } = await start();
    expect(await ask('many.example', { edns: {} })).toMatchObject({ truncated: true, answers: [], optCount: 1 });
    expect((await ask('many.example', {}, 'tcp')).answers).toHaveLength(100);
  });

  test('follows an alias to the upstream, and keeps compressed names whole', async () => {
    // The question's name is at 12, and its second label at 16. The first RDATA is at 46.
    const answers = [
      record(QNAME, TYPE.CNAME, bytes(labels('edge'), pointer(16))),
      record(pointer(46), TYPE.MX, bytes(u16(5), labels('mx'), pointer(46))),
    ];
    const { upstream, proxy, ask } = await start((asked) => reply(asked, { answers, flags: FLAG.AD, edns: {} }));
    const got = await ask('Far.example', { type: TYPE.MX, edns: { dnssecOk: true } });
    expect(got.answers).toMatchObject([
      { name: 'Far.example', ttl: 30, data: 'www.hosting.test' },
      { name: 'www.hosting.test', data: 'edge.hosting.test' },
      { name: 'edge.hosting.test', data: { exchange: 'mx.edge.hosting.test' } },
    ]);
    expect([got.flags & FLAG.AD, got.optCount]).toEqual([0, 1]);
    expect(read(upstream.seen[0].bytes).edns.dnssecOk).toBe(true);

    await ask('far.example', { type: TYPE.MX, edns: { dnssecOk: true } });
    expect(upstream.seen).toHaveLength(mode === 'relay' ? 2 : 1);
    expect(await proxy.metric('responses_total')).toBe(2);
    expect(await proxy.metric('route_queries_total', { route: 'local-names' })).toBe(2);
    expect(await proxy.metric('queries_in_flight')).toBe(0);
  });

  test('tells that the target of an alias is missing, blocked or out of reach', async () => {
    const missing = (asked) => reply(asked, { rcode: RCODE.NXDOMAIN, authorities: [soa('test')], edns: {} });
    const { upstream, proxy, ask } = await start(missing);
    const denial = (name) => ({ rcode: RCODE.NXDOMAIN, answers: [{ type: 'CNAME' }], authorities: [{ name }] });
    expect(await ask('far.example')).toMatchObject(denial('test'));
    expect(await ask('blocked.example', { edns: {} })).toMatchObject({
      ...denial('ads.test'),
      edns: { errors: [{ code: 15 }] },
    });

    upstream.handler = silence;
    await proxy.reload({ timeout: '200ms', cache: false });
    expect(await ask('far.example', { type: TYPE.TXT })).toMatchObject({ rcode: RCODE.SERVFAIL, answers: [] });
    expect(await proxy.metric('queries_in_flight')).toBe(0);
  });

  test("fits the target's answer to the client", async () => {
    const { ask } = await start((asked) => reply(asked, { answers: [filler(900)], edns: {} }));
    expect((await ask('far.example', { type: TYPE.TXT })).truncated).toBe(true);
    expect((await ask('far.example', { type: TYPE.TXT, edns: {} })).answers).toHaveLength(2);
  });

  test("fits the target's error to the client", async () => {
    const wordy = option(OPTION.EDE, bytes(u16(6), 'x'.repeat(600)));
    const { upstream, proxy, ask } = await start((q) =>
      reply(q, { rcode: RCODE.SERVFAIL, edns: { options: [wordy] } }),
    );
    const failed = await proxy.ask(query('far.example', { edns: { size: 512 } }));
    expect(failed.length).toBeLessThanOrEqual(512);
    expect(read(failed)).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 6 }] } });

    // Its low four bits are NXDOMAIN.
    upstream.handler = (q) => reply(q, { rcode: 19, edns: {} });
    expect((await ask('far.example', { type: TYPE.TXT })).rcode).toBe(RCODE.SERVFAIL);
  });

  test('finishes an alias that a reload has removed meanwhile', async () => {
    const { upstream, proxy, ask } = await start(silence);
    const pending = ask('far.example');
    await expect.poll(() => upstream.seen).not.toEqual([]);
    await proxy.reload({ local: {} });
    for (const { bytes: asked, send } of upstream.seen) send(reply(asked, { answers: [address()], edns: {} }));
    expect(dataIn(await pending)).toEqual(['www.hosting.test', '192.0.2.1']);
  });
});

test('a route that a reload has made a relay takes no target from the cache', async () => {
  const upstream = await startUpstream();
  const proxy = await launch(upstream, { mode: 'forwarder', local: { records: RECORDS } });
  await proxy.ask(query('far.example'));
  await proxy.reload({ mode: 'relay' });
  upstream.handler = (asked) => reply(asked, { answers: [address('192.0.2.99')], edns: {} });
  expect(dataIn(read(await proxy.ask(query('far.example')))).at(-1)).toBe('192.0.2.99');
});

test.each([1, 2])('with %d workers, a changed hosts file is followed and its bad lines are logged', async (workers) => {
  const [upstream, hosts] = [await startUpstream(), hostsFile('192.0.2.7 printer')];
  const listen = await freeAddress();
  const run = await serve({ listen, upstreams: upstream.url, workers, local: { hosts } });
  expect(saidIn(await run.ask(query('printer')))).toBe('192.0.2.7');
  writeFileSync(hosts, '192.0.2.8 printer\n192.0.2 scanner\n');
  await run.waitFor(/hosts:2: skipped the line/);
  expect(saidIn(await run.ask(query('printer')))).toBe('192.0.2.8');
});
