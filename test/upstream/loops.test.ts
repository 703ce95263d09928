import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { udpClient } from '../support/client.js';
import { RCODE, answer, query, questionOf, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { isProbe, silence, startUpstream } from '../support/upstream.js';
import { MODES, fresh, inTurn, logOf, namesAt, startForwarder } from './fixture.js';

test.each(MODES)('takes out an upstream that sends queries back, and serves from the other (%s)', async (mode) => {
  const [looping, sound] = [await startForwarder(() => proxy.at('udp')), await startUpstream()];
  const proxy = await launch([looping, sound], { mode, selection: 'ordered', limits: { queries: 50 } });
  await proxy.ask(fresh());
  await expect.poll(() => proxy.metric('upstream_up', { upstream: looping.url })).toBe(0);
  expect(await proxy.metric('upstream_loops_total', { upstream: looping.url })).toBeGreaterThan(0);
  expect(logOf(proxy)).toMatch(/sends our queries back/);

  await expect.poll(() => proxy.metric('queries_in_flight')).toBe(0);
  looping.seen.length = 0;
  expect(await inTurn(proxy, 5)).toEqual({ [RCODE.NOERROR]: 5 });
  expect(namesAt(looping)).toBe(0);
});

test('two proxies that name each other answer SERVFAIL and come to rest', async () => {
  const limits = { queries: 50 };
  const first = await launch(await startUpstream(), { limits });
  const second = await launch([], { upstreams: `127.0.0.1:${first.at('udp').port}`, limits });
  await first.reload({ upstreams: `127.0.0.1:${second.at('udp').port}` });
  expect(read(await first.ask(fresh())).rcode).toBe(RCODE.SERVFAIL);
  await expect.poll(() => logOf(first) + logOf(second)).toMatch(/sends our queries back/);
  await expect.poll(() => first.metric('queries_in_flight')).toBe(0);
  expect(read(await second.ask(fresh()))).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 22 }] } });
});

test("passes on another proxy's probes, so that a chain is no loop", async () => {
  const end = await startUpstream((asked) => (asked.includes('slow') ? undefined : answer(asked)), { probes: true });
  const inner = await launch(end);
  const outer = await launch([], { upstreams: `127.0.0.1:${inner.at('udp').port}`, timeout: '400ms' });
  await outer.ask(fresh('slow'));
  await expect.poll(() => inner.metric('responses_total', { rcode: 'NOERROR' })).toBeGreaterThan(0);
  expect([await inner.metric('upstream_loops_total'), await outer.metric('upstream_loops_total')]).toEqual([0, 0]);
});

test.each(MODES)("a zone's server may use the proxy for all other names (%s)", async (mode) => {
  const corp = await startForwarder(() => proxy.at('udp'));
  const forward = corp.handler;
  corp.handler = (asked, seen) => {
    if (!asked.includes('\x04corp\x07example')) return forward(asked, seen);
    return asked.includes('slow') ? undefined : answer(asked);
  };
  const routes = [{ zones: ['corp.example'], upstreams: [corp.url] }];
  const proxy = await launch(await startUpstream(), { mode, routes, timeout: '600ms' });
  await proxy.ask(query('slow.corp.example'));
  await expect.poll(() => proxy.metric('rejected_total', { reason: 'loop' })).toBeGreaterThan(0);
  expect(read(await proxy.ask(query('www.corp.example'))).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('upstream_loops_total')).toBe(0);
});

test("takes out a zone's server that sends that zone back too", async () => {
  const corp = await startForwarder(() => proxy.at('udp'));
  const routes = [{ zones: ['corp.example'], upstreams: [corp.url] }];
  const proxy = await launch(await startUpstream(), { routes, limits: { queries: 50 } });
  expect(read(await proxy.ask(query('www.corp.example'))).rcode).toBe(RCODE.SERVFAIL);
  await expect.poll(() => proxy.metric('upstream_up', { upstream: corp.url })).toBe(0);
  expect(logOf(proxy)).toMatch(/sends our queries back/);
});

test('a probe that a refused client repeats takes no upstream out', async () => {
  const upstream = await startUpstream(silence, { probes: true });
  const proxy = await launch(upstream, { access: { allow: ['127.0.0.1/32'] }, timeout: '300ms' });
  await proxy.ask(fresh());
  await expect.poll(() => upstream.seen.some(({ bytes }) => isProbe(bytes))).toBe(true);
  upstream.handler = answer;
  const probe = upstream.seen.find(({ bytes }) => isProbe(bytes))!.bytes;
  expect(read(await proxy.ask(probe, 'udp', { source: '127.0.0.2' })).rcode).toBe(RCODE.REFUSED);
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
});

test.each(MODES)('a probe that an allowed client replays takes no upstream out (%s)', async (mode) => {
  const upstream = await startUpstream(silence, { probes: true });
  const proxy = await launch(upstream, { mode, timeout: '300ms' });
  await proxy.ask(fresh());
  const probes = () => upstream.seen.filter(({ bytes }) => isProbe(bytes)).map(({ bytes }) => bytes);
  await expect.poll(() => probes().length).toBeGreaterThan(0);
  upstream.handler = answer;
  await proxy.reload({ timeout: '10s' });
  for (const probe of probes()) expect(read(await proxy.ask(probe)).rcode).toBe(RCODE.REFUSED);
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('upstream_loops_total')).toBe(0);
});

/** A resolver that sends back the names that `loops` picks, and answers all others. */
async function loopingFor(loops: (asked: Buffer) => boolean, settings) {
  const upstream = await startForwarder(() => proxy.at('udp'));
  const forward = upstream.handler;
  upstream.handler = (asked, seen) => (loops(asked) ? forward(asked, seen) : answer(asked));
  const proxy = await launch(upstream, settings);
  return { upstream, proxy };
}

test.each(MODES)('a loop that one zone takes is named and stopped, and other names go on (%s)', async (mode) => {
  const { upstream, proxy } = await loopingFor((asked) => asked.includes('\x04ring\x07example'), {
    mode,
    timeout: '1s',
  });
  expect(read(await proxy.ask(query('www.ring.example'))).rcode).toBe(RCODE.SERVFAIL);
  await expect
    .poll(() => proxy.logs.find(({ kind }) => kind === 'loop')?.example)
    .toMatchObject({ name: 'ring.example.' });
  await expect.poll(() => proxy.metric('queries_in_flight')).toBe(0);
  await proxy.reload({ timeout: '10s' });
  expect(await inTurn(proxy, 3)).toEqual({ [RCODE.NOERROR]: 3 });
  expect(await proxy.metric('upstream_up')).toBe(1);

  upstream.handler = answer;
  const findingsAfterAsking = () => proxy.ask(query('mail.ring.example')).then(() => proxy.metric('findings'));
  await expect.poll(findingsAfterAsking).toBe(0);
  expect(read(await proxy.ask(query('new.ring.example'))).rcode).toBe(RCODE.NOERROR);
});

test.each(MODES)('a loop is named though the upstream merges duplicates (%s)', async (mode) => {
  const inFlight = new Set();
  const { upstream, proxy } = await loopingFor((asked) => asked.includes('\x04ring\x07example'), {
    mode,
    timeout: '1s',
  });
  const { handler } = upstream;
  upstream.handler = (asked, seen) => {
    const question = questionOf(asked).toString('hex');
    if (inFlight.has(question)) return undefined;
    inFlight.add(question);
    return handler(asked, seen);
  };
  await proxy.ask(query('www.ring.example'));
  await expect.poll(() => proxy.metric('findings', { kind: 'loop' })).toBe(1);
});

test('a loop that no probe follows dies down too', async () => {
  const settings = { timeout: '500ms', limits: { queries: 200 } };
  const { proxy } = await loopingFor((asked) => asked.includes('ring') && !isProbe(asked), settings);
  expect(read(await proxy.ask(query('ring.example'))).rcode).toBe(RCODE.SERVFAIL);
  // None may be in flight for a moment while some are still on their way round, so it must rest for over a timeout.
  const turnsWithin = async (milliseconds: number) => {
    const before = await proxy.metric('queries_total');
    await delay(milliseconds);
    return (await proxy.metric('queries_total')) - before;
  };
  await expect.poll(() => turnsWithin(600)).toBe(0);
  await expect.poll(() => proxy.metric('queries_in_flight')).toBe(0);
});

test('many clients may ask one name at once', async () => {
  const upstream = await startUpstream(silence, { kind: 'tcp' });
  const proxy = await launch(upstream, { timeout: '20s' });
  const client = await udpClient(proxy.at('udp'));
  const replies = Promise.all(Array.from({ length: 100 }, () => client.ask(query())));
  await expect.poll(() => proxy.metric('queries_in_flight')).toBe(100);
  upstream.handler = answer;
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  expect(new Set((await replies).map((got) => read(got).rcode))).toEqual(new Set([RCODE.NOERROR]));
});
