import { once } from 'node:events';
import { expect, test } from 'vitest';
import { closing, dial, tcpClient, udpClient } from '../support/client.js';
import { RCODE, answer, bytes, frame, query, read } from '../support/messages.js';
import { LOCAL_HEADER, headerFrom } from '../support/proxy-header.js';
import { ALL_LISTENERS, launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

const BALANCER = '127.0.0.2';
const ALLOWED = '198.51.100.7';

async function setUp(limits = {}) {
  const upstream = await startUpstream();
  const proxy = await launch(upstream, {
    listen: ALL_LISTENERS,
    upstreams: { url: upstream.url, proxyProtocol: true },
    access: { proxyProtocol: BALANCER, allow: [ALLOWED, '2001:db8::/32', BALANCER] },
    limits,
  });
  return { upstream, proxy };
}

test.each(['udp', 'tcp', 'tls', 'https'] as const)('over %s the header names the client', async (transport) => {
  const { upstream, proxy } = await setUp();
  const datagram = transport === 'udp';
  const ask = (proxyHeader: Buffer) => proxy.ask(query(), transport, { source: BALANCER, proxyHeader });
  for (const client of [ALLOWED, '2001:db8::7']) {
    expect(await ask(headerFrom(client, { datagram }))).toEqual(answer(query()));
    expect(upstream.seen.at(-1)!.proxyHeader).toEqual(headerFrom(client, { datagram }));
  }
  expect(read(await ask(headerFrom('203.0.113.1', { datagram }))).rcode).toBe(RCODE.REFUSED);
  expect(await ask(LOCAL_HEADER)).toEqual(answer(query()));
});

test('a header from anyone else is not believed', async () => {
  const { upstream, proxy } = await setUp();
  const refused = await proxy.ask(query(), 'udp', { proxyHeader: headerFrom(ALLOWED, { datagram: true }) });
  expect(read(refused).rcode).toBe(RCODE.REFUSED);
  expect(upstream.seen).toEqual([]);
});

test('a balancer that sends no header gets no reply', async () => {
  const { proxy } = await setUp();
  (await udpClient(proxy.at('udp'), { source: BALANCER })).send(query());
  await expect.poll(() => proxy.metric('dropped_total', { reason: 'proxy_header' })).toBe(1);
  await expect(proxy.ask(query(), 'tcp', { source: BALANCER })).rejects.toThrow('closed');
  expect(await proxy.metric('connections_closed_total', { reason: 'proxy_header' })).toBe(1);
});

test('a header may come in pieces, and share a segment with the first query and the end of input', async () => {
  const { proxy } = await setUp();
  const header = headerFrom(ALLOWED);
  const client = await tcpClient(proxy.at('tcp'), { source: BALANCER, proxyHeader: header.subarray(0, 14) });
  await expect.poll(() => proxy.metric('connections')).toBe(1);
  client.socket.end(bytes(header.subarray(14), frame(query())));
  await once(client.socket, 'end');
  expect(client.received).toEqual([answer(query())]);
});

test('a header that never ends is closed at limits.handshake', async () => {
  const { proxy } = await setUp({ handshake: '100ms' });
  await closing((await dial(proxy.at('tcp'), { source: BALANCER, proxyHeader: LOCAL_HEADER.subarray(0, 9) })).resume());
  expect(await proxy.metric('connections_closed_total', { reason: 'handshake' })).toBe(1);
});

test('the limit on connections for each client counts the client, not the balancer', async () => {
  const { proxy } = await setUp({ connectionsPerClient: 1 });
  for (const client of ['2001:db8::1', '2001:db8::2', '2001:db8::3', '2001:db8::1']) {
    await proxy.ask(query(), 'tcp', { source: BALANCER, proxyHeader: headerFrom(client) });
  }
  expect(await proxy.metric('connections_closed_total', { reason: 'client_limit' })).toBe(1);
});
