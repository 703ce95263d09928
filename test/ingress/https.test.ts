import { once } from 'node:events';
import { constants } from 'node:http2';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { closing, dial, dialTls, httpsClient, type HttpRequest } from '../support/client.js';
import { DNS_MESSAGE, address, answer, bytes, filler, query, reply, soa } from '../support/messages.js';
import { headerFrom } from '../support/proxy-header.js';
import { ALL_LISTENERS, launch } from '../support/proxy.js';
import { silence, startUpstream, type Handler } from '../support/upstream.js';

const SENT = query('www.example', { id: 0xfbff });
const GET_PATH = `/dns-query?dns=${SENT.toString('base64url')}`;
const POST = { ':method': 'POST', ':path': '/dns-query', ...DNS_MESSAGE };

const LISTENERS = [...ALL_LISTENERS, 'http://127.0.0.1:0/dns-query'];

async function setUp({ http1 = false, clearText = false, handler = answer as Handler, limits = {} } = {}) {
  const upstream = await startUpstream(handler);
  const proxy = await launch(upstream, { listen: LISTENERS, timeout: '30s', limits });
  const connect = () => httpsClient(proxy.at(clearText ? 'http' : 'https'), { http1, clearText });
  return { upstream, proxy, connect, client: await connect() };
}

const BAD_REQUESTS: [number, HttpRequest][] = [
  [404, { path: '/other', body: SENT }],
  [405, { method: 'PUT', body: SENT }],
  [405, { method: 'HEAD', path: GET_PATH }],
  [406, { method: 'GET', path: GET_PATH, headers: { accept: 'application/dns-json' } }],
  [415, { headers: { 'content-type': 'text/plain' }, body: SENT }],
  [415, { headers: {}, body: SENT }],
  [400, { method: 'GET' }],
  [400, { method: 'GET', path: '/dns-query?dns=not+base64url' }],
  [400, { body: bytes() }],
  [400, { body: answer(SENT) }],
  [413, { body: Buffer.alloc(65_536) }],
  [413, { headers: { ...DNS_MESSAGE, 'transfer-encoding': 'chunked' }, body: Buffer.alloc(70_000) }],
];

describe.each([
  ['HTTP/2', false, false],
  ['HTTP/1.1', true, false],
  ['HTTP/2 in clear text', false, true],
  ['HTTP/1.1 in clear text', true, true],
])('over %s', (_, http1, clearText) => {
  test('answers GET and POST, up to the largest message', async () => {
    const { client } = await setUp({ http1, clearText });
    const expected = { status: 200, headers: { ...DNS_MESSAGE, 'cache-control': 'max-age=300' }, body: answer(SENT) };
    const headers = { 'content-type': 'Application/DNS-Message; x=y', accept: 'text/html, */*;q=0.8' };
    const largest = query('www.example', { id: 0xfbff, additionals: [filler(65_535 - SENT.length)] });
    expect(await client.request({ method: 'GET', path: `${GET_PATH}&other=1` })).toMatchObject(expected);
    expect(await client.request({ headers, body: SENT })).toMatchObject(expected);
    expect(await client.request({ body: largest })).toMatchObject(expected);
  });

  test('gives each bad request its status, and serves on', async () => {
    const { upstream, proxy, connect, client } = await setUp({ http1, clearText });
    const requests = BAD_REQUESTS.filter(([, { headers }]) => http1 || !headers?.['transfer-encoding']);
    for (const [status, request] of requests) {
      // Node's HTTP/1.1 client does not reuse a connection that answered before the body was sent.
      const asker = http1 ? await connect() : client;
      const response = await asker.request(request);
      expect(response.status, `${request.method} ${request.path} ${request.body?.length}`).toBe(status);
      if (status === 405) expect(response.headers.allow).toBe('GET, POST');
    }
    expect(await proxy.metric('http_errors_total')).toBe(requests.length);
    expect(upstream.seen).toEqual([]);
    expect(await client.ask(SENT)).toEqual(answer(SENT));
  });
});

test('max-age is no longer than a DNS cache may keep the reply', async () => {
  const { upstream, client } = await setUp();
  for (const [maxAge, fields] of [
    [7, { answers: [address(), address('192.0.2.2', { ttl: 7 })], edns: {} }],
    [0, { edns: { dnssecOk: true } }],
    [0, { answers: [address('192.0.2.1', { ttl: 2 ** 31 })] }],
    [60, { rcode: 3, authorities: [soa('example', { ttl: 3600, minimum: 60 })] }],
    [3600, { answers: [soa('example', { ttl: 3600, minimum: 60 })] }],
  ] as const) {
    upstream.handler = (sent) => reply(sent, fields);
    expect((await client.request({ body: SENT })).headers['cache-control']).toBe(`max-age=${maxAge}`);
  }
});

test('a body that stalls gets 408', async () => {
  const { proxy, client } = await setUp({ limits: { idle: '1s' } });
  const stream = client.session!.request(POST).on('error', () => undefined);
  stream.write(SENT.subarray(0, 5));
  const responded = once(stream, 'response');
  const socket = await dialTls(proxy.at('https'), ['http/1.1']);
  socket.write(
    `POST /dns-query HTTP/1.1\r\nhost: a\r\ncontent-type: application/dns-message\r\ncontent-length: 9\r\n\r\nx`,
  );
  expect(await text(socket)).toMatch(/^HTTP\/1.1 408/);
  expect((await responded)[0][':status']).toBe(408);
});

test('the body of a GET is thrown away, and does not pile up behind a response that waits', async () => {
  const { client } = await setUp({ handler: silence });
  const stream = client.session!.request({ ':path': GET_PATH }, { endStream: false }).on('error', () => undefined);
  // Flow control would stop a body of this size that is only buffered.
  await new Promise<void>((resolve) => stream.end(Buffer.alloc(1_000_000), resolve));
  expect(stream.closed).toBe(false);
});

test('an idle HTTP/2 connection ends with GOAWAY, so that its client knows what to send again', async () => {
  const { proxy, client } = await setUp({ limits: { idle: '500ms' } });
  const codes: number[] = [];
  client.session!.on('goaway', (code) => codes.push(code));
  await client.closed;
  expect(codes[0]).toBe(constants.NGHTTP2_NO_ERROR);
  expect(await proxy.metric('connections_closed_total', { reason: 'idle' })).toBe(1);
});

test('announces limits.pipelined as its limit on streams', async () => {
  const { client } = await setUp({ limits: { pipelined: 3 } });
  await client.ask(SENT);
  expect(client.session!.remoteSettings.maxConcurrentStreams).toBe(3);
  expect(await Promise.all(Array.from({ length: 20 }, () => client.ask(SENT)))).toEqual(Array(20).fill(answer(SENT)));
});

test('a client that resets its streams to get past the limit is closed, and its queries count as dropped', async () => {
  const { upstream, proxy, client } = await setUp({ handler: silence, limits: { pipelined: 2 } });
  for (let count = 1; count <= 4; count++) {
    const stream = client.session!.request({ ':path': GET_PATH }).on('error', () => undefined);
    await expect.poll(() => upstream.seen.length).toBe(count);
    await new Promise<void>((closed) => stream.close(constants.NGHTTP2_CANCEL, closed));
  }
  await expect(client.ask(SENT)).rejects.toThrow();
  expect(await proxy.metric('connections_closed_total', { reason: 'client_limit' })).toBe(1);
  for (const seen of upstream.seen) seen.send(answer(seen.bytes));
  await expect.poll(() => proxy.metric('dropped_total', { reason: 'client_gone' })).toBe(4);
});

test('an HTTP/1.1 client that pipelines past twice the limit is closed', async () => {
  const { proxy } = await setUp({ handler: silence, limits: { pipelined: 2 } });
  (await dialTls(proxy.at('https'), ['http/1.1'])).write(`GET ${GET_PATH} HTTP/1.1\r\nhost: a\r\n\r\n`.repeat(100));
  await expect.poll(() => proxy.metric('connections_closed_total', { reason: 'client_limit' })).toBe(1);
  expect(await proxy.metric('queries_total')).toBe(4);
});

test.each([
  ['slow_read', { slowRead: '200ms' }],
  ['buffer_limit', { bufferedBytes: '256KiB' }],
])('an HTTP/2 client that reads no response is closed for %s', async (reason, limits) => {
  const { proxy, client } = await setUp({ handler: (sent) => reply(sent, { answers: [filler(60_000)] }), limits });
  await new Promise((done) => client.session!.settings({ initialWindowSize: 1 }, done));
  for (let i = 0; i < 8; i++) client.session!.request({ ':path': GET_PATH }).on('error', () => undefined);
  await expect.poll(() => proxy.metric('connections_closed_total', { reason })).toBe(1);
});

test.each(['h2', 'http/1.1'])('bytes that are not %s end only their own connection', async (protocol) => {
  const { proxy, client } = await setUp();
  (await dialTls(proxy.at('https'), [protocol])).resume().write(Buffer.alloc(100, 0xfe));
  await expect.poll(() => proxy.metric('connections')).toBe(1);
  expect(await client.ask(SENT)).toEqual(answer(SENT));
});

describe('an http:// listener', () => {
  test('reads a request that comes byte by byte, from a client that then half-closes', async () => {
    const { proxy } = await setUp();
    const socket = await dial(proxy.at('http'));
    for (const byte of `GET ${GET_PATH} HTTP/1.1\r\nhost: a\r\n\r\n`) {
      await new Promise((done) => socket.write(byte, () => setImmediate(done)));
    }
    expect(await text(socket.end())).toMatch(/^HTTP\/1.1 200/);
  });

  test('closes a connection that says too little at limits.handshake', async () => {
    const { proxy } = await setUp({ limits: { handshake: '1s' } });
    const socket = await dial(proxy.at('http'));
    socket.resume().write('PR');
    await closing(socket);
    expect(await proxy.metric('connections_closed_total', { reason: 'handshake' })).toBe(1);
  });

  test('turns a TLS client away, and serves on', async () => {
    const { proxy, client } = await setUp({ clearText: true });
    await expect(dialTls(proxy.at('http'), ['h2'])).rejects.toThrow();
    expect(await client.ask(SENT)).toEqual(answer(SENT));
  });

  test.each([false, true])('takes the client from a PROXY header (HTTP/1.1: %s)', async (http1) => {
    const access = { proxyProtocol: ['127.0.0.1'], allow: ['192.0.2.7'] };
    const proxy = await launch(await startUpstream(), { listen: LISTENERS, access });
    const proxyHeader = headerFrom('192.0.2.7');
    const client = await httpsClient(proxy.at('http'), { http1, clearText: true, proxyHeader });
    expect(await client.ask(SENT)).toEqual(answer(SENT));
  });
});
