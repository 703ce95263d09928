import { expect, test } from 'vitest';
import { authority } from '../support/certificate.js';
import { QNAME, RCODE, TYPE, address, answer, read, record, reply } from '../support/messages.js';
import { launch, type Proxy } from '../support/proxy.js';
import { silence, startUpstream, type Handler } from '../support/upstream.js';
import { fresh, inTurn, logOf, namesAt } from './fixture.js';

const naming =
  (...hosts: string[]): Handler =>
  (asked) =>
    reply(asked, { answers: read(asked).questions[0].type === 'A' ? hosts.map((host) => address(host)) : [] });

async function headlessService(handler: Handler) {
  const first = await startUpstream(answer, { host: '127.0.0.2' });
  const second = await startUpstream(answer, { host: '127.0.0.3', port: first.port });
  const bootstrap = await startUpstream(handler);
  const url = `resolvers.example:${first.port}`;
  const proxy = await launch([], {
    upstreams: url,
    bootstrap: bootstrap.url,
    discovery: { interval: '100ms' },
    selection: 'roundRobin',
  });
  return { first, second, bootstrap, url, proxy };
}

async function labelsOf({ instance }: Proxy): Promise<string[]> {
  const { metrics } = await instance.report();
  const labels = metrics.flatMap(({ values }) => values.map(({ labels }) => `${labels.upstream}`));
  return [...new Set(labels)].filter((label) => label.includes('@')).sort();
}

test('uses all addresses of a name, follows them, and removes the series of those that are gone', async () => {
  const { first, second, bootstrap, url, proxy } = await headlessService(naming('127.0.0.2', '127.0.0.3'));
  await inTurn(proxy, 10);
  expect(Math.min(namesAt(first), namesAt(second))).toBeGreaterThan(2);
  expect(await labelsOf(proxy)).toEqual([`${url}@127.0.0.2`, `${url}@127.0.0.3`]);

  bootstrap.handler = naming('127.0.0.3');
  await expect.poll(() => labelsOf(proxy)).toEqual([`${url}@127.0.0.3`]);
  first.seen.length = 0;
  expect(await inTurn(proxy, 10)).toEqual({ [RCODE.NOERROR]: 10 });
  expect(first.seen).toEqual([]);
});

test('finishes a query at an address that has just gone', async () => {
  const { first, bootstrap, url, proxy } = await headlessService(naming('127.0.0.2'));
  first.handler = silence;
  const pending = proxy.ask(fresh());
  await expect.poll(() => first.seen.length).toBeGreaterThan(0);
  bootstrap.handler = naming('127.0.0.4');
  await expect.poll(() => labelsOf(proxy)).toEqual([`${url}@127.0.0.4`]);
  first.seen[0].send(answer(first.seen[0].bytes));
  expect(read(await pending).rcode).toBe(RCODE.NOERROR);
});

test.each(['SERVFAIL', 'NXDOMAIN', 'NOERROR'])('keeps the last addresses after an empty %s', async (rcode) => {
  const { bootstrap, url, proxy } = await headlessService(naming('127.0.0.2'));
  bootstrap.handler = (asked) => reply(asked, { rcode: RCODE[rcode] });
  await expect.poll(() => proxy.metric('discovery_failures_total', { upstream: url })).toBeGreaterThan(0);
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(logOf(proxy)).toMatch(/keeping its last addresses/);
});

test('starts while the name has no address, answers SERVFAIL with an EDE, and recovers', async () => {
  const { bootstrap, proxy } = await headlessService(naming());
  expect(read(await proxy.ask(fresh()))).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 22 }] } });
  bootstrap.handler = naming('127.0.0.2');
  await expect.poll(async () => read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test('a name without an address is the finding down, until it has one', async () => {
  const { bootstrap, url, proxy } = await headlessService(naming());
  const upGauges = async () =>
    (await proxy.instance.report()).metrics.find(({ name }) => name === 'edns_proxy_upstream_up').values;
  expect((await proxy.instance.report()).findings).toMatchObject([
    { kind: 'down', upstream: url, advice: expect.stringContaining('`bootstrap`') },
  ]);
  expect(await upGauges()).toMatchObject([{ labels: { upstream: url }, value: 0 }]);

  bootstrap.handler = naming('127.0.0.2');
  await expect.poll(upGauges).toMatchObject([{ labels: { upstream: `${url}@127.0.0.2` }, value: 1 }]);
  expect((await proxy.instance.report()).findings).toEqual([]);
});

test('the finding down goes with a name that a reload removes', async () => {
  const { first, proxy } = await headlessService(naming());
  expect((await proxy.instance.report()).findings).toMatchObject([{ kind: 'down' }]);
  await proxy.reload({ upstreams: first.url });
  expect((await proxy.instance.report()).findings).toEqual([]);
});

test('leaves out its own listener', async () => {
  const upstream = await startUpstream(answer, { host: '127.0.0.2' });
  const bootstrap = await startUpstream(naming('127.0.0.2', '127.0.0.5'));
  const url = `resolvers.example:${upstream.port}`;
  const proxy = await launch([], { listen: `127.0.0.5:${upstream.port}`, upstreams: url, bootstrap: bootstrap.url });
  expect(await labelsOf(proxy)).toEqual([`${url}@127.0.0.2`]);
});

test("leaves out the addresses that are not of the source's family", async () => {
  const { port } = await startUpstream();
  const loopback6 = record(QNAME, TYPE.AAAA, [...Array(15).fill(0), 1]);
  const bootstrap = await startUpstream((asked) =>
    reply(asked, { answers: [read(asked).questions[0].type === 'A' ? address('127.0.0.1') : loopback6] }),
  );
  const url = `resolvers.example:${port}`;
  const proxy = await launch([], { upstreams: [{ url, source: '127.0.0.6' }], bootstrap: bootstrap.url });
  expect(await labelsOf(proxy)).toEqual([`${url}@127.0.0.1`]);
});

test("verifies a TLS upstream's host name, not its address", async () => {
  const upstream = await startUpstream(answer, { kind: 'tls', certificate: authority().issue(['dns.example']) });
  const bootstrap = await startUpstream(naming('127.0.0.1'));
  const upstreams = [{ ...upstream.entry, url: `tls://dns.example:${upstream.port}` }];
  const proxy = await launch([], { upstreams, bootstrap: bootstrap.url });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test('asks the system without a bootstrap server', async () => {
  const { port } = await startUpstream();
  const proxy = await launch([], { upstreams: `localhost:${port}` });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});
