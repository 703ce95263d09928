import { expect, test } from 'vitest';
import { tcpClient, udpClient } from '../support/client.js';
import { RCODE, answer, query, read } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { launch } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';
import { MODES, fresh, logOf, namesAt } from '../upstream/fixture.js';
import { saidIn, upstreamSaying } from './fixture.js';

test.each(MODES)('sheds queries past the limit, counts them, and recovers (%s)', async (mode) => {
  const upstream = await startUpstream(silence);
  const proxy = await launch(upstream, { mode, limits: { queries: 10 }, timeout: '20s' });
  const client = await udpClient(proxy.at('udp'));
  for (let i = 0; i < 25; i++) client.send(fresh());
  const errors = (await client.take(15)).map((message) => read(message).edns.errors[0].text);
  expect(new Set(errors)).toEqual(new Set(['too many queries in flight']));
  expect(await proxy.metric('rejected_total', { reason: 'overload' })).toBe(15);

  await expect.poll(() => namesAt(upstream)).toBe(10);
  upstream.handler = answer;
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  expect((await client.take(10)).map(saidIn)).toEqual(Array(10).fill('192.0.2.1'));
  expect(read(await client.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('queries_in_flight')).toBe(0);
});

test.each(MODES)('finishes the queries in flight before it stops (%s)', async (mode) => {
  const upstream = await startUpstream(silence);
  const proxy = await launch(upstream, { mode, shutdown: { grace: '20s' }, timeout: '20s' });
  const idle = await tcpClient(proxy.at('tcp'));
  const replies = Promise.all([proxy.ask(fresh()), proxy.ask(fresh(), 'tcp')]);
  await expect.poll(() => namesAt(upstream)).toBe(2);
  const stopped = proxy.instance.stop(false);
  await idle.closed;
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  expect((await replies).map(saidIn)).toEqual(['192.0.2.1', '192.0.2.1']);
  await stopped;
});

test('answers SERVFAIL to what is still in flight when the grace ends', async () => {
  const upstream = await startUpstream(silence);
  const proxy = await launch(upstream, { shutdown: { grace: '50ms' }, timeout: '20s' });
  const pending = proxy.ask(fresh());
  await expect.poll(() => namesAt(upstream)).toBe(1);
  await proxy.instance.stop(false);
  expect(read(await pending).edns.errors).toEqual([{ code: 0, text: 'shutting down' }]);
});

test.each(['dns', 'tls', 'https'] as const)('a reload loses no query at a %s upstream that it drops', async (kind) => {
  const [old, next] = [await startUpstream(silence, { kind }), await upstreamSaying('192.0.2.2')];
  const proxy = await launch(old, { timeout: '20s' });
  const pending = proxy.ask(fresh());
  await expect.poll(() => namesAt(old)).toBe(1);
  await proxy.reload({ upstreams: next.url });
  expect(saidIn(await proxy.ask(fresh()))).toBe('192.0.2.2');
  old.seen[0].send(answer(old.seen[0].bytes));
  expect(saidIn(await pending)).toBe('192.0.2.1');
  await expect.poll(() => old.connections.filter(({ destroyed }) => !destroyed)).toEqual([]);
  expect(JSON.stringify(await proxy.instance.report())).not.toContain(`"${old.url}"`);
});

test('a reload drops the cache entries of just the routes whose upstreams changed', async () => {
  const [kept, before, after] = await Promise.all(['192.0.2.1', '192.0.2.2', '192.0.2.3'].map(upstreamSaying));
  const routeTo = ({ url }) => [{ zones: ['corp.example'], upstreams: [url] }];
  const proxy = await launch(kept, { mode: 'forwarder', routes: routeTo(before) });
  const askBoth = () => Promise.all(['www.example', 'a.corp.example'].map((name) => proxy.ask(query(name))));
  expect((await askBoth()).map(saidIn)).toEqual(['192.0.2.1', '192.0.2.2']);
  await proxy.reload({ routes: routeTo(after) });
  expect((await askBoth()).map(saidIn)).toEqual(['192.0.2.1', '192.0.2.3']);
  expect(await proxy.metric('cache_hits_total')).toBe(1);
});

test('a reload drops the cache entries of an upstream whose serverName changed', async () => {
  const upstream = await startUpstream(answer, { kind: 'tls' });
  const proxy = await launch(upstream, { mode: 'forwarder' });
  await proxy.ask(query());
  await proxy.reload({ upstreams: [{ ...upstream.entry, serverName: 'localhost' }] });
  expect(read(await proxy.ask(query())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('cache_hits_total')).toBe(0);
});

test('a reload names the keys that need a restart, and applies the rest', async () => {
  const proxy = await launch(await startUpstream());
  const next = await upstreamSaying('192.0.2.2');
  await proxy.reload({ listen: '127.0.0.2:0', udpIo: 'portable', cache: { size: '2MiB' }, upstreams: next.url });
  expect(logOf(proxy)).toMatch(/listen, udpIo, cache.size needs a restart/);
  expect(saidIn(await proxy.ask(fresh()))).toBe('192.0.2.2');
});

test('a reload is refused if an upstream is a listener that only a restart would close', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const proxy = await launch(await upstreamSaying('192.0.2.2'), { listen });
  await expect(proxy.reload({ listen: '127.0.0.2:0', upstreams: listen })).rejects.toThrow(/would loop/);
  expect(saidIn(await proxy.ask(fresh()))).toBe('192.0.2.2');
});

test('a reload that throws does not hinder the next one', async () => {
  const proxy = await launch(await startUpstream());
  const { config } = proxy.instance;
  await expect(proxy.instance.reload({ ...config, routes: undefined! })).rejects.toThrow();
  await proxy.reload({ upstreams: (await upstreamSaying('192.0.2.2')).url });
  expect(saidIn(await proxy.ask(fresh()))).toBe('192.0.2.2');
});
