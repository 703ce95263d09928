import { describe, expect, test } from 'vitest';
import { FLAG, RCODE, read, reply } from '../support/messages.js';
import { isProbe, silence } from '../support/upstream.js';
import { ancient, blackHole, clock, eventually, forwarder, large, lose, modern, takeAttempts } from './fixture.js';

const MEMORY = 300_000;

const rejectsOptions = (asked, seen) =>
  modern({ rcode: read(asked).edns?.options.length ? RCODE.FORMERR : 0 })(asked, seen);

async function taught(handler, settings?) {
  const bench = await forwarder(handler, settings, { probes: true });
  for (let i = 0; i < 3; i++) expect((await bench.lookUp()).rcode).toBe(0);
  takeAttempts(bench.upstream);
  return bench;
}

describe.each([
  ['no_edns', ancient(), 'upstream_edns', 1, 0, ['plain']],
  ['no_options', rejectsOptions, 'upstream_edns_options', 1, 0, [1232]],
  ['black_hole', blackHole(900, large(1000)), 'upstream_udp_size_bytes', 1232, 512, [512, 'tcp']],
  ['udp_blocked', blackHole(0), 'upstream_udp', 1, 0, ['tcp']],
])('%s', (kind, fault, gauge, usual, learned, attempts) => {
  const [warning, relief] = [/^finding: /, /^finding cleared/];

  test('once learned, costs no failed attempt, and is logged once', async () => {
    const { upstream, proxy, lookUp, logged } = await taught(fault);
    await lookUp();
    expect([takeAttempts(upstream), await proxy.metric(gauge)]).toEqual([attempts, learned]);
    expect(logged(warning)).toMatchObject([{ level: 'warn', kind, upstream: upstream.url }]);
  });

  test('is checked again in the background, and dropped once the fault is gone', async () => {
    const { upstream, proxy, lookUp, logged } = await taught(fault);
    upstream.handler = modern(large(1000));
    clock.advance(MEMORY);
    await lookUp();
    expect(takeAttempts(upstream)[0]).toBe(attempts[0]);
    await clock.runUntil(eventually(async () => expect(await proxy.metric(gauge)).toBe(usual)));
    expect(logged(relief)).toMatchObject([{ level: 'info', kind, upstream: upstream.url }]);
    takeAttempts(upstream);
    await lookUp();
    expect(takeAttempts(upstream)).toEqual([1232]);
  });

  test('stays when the check fails', async () => {
    const { upstream, proxy, lookUp, logged } = await taught(fault);
    clock.advance(MEMORY);
    await lookUp();
    await clock.runUntil(eventually(() => expect(upstream.seen.length).toBeGreaterThan(attempts.length)));
    await lookUp();
    expect([await proxy.metric(gauge), logged(warning).length, logged(relief)]).toEqual([learned, 1, []]);
  });

  test('survives a reload', async () => {
    const { proxy } = await taught(fault);
    await proxy.reload({ timeout: '5s' });
    expect(await proxy.metric(gauge)).toBe(learned);
  });
});

test('"no EDNS" is not learned if plain DNS fails too', async () => {
  const { upstream, lookUp } = await forwarder((asked) => reply(asked, { rcode: RCODE.SERVFAIL }));
  for (let i = 0; i < 2; i++) expect((await lookUp()).rcode).toBe(RCODE.SERVFAIL);
  expect(takeAttempts(upstream)).toEqual([1232, 'plain', 'plain', 1232, 'plain', 'plain']);
});

test('"no EDNS" is not learned within a minute of a sound OPT', async () => {
  const { upstream, proxy, lookUp } = await forwarder();
  await lookUp();
  upstream.handler = ancient();
  expect([(await lookUp()).rcode, await proxy.metric('upstream_edns')]).toEqual([0, 1]);
  clock.advance(60_000);
  expect([(await lookUp()).rcode, await proxy.metric('upstream_edns')]).toEqual([0, 0]);
});

test("the check for EDNS is a question of our own, not a client's", async () => {
  const { upstream, lookUp } = await taught(ancient(), { edns: { memory: '1s' } });
  clock.advance(1000);
  await lookUp();
  const withOpt = () => upstream.seen.filter(({ bytes }) => read(bytes).edns);
  await clock.runUntil(eventually(() => expect(withOpt()).not.toEqual([])));
  expect(withOpt().every(({ bytes }) => isProbe(bytes))).toBe(true);
});

test('after "no EDNS" the size is that of plain DNS', async () => {
  expect(await (await taught(ancient())).proxy.metric('upstream_udp_size_bytes')).toBe(512);
});

test.each([
  ['no_options', (asked) => read(asked).edns?.options.length > 0],
  ['no_edns', (asked) => read(asked).edns !== undefined],
  ['no_ad', (asked) => (read(asked).flags & FLAG.AD) !== 0],
])('probes tell what an upstream is deaf to: %s', async (kind, isDeafTo) => {
  const deaf = (asked, seen) => (isDeafTo(asked) ? undefined : modern()(asked, seen));
  const { upstream, proxy, lookUp } = await forwarder(deaf, { timeout: '20s' }, { probes: true });
  expect((await clock.runUntil(lookUp())).rcode).toBe(0);
  await clock.runUntil(eventually(async () => expect(await proxy.metric('findings', { kind })).toBe(1)));
  takeAttempts(upstream);
  expect([(await lookUp()).rcode, takeAttempts(upstream).length, await proxy.metric('findings')]).toEqual([0, 1, 1]);
});

test.each([
  ['no_edns', (asked) => read(asked).edns !== undefined],
  ['no_ad', (asked) => (read(asked).flags & FLAG.AD) !== 0],
])('probes tell what a FORMERR with an OPT objects to: %s', async (kind, objectsTo) => {
  const picky = (asked, seen) => modern({ rcode: objectsTo(asked) ? RCODE.FORMERR : 0 })(asked, seen);
  const { upstream, proxy, lookUp } = await forwarder(picky, {}, { probes: true });
  expect([(await lookUp()).rcode, takeAttempts(upstream)]).toEqual([0, [1232, 1232, 'plain']]);
  await clock.runUntil(eventually(async () => expect(await proxy.metric('findings', { kind })).toBe(1)));
  expect([(await lookUp()).rcode, takeAttempts(upstream).length, await proxy.metric('findings')]).toEqual([0, 1, 1]);
});

test('a black hole teaches the largest size that gets through', async () => {
  const { upstream, lookUp } = await taught(blackHole(1500, large(2000)), { edns: { ladder: 'rfc6891' } });
  await lookUp();
  expect(takeAttempts(upstream)).toEqual([1400, 'tcp']);
});

test.each([
  ['small answers', 100],
  ['answers that would not have fitted anyway', 2000],
])('losing the first datagram of %s teaches nothing', async (_what, size) => {
  const { upstream, lookUp } = await forwarder((asked, seen) =>
    upstream.seen.length === 1 ? lose() : modern(large(size))(asked, seen),
  );
  for (let i = 0; i < 5; i++) {
    await lookUp();
    expect(takeAttempts(upstream).slice(0, 2)).toEqual([1232, 512]);
  }
});

test('a large datagram that comes late starts the count again', async () => {
  const { upstream, proxy, lookUp } = await forwarder(blackHole(900, large(1000)));
  await lookUp();
  takeAttempts(upstream);
  await lookUp();
  const [late] = upstream.seen;
  late.send(modern(large(1000))(late.bytes, late));
  await eventually(async () => expect(await proxy.metric('upstream_duration_seconds_count')).toBe(5));
  for (let i = 0; i < 2; i++) await lookUp();
  expect(await proxy.metric('upstream_udp_size_bytes')).toBe(1232);
  await lookUp();
  expect(await proxy.metric('upstream_udp_size_bytes')).toBe(512);
});

test.each([
  ['closes', () => 'close'],
  ['is silent', silence],
])('UDP that was blocked is tried at once when TCP %s', async (_what, overTcp) => {
  const { upstream, proxy, lookUp } = await taught(blackHole(0));
  upstream.handler = (asked, seen) => (seen.transport === 'udp' ? modern() : overTcp)(asked, seen);
  expect((await clock.runUntil(lookUp())).rcode).toBe(0);
  expect(await proxy.metric('upstream_udp')).toBe(1);
});
