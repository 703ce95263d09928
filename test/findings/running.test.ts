import { describe, expect, test } from 'vitest';
import { summarise, type Status } from '../../src/telemetry/status/summary.js';
import { freeAddress, serve } from '../runtime/fixture.js';
import { BINARY_LABEL, FLAG, RCODE, TYPE, answer, bytes, filler, name, query, reply } from '../support/messages.js';
import { launch, type Proxy } from '../support/proxy.js';
import { silence, startUpstream, type Handler } from '../support/upstream.js';

const SOON = { timeout: 20_000 };
const statusOf = async ({ instance }: Proxy) => summarise(await instance.report(), instance);

/** Its answers are too large for UDP without EDNS. */
const bulky: Handler = (asked, { transport }) =>
  transport === 'udp' && asked.readUInt16BE(10) === 0
    ? reply(asked, { flags: FLAG.TC })
    : reply(asked, { answers: [filler(2000)], edns: asked.readUInt16BE(10) > 0 ? {} : undefined });

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  test('a client that sends binary labels is named in the status, the log and the gauge', async () => {
    const proxy = await launch(await startUpstream(), { mode });
    expect(await proxy.metric('findings')).toBe(0);
    await proxy.ask(query(bytes(BINARY_LABEL, name('example')), { type: TYPE.TXT }));
    const about = {
      kind: 'binary_label',
      client: '127.0.0.1',
      example: { name: '\\[xd074/14].example.', type: 'TXT' },
    };
    expect((await statusOf(proxy)).findings).toMatchObject([{ ...about, count: 1 }]);
    expect(proxy.logs.filter(({ kind }) => kind)).toMatchObject([about]);
    expect(await proxy.metric('findings', { kind: 'binary_label', upstream: '' })).toBe(1);
  });

  test('a client that resends after large replies is named', async () => {
    const proxy = await launch(await startUpstream(bulky), { mode, edns: { udpSize: 4096, ladder: [4096] } });
    for (const id of [1, 1, 2, 2, 3, 3, 4, 4]) await proxy.ask(query(`n${id}.example`, { id, edns: { size: 4096 } }));
    await expect
      .poll(async () => (await statusOf(proxy)).findings, SOON)
      .toMatchObject([{ kind: 'replies_lost', client: '127.0.0.1', example: { size: expect.any(Number) } }]);
  });

  test("a SERVFAIL of our own is logged with its cause, at a bounded rate, and an upstream's is not", async () => {
    const upstream = await startUpstream((asked, seen) =>
      asked.includes('broken') ? reply(asked, { rcode: RCODE.SERVFAIL, edns: {} }) : silence(asked, seen),
    );
    const proxy = await launch(upstream, { mode, timeout: '1s' });
    await proxy.ask(query('broken.example', { edns: {} }));
    await Promise.all(Array.from({ length: 40 }, (_, i) => proxy.ask(query(`lost${i}.example`, { type: TYPE.TXT }))));
    const lines = proxy.logs.filter(({ msg }) => msg === 'answered SERVFAIL');
    expect(lines.length).toBeLessThan(20);
    expect(lines[0]).toMatchObject({
      name: expect.stringMatching(/^lost\d+\.example\.$/),
      type: 'TXT',
      client: '127.0.0.1',
      cause: expect.stringContaining('no reply'),
    });
  });
});

test('a SERVFAIL for a query without a question is logged without a name', async () => {
  const proxy = await launch(await startUpstream(silence), { timeout: '100ms' });
  await proxy.ask(Buffer.alloc(12));
  const line = proxy.logs.find(({ msg }) => msg === 'answered SERVFAIL');
  expect(line).toMatchObject({ client: '127.0.0.1' });
  expect([line.name, line.type]).toEqual([undefined, undefined]);
});

test('with several workers, only the client that never follows TC is named, and once', async () => {
  const upstream = await startUpstream(bulky);
  const run = await serve({ listen: await freeAddress(), upstreams: [upstream.entry], workers: 2 });
  const admin = await run.at('admin');
  const findings = async () =>
    ((await (await fetch(`http://${admin.host}:${admin.port}/status.json`)).json()) as Status).findings;
  const follower = { source: '127.0.0.2' };
  for (let id = 0; id < 10; id++) {
    await run.ask(query(`n${id}.example`, { id }), 'udp', follower);
    await run.ask(query(`n${id}.example`, { id }), 'tcp', follower);
    await run.ask(query(`n${id}.example`, { id }));
  }
  await expect.poll(findings, SOON).toMatchObject([{ kind: 'no_tcp_retry', client: '127.0.0.1' }]);
  expect(await run.metric('edns_proxy_findings')).toBe(1);
  await run.ask(query(), 'tcp');
  await expect.poll(findings, SOON).toEqual([]);
});

test('queries are counted by type and route, and the series of a route go with it', async () => {
  const upstream = await startUpstream(answer);
  const proxy = await launch(upstream, { routes: [{ name: 'corp', zones: ['corp.example'], mode: 'forwarder' }] });
  await proxy.ask(query('a.corp.example'));
  await proxy.ask(query('a.example', { type: 61234 }));
  expect(await Promise.all(['A', 'other'].map((type) => proxy.metric('query_types_total', { type })))).toEqual([1, 1]);
  expect(await statusOf(proxy)).toMatchObject({
    mode: 'relay',
    listeners: [expect.stringMatching(/^udp:\/\/127.0.0.1:[1-9]/), expect.stringMatching(/^tcp:/)],
    reload: { succeeded: true, restartRequired: false, time: undefined },
    routes: [
      { name: 'corp', zones: ['corp.example.'], mode: 'forwarder', queries: 1, rcodes: { NOERROR: 1 } },
      { name: 'default', zones: ['.'], mode: 'relay', queries: 1 },
    ],
  });
  await proxy.reload({ routes: [] });
  expect(await proxy.metric('route_queries_total')).toBe(1);
  proxy.instance.noteFailedReload('a broken file');
  expect((await statusOf(proxy)).reload).toMatchObject({ succeeded: false, time: expect.any(String) });
});
