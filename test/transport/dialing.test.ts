/** Opening connections, and replacing those that have died. */
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DescriptorBudget, descriptors } from '../../src/net/descriptors.js';
import { authority, filesOf } from '../support/certificate.js';
import { udpClient } from '../support/client.js';
import { RCODE, TYPE, answer, query, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { isProbe, silence, startUpstream } from '../support/upstream.js';
import { burst, fresh, logOf, namesAt } from '../upstream/fixture.js';

const UPDATE = query('example', { opcode: 5, type: TYPE.SOA });

describe.each(['tcp', 'tls', 'https', 'http1'] as const)('over %s', (kind) => {
  test('connections leave from `source`', async () => {
    const upstream = await startUpstream(answer, { kind });
    await (await launch([], { upstreams: [{ ...upstream.entry, source: '127.0.0.6' }] })).ask(fresh());
    expect(upstream.connections[0].remoteAddress).toBe('127.0.0.6');
  });

  if (kind === 'tcp') return;

  test('an UPDATE goes to the next upstream after a failed handshake', async () => {
    const [distrusted, trusted] = [await startUpstream(answer, { kind }), await startUpstream(answer, { kind })];
    const upstreams = [{ url: distrusted.url, ca: filesOf(authority().issue()).ca }, trusted.entry];
    const proxy = await launch([], { upstreams, selection: 'ordered', timeout: '20s' });
    expect(read(await proxy.ask(UPDATE, 'tcp')).rcode).toBe(RCODE.NOERROR);
    expect([distrusted.seen.length, trusted.seen.length]).toEqual([0, 1]);
  });
});

test('a `source` that this host lacks is named in the log and the metrics', async () => {
  const { url } = await startUpstream(answer, { kind: 'tcp' });
  const proxy = await launch([], { upstreams: [{ url, source: '192.0.2.99' }] });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.SERVFAIL);
  expect(logOf(proxy)).toMatch(/EADDRNOTAVAIL 192\.0\.2\.99/);
  expect(await proxy.metric('upstream_socket_errors_total', { code: 'EADDRNOTAVAIL' })).toBeGreaterThan(0);
});

test('a handshake gets three quarters of `timeout`', async () => {
  const server = createServer((socket) => socket.on('error', () => undefined).resume());
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const upstreams = `tls://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const proxy = await launch([], { upstreams, timeout: '1600ms' });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.SERVFAIL);
  await expect.poll(() => logOf(proxy)).toMatch(/handshake failed: no answer in 1200 ms/);
});

test.each(['first', 'second'])('a slow query on two connections takes its reply from the %s', async (which) => {
  const upstream = await startUpstream((asked) => (asked.includes('slow') ? undefined : answer(asked)), {
    kind: 'tcp',
  });
  const proxy = await launch(upstream, { timeout: '20s' });
  const copies = () => upstream.seen.filter(({ bytes }) => bytes.includes('slow'));
  const pending = proxy.ask(query('slow.example'));
  await expect.poll(() => copies().length).toBe(1);
  // The slow query's connection may be unread, so the one that answers this gets a copy.
  await proxy.ask(fresh());
  await expect.poll(() => copies().length).toBeGreaterThan(1);
  await expect.poll(() => logOf(proxy)).toMatch(/has been silent/);

  const { bytes, send } = copies()[which === 'first' ? 0 : 1];
  send(answer(bytes));
  expect(read(await pending).rcode).toBe(RCODE.NOERROR);
  await expect.poll(() => copies()[0].socket.closed).toBe(true);
});

test('idle connections that a firewall has forgotten are replaced together', async () => {
  const upstream = await startUpstream((asked) => (isProbe(asked) ? answer(asked) : undefined), {
    kind: 'http1',
    probes: true,
  });
  const proxy = await launch(upstream, { timeout: '20s' });
  const replies = burst(proxy, 8);
  await expect.poll(() => namesAt(upstream)).toBe(8);
  upstream.handler = answer;
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  await replies;

  // Eight silent connections in turn would be more than a query's three tries.
  const forgotten = new Set(upstream.connections.map(({ remotePort }) => remotePort));
  upstream.handler = (asked, { port }) => (forgotten.has(port) ? undefined : answer(asked));
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test('a hung upstream leaves descriptors for the others, and the log says that they are short', async () => {
  const budget = new DescriptorBudget(128);
  const shareOf = vi.spyOn(descriptors, 'shareOf');
  shareOf.mockImplementation((held) => Object.assign(budget, { used: descriptors.used }).shareOf(held));
  onTestFinished(() => shareOf.mockRestore());
  const hung = await startUpstream(silence, { kind: 'tcp', probes: true });
  const healthy = await startUpstream(answer, { kind: 'tcp' });
  const proxy = await launch(hung, { timeout: '20s', routes: [{ zones: ['test'], upstreams: [healthy.url] }] });
  const client = await udpClient(proxy.at('udp'));
  for (let i = 0; i < 100; i++) client.send(fresh());
  await expect.poll(() => logOf(proxy)).toMatch(/ulimit -n/);
  expect(hung.connections.length).toBeLessThan(40); // Half of 64, and those of probes that have ended.
  expect(read(await proxy.ask(query('www.test'))).rcode).toBe(RCODE.NOERROR);
});
