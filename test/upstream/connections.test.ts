import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { RCODE, TYPE, answer, frame, query, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { MODES, burst, fresh, inTurn, logOf } from './fixture.js';

test.each([
  ['tcp', 1],
  ['tcp', 3],
  ['tls', 1],
] as const)('answers a whole burst through a %s server that closes after %i', async (kind, most) => {
  const upstream = await startUpstream(
    (asked, { socket }) => {
      const served = upstream.seen.filter((seen) => seen.socket === socket).length;
      if (served < most) return answer(asked);
      if (served === most) socket!.end(frame(answer(asked)));
    },
    { kind },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  expect(await burst(proxy, 30)).toEqual({ [RCODE.NOERROR]: 30 });
  expect(await inTurn(proxy, 5)).toEqual({ [RCODE.NOERROR]: 5 });
});

test('gives up on a server that closes every connection, after three tries', async () => {
  const upstream = await startUpstream(() => 'close', { kind: 'tcp' });
  const proxy = await launch(upstream, { timeout: '20s' });
  expect(read(await proxy.ask(fresh()))).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 23 }] } });
  expect(upstream.seen.length).toBeLessThanOrEqual(5); // A connection that has answered a probe earns a further try.
  expect(logOf(proxy)).toMatch(/closed the connection/);
});

test.each(MODES)('in %s mode, the loss of a shared connection is not one of the three tries', async (mode) => {
  const upstream = await startUpstream(answer, { kind: 'tcp' });
  const proxy = await launch(upstream, { mode, timeout: '20s' });
  await proxy.ask(fresh());
  let losses = 0;
  upstream.handler = (asked) => (losses++ < 3 ? 'close' : answer(asked));
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test('retries on a new connection when one has gone silent, on every transport', async () => {
  const check = async (kind) => {
    const upstream = await startUpstream(answer, { kind, probes: true });
    const proxy = await launch(upstream, { timeout: '10s' });
    await proxy.ask(fresh());
    const forgotten = upstream.seen.map(({ port }) => port);
    upstream.handler = (asked, { port }) => (forgotten.includes(port) ? undefined : answer(asked));
    expect(read(await proxy.ask(fresh())).rcode, kind).toBe(RCODE.NOERROR);
    expect(logOf(proxy), kind).toMatch(/silent/);
  };
  await Promise.all(['tcp', 'tls', 'https', 'http1'].map(check));
});

test.each(['tcp', 'tls', 'https', 'http1'] as const)('retries when a new %s connection never answers', async (kind) => {
  const upstream = await startUpstream(
    (asked, { port }) => (port === upstream.seen[0]!.port ? undefined : answer(asked)),
    { kind },
  );
  const proxy = await launch(upstream, { timeout: '10s' });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test('puts together a reply that comes byte by byte', async () => {
  const upstream = await startUpstream(
    async (asked, { socket }) => {
      for (const byte of frame(answer(asked))) await new Promise((done) => socket!.write(Buffer.of(byte), done));
    },
    { kind: 'tcp' },
  );
  expect(read(await (await launch(upstream)).ask(fresh())).answers).toHaveLength(1);
});

test('does not send an UPDATE again when its connection closes', async () => {
  const upstream = await startUpstream(answer, { kind: 'tcp' });
  const proxy = await launch(upstream);
  await proxy.ask(fresh());
  upstream.handler = () => 'close';
  expect(read(await proxy.ask(query('example', { opcode: 5, type: TYPE.SOA }))).rcode).toBe(RCODE.SERVFAIL);
  expect(upstream.seen).toHaveLength(2);
});

test('gives up a handshake that is still under way when it stops', async () => {
  const server = createServer((socket) => socket.resume());
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = await launch([], { upstreams: `tls://127.0.0.1:${(server.address() as AddressInfo).port}` });
  const pending = proxy.ask(fresh());
  const [socket] = await once(server, 'connection');
  await Promise.all([proxy.instance.stop(false), once(socket, 'close')]);
  expect(read(await pending).edns.errors).toEqual([{ code: 0, text: 'shutting down' }]);
});

test.each(['tcp', 'https'] as const)(
  'does not wait for the timeout after an unreadable reply over %s',
  async (kind) => {
    const upstream = await startUpstream((asked) => answer(asked).subarray(0, -3), { kind });
    // Longer than the test may take.
    const proxy = await launch(upstream, { timeout: '60s' });
    expect(read(await proxy.ask(fresh()))).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 24 }] } });
  },
);
