import { constants } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { DNS_MESSAGE, RCODE, answer, query, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { silence, startUpstream, type Handler } from '../support/upstream.js';
import { MODES, answerAfter, burst, fresh, inTurn, logOf, namesAt } from './fixture.js';

const VERSIONS = ['https', 'http1'] as const;

const respond =
  (status: number, headers: object, body: (asked: Buffer) => Buffer = answer): Handler =>
  (asked, { http }) =>
    void http!.response.writeHead(status, { ...headers }).end(body(asked));

const FAULTS: [RegExp, Handler][] = [
  [/HTTP status 503/, respond(503, DNS_MESSAGE)],
  [/HTTP status 307/, respond(307, { location: '/elsewhere' })],
  [/content type "text\/html"/, respond(200, { 'content-type': 'text/html' })],
  [/too large/, respond(200, DNS_MESSAGE, () => Buffer.alloc(70_000))],
  [/not a whole reply/, respond(200, DNS_MESSAGE, () => Buffer.alloc(0))],
  [/not a whole reply/, respond(200, DNS_MESSAGE, () => answer(query('other.example', { id: 0 })))],
];

describe.each([
  ['https', '2.0'],
  ['http1', '1.1'],
] as const)('%s', (kind, version) => {
  test(`posts over HTTP/${version} with a length and ID 0`, async () => {
    const upstream = await startUpstream(answer, { kind });
    await (await launch(upstream)).ask(fresh());
    const [{ bytes, http }] = upstream.seen;
    expect(read(bytes).id).toBe(0);
    const headers = { ...DNS_MESSAGE, 'content-length': `${bytes.length}` };
    expect(http).toMatchObject({ version, method: 'POST', headers });
  });

  test('takes a content type with parameters, in any letter case', async () => {
    const upstream = await startUpstream(respond(200, { 'content-type': 'Application/DNS-Message; x=y' }), { kind });
    expect(read(await (await launch(upstream)).ask(fresh())).rcode).toBe(RCODE.NOERROR);
  });
});

test('ends each bad response in SERVFAIL with an EDE, logs its cause, and recovers', async () => {
  const check = async (kind, mode, [cause, handler]) => {
    const upstream = await startUpstream(handler, { kind });
    const proxy = await launch(upstream, { mode, timeout: '20s' });
    const label = `${kind} ${mode} ${cause}`;
    const failed = read(await proxy.ask(fresh()));
    expect(failed, label).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 23 }] } });
    expect(logOf(proxy), label).toMatch(cause);
    upstream.handler = answer;
    expect(read(await proxy.ask(fresh())).rcode, label).toBe(RCODE.NOERROR);
  };
  await Promise.all(VERSIONS.flatMap((kind, i) => FAULTS.map((fault, j) => check(kind, MODES[(i + j) % 2], fault))));
});

test('retries when a body never ends, though the connection is not silent', async () => {
  const check = async (kind) => {
    const upstream = await startUpstream(
      (asked, { http }) => {
        if (upstream.seen.length > 1) return answer(asked);
        const { response } = http!;
        response.writeHead(200, DNS_MESSAGE);
        const trickle = setInterval(() => response.write('x'), 100);
        response.once('close', () => clearInterval(trickle));
      },
      { kind },
    );
    const proxy = await launch(upstream, { timeout: '10s' });
    expect(read(await proxy.ask(fresh())).rcode, kind).toBe(RCODE.NOERROR);
    expect(logOf(proxy), kind).toMatch(/body did not end/);
  };
  await Promise.all(VERSIONS.map(check));
});

test.each([1, 7])('lets accepted requests finish, and moves the rest, at a GOAWAY after %i', async (most) => {
  const upstream = await startUpstream(
    (asked, { http }) => {
      const { session, id } = http!.response.stream;
      const last = 2 * most - 1; // A client's streams have odd numbers.
      if (id === last) session!.goaway(constants.NGHTTP2_NO_ERROR, last);
      if (id! <= last) return answerAfter(20)(asked);
    },
    { kind: 'https' },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  expect(await burst(proxy, 30)).toEqual({ [RCODE.NOERROR]: 30 });
  expect(await inTurn(proxy, 4)).toEqual({ [RCODE.NOERROR]: 4 });
  expect(await proxy.metric('upstream_errors_total', { reason: 'closed' })).toBe(0);
});

test.each([
  ['resets every stream', (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)],
  ['meets every request with GOAWAY', (stream) => stream.session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM)],
])('does not hammer a server that %s', async (_, act) => {
  const upstream = await startUpstream((_asked, { http }) => act(http!.response.stream), { kind: 'https' });
  const failed = read(await (await launch(upstream, { timeout: '20s' })).ask(fresh()));
  expect(failed).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 23 }] } });
  expect(upstream.seen.length).toBeLessThanOrEqual(5);
});

test("keeps a cold burst within the server's limit on streams", async () => {
  const tls = { settings: { maxConcurrentStreams: 4 } } as object;
  const proxy = await launch(await startUpstream(answerAfter(1), { kind: 'https', tls }), { timeout: '20s' });
  expect(await burst(proxy, 150)).toEqual({ [RCODE.NOERROR]: 150 });
  expect(await proxy.metric('upstream_errors_total', { reason: 'closed' })).toBe(0);
});

test('cancels the stream of a query that timed out, and keeps the connection', async () => {
  const upstream = await startUpstream(answer, { kind: 'https' });
  const proxy = await launch(upstream);
  await proxy.ask(fresh());
  await proxy.reload({ timeout: '100ms' });
  upstream.handler = (asked) => (asked.includes('lost') ? undefined : answer(asked));
  await proxy.ask(fresh('lost'));
  await expect.poll(() => upstream.seen[1]?.http!.response.stream.closed).toBe(true);
  await proxy.reload();
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(upstream.connections).toHaveLength(1);
});

test.each([
  ['says so', (response) => response.setHeader('connection', 'close')],
  ['does not say so', (response, socket) => response.once('finish', () => socket.end())],
])('answers a whole burst through an HTTP/1.1 server that closes after each response and %s', async (_, close) => {
  const upstream = await startUpstream(
    (asked, { http, socket }) => {
      close(http!.response, socket);
      return answer(asked);
    },
    { kind: 'http1' },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  expect(await burst(proxy, 30)).toEqual({ [RCODE.NOERROR]: 30 });
  expect(await inTurn(proxy, 5)).toEqual({ [RCODE.NOERROR]: 5 });
});

// An exception in an HTTP client's event handlers would end the process. Vitest fails the run if that happens.
test('answers every query, whatever an HTTP/2 server does to its connections', async () => {
  const upstream = await startUpstream(answer, { kind: 'https' });
  const mishaps: Handler[] = [
    () => 'close',
    (_, { http }) => void http!.response.destroy(),
    (_, { http }) => http!.response.stream.session?.goaway(),
    (_, { http }) => http!.response.stream.session?.destroy(new Error('internal')),
    (_, { http, close }) => void http!.response.writeHead(200, DNS_MESSAGE).write('half', close),
    respond(500, {}),
  ];
  upstream.handler = (asked, seen) => {
    const turn = upstream.seen.length / 5;
    return Number.isInteger(turn) ? mishaps[turn % mishaps.length](asked, seen) : answer(asked);
  };
  // A query whose last attempt is accepted and never answered waits this long.
  const proxy = await launch(upstream, { timeout: '2s' });
  while (upstream.seen.length < 5 * mishaps.length) {
    const counts = await burst(proxy, 6);
    expect((counts[RCODE.NOERROR] ?? 0) + (counts[RCODE.SERVFAIL] ?? 0)).toBe(6);
  }
  upstream.handler = answer;
  await proxy.reload({ timeout: '20s' });
  expect(await inTurn(proxy, 2)).toEqual({ [RCODE.NOERROR]: 2 });
  expect(logOf(proxy)).not.toMatch(/please report/);
});

test('opens few connections to a server that drops one at every 22nd request', async () => {
  const upstream = await startUpstream((asked) => (upstream.seen.length % 22 === 0 ? 'close' : answer(asked)), {
    kind: 'https',
  });
  const proxy = await launch(upstream, { timeout: '20s' });
  await proxy.ask(fresh());
  expect(await burst(proxy, 100)).toEqual({ [RCODE.NOERROR]: 100 });
  expect(upstream.connections.length).toBeLessThan(40);
});

test("opens more connections when the server's limit on streams is reached", async () => {
  const upstream = await startUpstream(silence, { kind: 'https', tls: { settings: { maxConcurrentStreams: 4 } } });
  const replies = burst(await launch(upstream, { timeout: '20s' }), 20);
  await expect.poll(() => namesAt(upstream)).toBe(20);
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  expect(await replies).toEqual({ [RCODE.NOERROR]: 20 });
  expect(upstream.connections.length).toBeGreaterThanOrEqual(5);
});

test.each([
  ['forwarder', '250', 50],
  ['forwarder', '9999', 0],
  ['forwarder', 'soon', 300],
  ['relay', '250', 300],
] as const)('in %s mode, Age: %s turns a TTL of 300 into %i', async (mode, age, ttl) => {
  for (const kind of VERSIONS) {
    const proxy = await launch(await startUpstream(respond(200, { ...DNS_MESSAGE, age }), { kind }), { mode });
    expect(read(await proxy.ask(fresh())).answers, kind).toMatchObject([{ ttl }]);
  }
});
