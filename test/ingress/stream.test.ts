/** The TCP and TLS listeners, and the limits that hold across all connections. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { authority, filesOf } from '../support/certificate.js';
import { closing, dial, standstill, tcpClient, tlsClient } from '../support/client.js';
import { answer, bytes, filler, frame, query, read, reply } from '../support/messages.js';
import { ALL_LISTENERS, launch, type Proxy } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';

const numbered = (count: number) => Array.from({ length: count }, (_, id) => query(`host${id}.example`, { id }));
const large = (sent: Buffer) => reply(sent, { answers: [filler(60_000)] });
const closedFor = (proxy: Proxy, reason: string) => proxy.metric('connections_closed_total', { reason });

describe.each([
  ['tcp', tcpClient],
  ['tls', tlsClient],
] as const)('over %s', (transport, connect) => {
  async function setUp(handler = answer as typeof silence, limits = {}) {
    const upstream = await startUpstream(handler);
    const proxy = await launch(upstream, { listen: ALL_LISTENERS.slice(0, 2), timeout: '30s', limits });
    return { upstream, proxy, client: await connect(proxy.at(transport)) };
  }

  test('answers in the order of the replies, even after the client has closed its half', async () => {
    const { upstream, client } = await setUp(silence);
    client.socket.end(bytes(...numbered(3).map(frame), [0, 50, 1]));
    await expect.poll(() => upstream.seen.length).toBe(3);
    for (const seen of upstream.seen.toReversed()) seen.send(answer(seen.bytes));
    await client.closed;
    expect(client.received).toEqual(numbered(3).reverse().map(answer));
  });

  test('makes queries above limits.pipelined wait, and loses none', async () => {
    const { upstream, client } = await setUp(silence, { pipelined: 5 });
    client.socket.write(bytes(...numbered(300).map(frame)));
    await expect.poll(() => upstream.seen.length).toBe(5);
    await standstill(() => upstream.seen.length);
    expect(upstream.seen).toHaveLength(5);
    upstream.handler = answer;
    for (const seen of upstream.seen) seen.send(answer(seen.bytes));
    expect(new Set((await client.take(300)).map((message) => read(message).id)).size).toBe(300);
  });

  test('closes a connection that only trickles bytes, and serves others meanwhile', async () => {
    const { proxy, client } = await setUp(answer, { idle: '500ms' });
    const trickle = setInterval(() => client.socket.write(bytes([0xff])), 20);
    onTestFinished(() => clearInterval(trickle));
    expect(await proxy.ask(query())).toEqual(answer(query()));
    await client.closed;
    expect(await closedFor(proxy, 'idle')).toBe(1);
  });

  test('stops reading from a client that never reads, serves others, and closes it at limits.slowRead', async () => {
    const { upstream, proxy, client } = await setUp(large, { pipelined: 4, slowRead: '300ms' });
    client.socket.pause().write(bytes(...numbered(2000).map(frame)));
    expect(await proxy.ask(query())).toHaveLength(large(query()).length);
    await expect.poll(() => closedFor(proxy, 'slow_read')).toBe(1);
    expect(upstream.seen.length).toBeLessThan(1000);
  });
});

test('a connection that waits for a reply is not idle', async () => {
  const upstream = await startUpstream(silence);
  const proxy = await launch(upstream, { limits: { idle: '500ms' }, timeout: '30s' });
  const waiting = await tcpClient(proxy.at('tcp'));
  waiting.send(query());
  await (
    await tcpClient(proxy.at('tcp'))
  ).closed;
  upstream.seen[0]!.send(answer(upstream.seen[0]!.bytes));
  expect(await waiting.next()).toEqual(answer(query()));
});

test('a query whose client was reset counts as dropped', async () => {
  const upstream = await startUpstream(silence);
  const proxy = await launch(upstream, { timeout: '30s' });
  const client = await tcpClient(proxy.at('tcp'));
  client.send(query());
  await expect.poll(() => upstream.seen.length).toBe(1);
  client.socket.resetAndDestroy();
  await expect.poll(() => proxy.metric('connections')).toBe(0);
  upstream.seen[0]!.send(answer(upstream.seen[0]!.bytes));
  await expect.poll(() => proxy.metric('dropped_total', { reason: 'client_gone' })).toBe(1);
});

describe.each([
  ['connections', 'limit'],
  ['connectionsPerClient', 'client_limit'],
])('at limits.%s', (limit, reason) => {
  async function twoClients() {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { limits: { [limit]: 2 }, timeout: '30s' });
    return { upstream, proxy, clients: [await tcpClient(proxy.at('tcp')), await tcpClient(proxy.at('tcp'))] as const };
  }

  test('the connection that has been idle longest makes room', async () => {
    const { proxy, clients } = await twoClients();
    await clients[1].ask(query());
    await clients[0].ask(query());
    expect(await proxy.ask(query(), 'tcp')).toEqual(answer(query()));
    expect(await clients[0].ask(query())).toEqual(answer(query()));
    await clients[1].closed;
    expect(await closedFor(proxy, reason)).toBe(1);
  });

  test('a newcomer is turned away while all are busy', async () => {
    const { upstream, proxy, clients } = await twoClients();
    upstream.handler = silence;
    for (const client of clients) client.send(query());
    await expect.poll(() => upstream.seen.length).toBe(2);
    await closing((await dial(proxy.at('tcp'))).resume());
    expect([await closedFor(proxy, reason), await proxy.metric('connections')]).toEqual([1, 2]);
  });
});

test("one address at its limit costs another's connections nothing", async () => {
  const proxy = await launch(await startUpstream(), { limits: { connectionsPerClient: 1 } });
  const other = await tcpClient(proxy.at('tcp'), { source: '127.0.0.2' });
  for (let i = 0; i < 4; i++) await proxy.ask(query(), 'tcp');
  expect(await other.ask(query())).toEqual(answer(query()));
  expect(await closedFor(proxy, 'client_limit')).toBe(3);
});

test('beyond limits.bufferedBytes those that hold the most are closed', async () => {
  const proxy = await launch(await startUpstream(), { limits: { bufferedBytes: '256KiB' } });
  const modest = await tcpClient(proxy.at('tcp'));
  modest.socket.write(frame(query()).subarray(0, 5));
  for (let i = 0; i < 10; i++) (await dial(proxy.at('tcp'))).write(Buffer.alloc(60_000, 0xff));
  await expect.poll(() => closedFor(proxy, 'buffer_limit')).toBeGreaterThanOrEqual(6);
  modest.socket.write(frame(query()).subarray(5));
  expect(await modest.next()).toEqual(answer(query()));
});

describe.each(['tls', 'https'] as const)('the %s listener', (transport) => {
  test('closes a handshake that stalls, and one that is no TLS', async () => {
    const proxy = await launch(await startUpstream(), { listen: ALL_LISTENERS, limits: { handshake: '300ms' } });
    const [stalled, clear] = [await dial(proxy.at(transport)), await dial(proxy.at(transport))];
    stalled.write(bytes([0x16, 3, 1]));
    clear.write(frame(query()));
    await Promise.all([closing(stalled.resume()), closing(clear.resume())]);
    expect(await closedFor(proxy, 'handshake')).toBeGreaterThan(0);
    await expect.poll(() => proxy.metric('connections')).toBe(0);
  });

  test('presents a renewed certificate after a reload', async () => {
    const proxy = await launch(await startUpstream(), { listen: ALL_LISTENERS });
    const renewed = authority().issue();
    const { cert, key } = filesOf(renewed);
    await proxy.reload({ tls: { cert, key } });
    expect(await proxy.ask(query(), transport, { ca: renewed.ca })).toEqual(answer(query()));
  });
});
