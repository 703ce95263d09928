import { createSocket } from 'node:dgram';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Latency } from '../../src/upstream/latency.js';
import { udpClient } from '../support/client.js';
import { RCODE, TYPE, address, answer, query, read, reply, withId } from '../support/messages.js';
import { UDP_PATHS, launch } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';
import { MODES, burst, fresh, inTurn, logOf } from './fixture.js';

describe.each(UDP_PATHS)('%s', (udpIo) => {
  test("sends from many ports, with IDs that owe nothing to the client's", async () => {
    const upstream = await startUpstream();
    await inTurn(await launch(upstream, { udpIo }), 200, () => withId(fresh(), 7));
    const ids = upstream.seen.map(({ bytes }) => read(bytes).id);
    expect(new Set(upstream.seen.map(({ port }) => port)).size).toBeGreaterThanOrEqual(14);
    expect(new Set(ids).size).toBeGreaterThan(190);
    expect(new Set(ids.slice(1).map((id, i) => id - ids[i])).size).toBeGreaterThan(190);
  });

  test('waits on after replies from another port, with another ID or question, or that cannot be read', async () => {
    const stranger = createSocket('udp4');
    onTestFinished(() => void stranger.close());
    const forged = (asked: Buffer) => reply(asked, { answers: [address('203.0.113.6')] });
    const upstream = await startUpstream(async (asked, { port }) => {
      const { id } = read(asked);
      await new Promise((sent) => stranger.send(forged(asked), port, '127.0.0.1', sent));
      const others = [withId(forged(asked), id ^ 1), forged(query('other.example', { id })), asked];
      return [...others, forged(asked).subarray(0, -1), Buffer.of(1), answer(asked)];
    });
    const proxy = await launch(upstream, { udpIo });
    expect(read(await proxy.ask(fresh())).answers).toMatchObject([{ data: '192.0.2.1' }]);
    expect(await proxy.metric('ignored_replies_total', { reason: 'unmatched' })).toBeGreaterThanOrEqual(3);
    expect(await proxy.metric('ignored_replies_total', { reason: 'malformed' })).toBeGreaterThanOrEqual(2);
  });

  test('answers SERVFAIL with an EDE when the port is closed, and logs it', async () => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { udpIo, timeout: '20s' });
    upstream.close();
    expect(read(await proxy.ask(fresh())).edns.errors).toEqual([{ code: 23, text: 'the upstream is unreachable' }]);
    expect(logOf(proxy)).toMatch(/UDP port is closed/);
  });
});

test('replaces its sockets as they wear', async () => {
  const upstream = await startUpstream();
  const proxy = await launch(upstream);
  const client = await udpClient(proxy.at('udp'));
  const ports = new Set<number>();
  // 16 sockets last for 8,192 queries and a second.
  for (let round = 0; round < 110 && ports.size <= 16; round++) {
    if (round === 90) await delay(1000);
    await Promise.all(Array.from({ length: 100 }, () => client.ask(query())));
    for (const { port } of upstream.seen.splice(0)) ports.add(port);
  }
  expect(ports.size).toBeGreaterThan(16);
});

test('sends at most three datagrams as a relay and four as a forwarder, each from another port, and still takes the reply to the first', async () => {
  const check = async (mode) => {
    const upstream = await startUpstream(silence);
    const proxy = await launch(upstream, { mode, timeout: '20s', edns: { ladder: 'rfc6891' } });
    const pending = proxy.ask(fresh());
    const most = mode === 'relay' ? 3 : 4;
    const ports = () => upstream.seen.filter(({ transport }) => transport === 'udp').map(({ port }) => port);
    await expect.poll(() => ports().length).toBe(most);
    await delay(1100); // Another would be due by now.
    expect([ports().length, new Set(ports()).size], mode).toEqual([most, most]);
    upstream.seen[0].send(answer(upstream.seen[0].bytes));
    expect(read(await pending).rcode, mode).toBe(RCODE.NOERROR);
  };
  await Promise.all(MODES.map(check));
});

test.each(MODES)('resends to another upstream (%s)', async (mode) => {
  const [silent, other] = [await startUpstream(silence), await startUpstream()];
  const proxy = await launch([silent, other], { mode, selection: 'ordered' });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('retries_total', { upstream: silent.url, reason: 'timeout' })).toBe(1);
});

test('never resends an UPDATE', async () => {
  const upstreams = [await startUpstream(silence), await startUpstream(silence)];
  const proxy = await launch(upstreams, { timeout: '400ms' });
  expect(read(await proxy.ask(query('example', { opcode: 5, type: TYPE.SOA }))).rcode).toBe(RCODE.SERVFAIL);
  expect(upstreams.flatMap(({ seen }) => seen)).toHaveLength(1);
});

test('rations resends in an outage, but not the move to an upstream that works', async () => {
  const [silent, other] = [await startUpstream(silence, { probes: true }), await startUpstream()];
  const alone = await launch(silent, { timeout: '1s' });
  const paired = await launch([await startUpstream(silence, { probes: true }), other], {
    selection: 'ordered',
    timeout: '20s',
  });
  expect(await Promise.all([burst(alone, 400, 'udp'), burst(paired, 400, 'udp')])).toEqual([
    { [RCODE.SERVFAIL]: 400 },
    { [RCODE.NOERROR]: 400 },
  ]);
  expect(await alone.metric('retries_total')).toBeLessThan(400);
  expect(await alone.metric('retries_denied_total')).toBeGreaterThan(0);
});

test('the delay before a resend follows the round-trip time and doubles, from 200 ms to 1 s', () => {
  const delaysAt = (roundTrip: number) => {
    const latency = new Latency();
    for (let i = 0; i < 100; i++) latency.add(roundTrip, i);
    return [0, 1, 2, 3].map((resends) => Math.round(latency.resendDelay(resends)));
  };
  expect(delaysAt(1)).toEqual([200, 400, 800, 1000]);
  expect(delaysAt(300)).toEqual([300, 600, 1000, 1000]);
  expect(delaysAt(5000)).toEqual([1000, 1000, 1000, 1000]);
});
