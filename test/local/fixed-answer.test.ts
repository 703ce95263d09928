import { describe, expect, test } from 'vitest';
import { CLIENTS } from '../support/client.js';
import {
  FLAG,
  OPTION,
  RCODE,
  TYPE,
  address,
  message,
  option,
  query,
  read,
  record,
  reply,
} from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

const ROUTES = [
  { zones: ['ads.example', 'deep.ads.example'], answer: 'nxdomain' },
  { zones: 'ok.ads.example' },
  { zones: 'secret.example', answer: 'refused', name: 'secrets' },
  { zones: '.', types: 'AAAA', answer: 'nodata' },
];

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  async function start() {
    const upstream = await startUpstream();
    return { upstream, proxy: await launch(upstream, { mode, routes: ROUTES, local: { ttl: '5m' } }) };
  }

  test.each([
    ['x.Ads.example', TYPE.A, RCODE.NXDOMAIN, ['Ads.example'], [15]],
    ['ads.example', TYPE.AAAA, RCODE.NXDOMAIN, ['ads.example'], [15]],
    ['x.deep.ads.example', TYPE.A, RCODE.NXDOMAIN, ['deep.ads.example'], [15]],
    ['www.example', TYPE.AAAA, RCODE.NOERROR, ['.'], []],
    ['.', TYPE.AAAA, RCODE.NOERROR, ['.'], []],
    ['x.secret.example', TYPE.A, RCODE.REFUSED, [], [15]],
  ])('answers %s, type %d, by itself', async (qname, type, rcode, zones, errors) => {
    const { upstream, proxy } = await start();
    const got = read(await proxy.ask(query(qname, { type, edns: {} })));
    expect(got).toMatchObject({ rcode, answers: [], questions: [{ name: qname }] });
    expect(got.authorities).toMatchObject(
      zones.map((name) => ({ name, type: 'SOA', ttl: 300, data: { minimum: 300 } })),
    );
    expect(got.flags & (FLAG.AA | FLAG.RA | FLAG.RD)).toBe(FLAG.AA | FLAG.RA | FLAG.RD);
    expect(got.edns.errors.map(({ code }) => code)).toEqual(errors);
    expect(upstream.seen).toEqual([]);
  });

  test('leaves other types and longer zones to the upstream', async () => {
    const { proxy } = await start();
    for (const qname of ['www.example', 'x.ok.ads.example'])
      expect(read(await proxy.ask(query(qname))).answers).toHaveLength(1);
  });

  test('is an EDNS responder', async () => {
    const { proxy } = await start();
    const ask = async (edns) => read(await proxy.ask(query('ads.example', { edns })));
    expect((await ask(undefined)).optCount).toBe(0);
    expect((await ask({ version: 1 })).rcode).toBe(RCODE.BADVERS);
    const { edns } = await ask({ dnssecOk: true, options: [option(OPTION.COOKIE, '12345678')] });
    expect([edns.dnssecOk, edns.options[0].data.length]).toEqual([true, 24]);
  });

  test('refuses what only a real server can answer, and does not pass it on', async () => {
    const { upstream, proxy } = await start();
    const signed = query('ads.example', { additionals: [record('key', TYPE.TSIG, [0], { klass: 255, ttl: 0 })] });
    const update = query('ads.example', { type: TYPE.SOA, opcode: 5 });
    for (const sent of [signed, update, query('ads.example', { type: TYPE.AXFR })])
      expect(read(await proxy.ask(sent, 'tcp')).rcode).toBe(RCODE.REFUSED);
    expect(upstream.seen).toEqual([]);
  });

  test("counts by the route's name", async () => {
    const { proxy } = await start();
    await proxy.ask(query('secret.example'));
    await proxy.ask(query('deep.ads.example'));
    expect(await proxy.metric('route_queries_total', { route: 'secrets', rcode: 'REFUSED' })).toBe(1);
    expect(await proxy.metric('route_queries_total', { route: 'ads.example', rcode: 'NXDOMAIN' })).toBe(1);
  });
});

test('a fixed answer for every name leaves a message without a question to the default route', async () => {
  const upstream = await startUpstream((asked) => reply(asked, { rcode: RCODE.NOTIMP }));
  const proxy = await launch(upstream, { routes: { zones: '.', answer: 'nxdomain' } });
  expect(read(await proxy.ask(message())).rcode).toBe(RCODE.NOTIMP);
});

test("clients on different routes never get each other's cached answers", async () => {
  const saying = (ip) => startUpstream((asked) => reply(asked, { answers: [address(ip)], edns: {} }));
  const [outside, inside] = [await saying('192.0.2.1'), await saying('10.0.0.1')];
  const routes = { zones: 'example', clients: '::1', upstreams: inside.url };
  const proxy = await launch(outside, { mode: 'forwarder', listen: '[::]:0', routes });
  const { port } = proxy.at('udp');
  const got = [];
  for (const host of ['::1', '127.0.0.1', '::1', '127.0.0.1'])
    got.push(read(await (await CLIENTS.udp({ host, port })).ask(query())).answers[0].data);
  expect(got).toEqual(['10.0.0.1', '192.0.2.1', '10.0.0.1', '192.0.2.1']);
  expect([inside.seen.length, outside.seen.length]).toEqual([1, 1]);
});
