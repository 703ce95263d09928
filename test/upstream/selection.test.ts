import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { OPTION, RCODE, answer, option, query, read, reply } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { isProbe, silence, startUpstream } from '../support/upstream.js';
import { MODES, answerAfter, fresh, inTurn, logOf, namesAt } from './fixture.js';

const several = (count: number) => Promise.all(Array.from({ length: count }, () => startUpstream()));

test.each(MODES)('ordered prefers the first upstream, and roundRobin takes turns (%s)', async (mode) => {
  const [ordered, turns] = [await several(3), await several(3)];
  await inTurn(await launch(ordered, { mode, selection: 'ordered' }), 30);
  await inTurn(await launch(turns, { mode, selection: 'roundRobin' }), 30);
  expect(namesAt(ordered[0])).toBeGreaterThanOrEqual(28);
  for (const upstream of turns) expect(Math.abs(namesAt(upstream) - 10)).toBeLessThanOrEqual(2);
});

test('by default prefers the faster upstream', async () => {
  const [slow, fast] = [await startUpstream(answerAfter(150)), await startUpstream()];
  await inTurn(await launch([slow, fast]), 40);
  expect(namesAt(fast)).toBeGreaterThan(30);
});

test('keeps a client with a cookie at one upstream, spreads such clients, and moves them when it fails', async () => {
  const upstreams = await several(2);
  const proxy = await launch(upstreams, { selection: 'roundRobin' });
  const edns = { options: [option(OPTION.COOKIE, 'clientck')] };
  for (let i = 0; i < 20; i++) await proxy.ask(query(`n${i}.example`, { edns }));
  const [home, other] = upstreams.toSorted((a, b) => namesAt(b) - namesAt(a));
  expect([namesAt(home), namesAt(other) <= 2]).toEqual([20, true]);

  for (const { seen } of upstreams) seen.length = 0;
  for (let i = 2; i < 42; i++) await proxy.ask(query(`m${i}.example`, { edns }), 'udp', { source: `127.0.0.${i}` });
  expect(Math.min(...upstreams.map(namesAt))).toBeGreaterThan(2);

  home.close();
  expect(read(await proxy.ask(query('last.example', { edns }))).rcode).toBe(RCODE.NOERROR);
});

test('takes a silent upstream out at no cost to clients, probes it, and takes it back at any reply', async () => {
  const check = async (kind, mode) => {
    const [flaky, steady] = [await startUpstream(silence, { kind, probes: true }), await startUpstream()];
    const proxy = await launch([flaky, steady], { mode, selection: 'ordered' });
    const up = () => proxy.metric('upstream_up', { upstream: flaky.url });
    expect(await inTurn(proxy, 10)).toEqual({ [RCODE.NOERROR]: 10 });
    await expect.poll(up).toBe(0);
    expect(namesAt(flaky)).toBeLessThanOrEqual(2);
    expect(await proxy.metric('findings', { kind: 'down' })).toBe(1);

    flaky.handler = (asked) => (isProbe(asked) ? reply(asked, { rcode: RCODE.REFUSED }) : answer(asked));
    await expect.poll(up).toBe(1);
    expect(await proxy.metric('findings')).toBe(0);
    flaky.seen.length = 0;
    await inTurn(proxy, 5);
    expect(namesAt(flaky)).toBeGreaterThan(0);
  };
  await Promise.all(['dns', 'tls', 'https'].flatMap((kind) => MODES.map((mode) => check(kind, mode))));
});

test('neither a slow name nor idleness marks an upstream down, and only a failure brings a probe', async () => {
  const idle = await startUpstream(answer, { probes: true });
  const used = await startUpstream((asked) => (asked.includes('slow') ? undefined : answer(asked)), { probes: true });
  await launch(idle);
  const proxy = await launch(used, { timeout: '1.3s' });
  await proxy.ask(fresh());
  expect(read(await proxy.ask(fresh('slow'))).rcode).toBe(RCODE.SERVFAIL);
  expect(await proxy.metric('upstream_up')).toBe(1);
  expect(logOf(proxy)).not.toMatch(/finding/);

  const questions = used.seen.filter(({ bytes }) => !isProbe(bytes));
  expect(isProbe(used.seen[0].bytes)).toBe(false);
  expect(used.seen.length).toBeGreaterThan(questions.length);
  expect(await proxy.metric('message_size_bytes_count', { leg: 'upstream', kind: 'query' })).toBe(questions.length);
  await delay(100);
  expect(idle.seen).toEqual([]);
});

test('still tries upstreams that are all down', async () => {
  const upstream = await startUpstream(silence, { probes: true });
  const proxy = await launch(upstream, { timeout: '300ms' });
  await proxy.ask(fresh());
  await expect.poll(() => proxy.metric('upstream_up')).toBe(0);
  upstream.handler = (asked) => (isProbe(asked) ? undefined : answer(asked));
  await proxy.reload({ timeout: '10s' });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('upstream_up')).toBe(1);
});

test('a reload that changes the settings of an upstream does not leave its old finding standing', async () => {
  const upstream = await startUpstream(silence, { probes: true });
  const proxy = await launch(upstream, { timeout: '300ms' });
  await proxy.ask(fresh());
  await expect.poll(() => proxy.metric('findings', { kind: 'down' })).toBe(1);
  await proxy.reload({ upstreams: [{ url: upstream.url, source: '127.0.0.1' }] });
  expect(await proxy.metric('findings')).toBe(0);
});
