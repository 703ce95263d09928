import { expect, test } from 'vitest';
import { Endpoint } from '../../src/net/endpoint.js';
import { HeavyHitters, MAX_KEYS } from '../../src/telemetry/top/heavy-hitters.js';
import { mergeTop } from '../../src/telemetry/top/report.js';
import { Sampler } from '../../src/telemetry/top/sampler.js';
import { Top } from '../../src/telemetry/top/top.js';
import { Clock } from '../../src/time/clock.js';
import { walk } from '../../src/wire/walk.js';
import { udpClient } from '../support/client.js';
import { FLAG, RCODE, filler, query, reply } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';
import { launchWithAdmin } from './fixture.js';

function seeded(): () => number {
  let state = 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

function topWithClock() {
  const clock = new Clock(() => 0);
  const top = new Top(clock);
  const count = (name: string, { client = '192.0.2.1', rcode = 0, size = 0, flags = 0, edns = true } = {}) => {
    const asked = query(name, edns ? { edns: {} } : {});
    const response = reply(asked, { flags, answers: size > 0 ? [filler(size)] : [] });
    const [message, address] = [walk(asked), Endpoint.parse(client, 5353)];
    top.countResponse(message, address, response, rcode);
    return () => top.countResponse(message, address, response, rcode);
  };
  return { clock, top, count };
}

test('a sample of a million events is small, and estimates two sources that take turns', () => {
  const sampler = new Sampler(seeded());
  const sums = [0, 0];
  let taken = 0;
  for (let i = 0; i < 1_000_000; i++) {
    const weight = sampler.take(0);
    sums[i % 2]! += weight;
    if (weight > 0) taken++;
  }
  expect(taken).toBeLessThan(6000);
  for (const sum of sums) expect(Math.abs(sum / 500_000 - 1)).toBeLessThan(0.2);
  expect([sampler.take(10_000), sampler.take(10_000)]).toEqual([1, 1]);
});

test('a table keeps its size in a flood, and lets a busy key displace older ones', () => {
  const table = new HeavyHitters('count');
  for (let i = 0; i < MAX_KEYS; i++) table.add(`old${i}`, 50, 0);
  for (let i = 0; i < 50_000; i++) table.add(i % 20 === 0 ? 'busy' : `random${i}`, 1, 0);
  expect(table.tallies.size).toBeLessThanOrEqual(MAX_KEYS);
  expect(table.tallies.get('busy')!.count).toSatisfy((count: number) => count > 2400 && count <= 2500);
});

test('a rare failure, truncation, large reply or client without EDNS is not lost in a flood', () => {
  const { top, count } = topWithClock();
  const again = count('flood.example');
  for (let i = 0; i < 100_000; i++) again();
  count('Broken.example', { rcode: RCODE.SERVFAIL });
  count('gone.example', { rcode: RCODE.NXDOMAIN });
  count('cut.example', { flags: FLAG.TC });
  count('largest.example', { size: 2000 });
  count('large.example', { size: 1000 });
  count('old.example', { edns: false, client: '2001:db8::1' });
  const report = top.report();
  expect(report).toMatchObject({
    failing: [{ key: 'broken.example.', count: 1 }],
    truncated: [{ key: 'cut.example.', count: 1 }],
    clientsWithoutEdns: [{ key: '2001:db8::1', count: 1 }],
  });
  expect(report.largest.slice(0, 2).map(({ key }) => key)).toEqual(['largest.example.', 'large.example.']);
});

test('a few hundred queries are counted exactly, whenever a report is asked for', () => {
  const { top, count } = topWithClock();
  const names = ['a.example', `${'x'.repeat(63)}.`.repeat(3) + 'y'.repeat(61), 'B.example'];
  for (let round = 1; round <= 3; round++) {
    for (let i = 0; i < 150; i++) count(names[i % 3], { client: `192.0.2.${i % 2}` });
    const report = top.report();
    expect(report.names).toEqual(names.map((name) => ({ key: `${name.toLowerCase()}.`, count: 50 * round })));
    expect(report.clients).toEqual(['192.0.2.0', '192.0.2.1'].map((key) => ({ key, count: 75 * round })));
  }
});

test('counts last for two to four minutes', () => {
  const { clock, top, count } = topWithClock();
  count('first.example');
  clock.now = 239_000;
  count('second.example');
  expect(top.report()).toMatchObject({ seconds: 239, names: { length: 2 } });
  clock.now = 241_000;
  expect(top.report()).toMatchObject({ seconds: 121, names: [{ key: 'second.example.' }] });
  clock.now = 3_600_000;
  expect(top.report().names).toEqual([]);
});

test("the workers' counts add up, and their sizes do not", () => {
  const { top, count } = topWithClock();
  count('a.example', { size: 600 });
  const report = top.report();
  expect(mergeTop([report, report], 10).largest).toEqual([{ ...report.largest[0], count: 2 }]);
});

test('top prints tables in which a name stays text', async () => {
  const proxy = await launchWithAdmin(await startUpstream());
  expect((await proxy.run('top')).stdout).toMatch(/^No queries/);
  for (const name of ['a\x1b[2J.example', 'a\x1b[2J.example', 'b.example']) await proxy.ask(query(name));
  const { stdout } = await proxy.run('top', '--count', '1');
  expect(stdout).toContain('QUERIES  CLIENT\n      3  127.0.0.1\n\nQUERIES  NAME\n      2  a\\027[2j.example.\n\n');
});

test('a client counts even when the rate limit drops its queries', async () => {
  const proxy = await launchWithAdmin(await startUpstream(), { rateLimit: { queriesPerSecond: 1 } });
  const client = await udpClient(proxy.at('udp'));
  for (let i = 0; i < 50; i++) client.send(query());
  await expect
    .poll(async () => (await proxy.metric('responses_total')) + (await proxy.metric('dropped_total')))
    .toBe(50);
  expect(await proxy.metric('dropped_total')).toBeGreaterThan(0);
  expect(JSON.parse((await proxy.run('top', '--json')).stdout).clients).toEqual([{ key: '127.0.0.1', count: 50 }]);
});
