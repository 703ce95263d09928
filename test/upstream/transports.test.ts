/** What holds for every way of reaching an upstream, in both modes. */
import { describe, expect, test } from 'vitest';
import { udpClient } from '../support/client.js';
import { RCODE, address, answer, filler, option, query, read, reply, withId } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';
import { MODES, burst, fresh, inTurn, logOf } from './fixture.js';

const KINDS = ['dns', 'tcp', 'tls', 'https', 'http1'] as const;

describe.each(KINDS.flatMap((kind) => MODES.map((mode) => ({ kind, mode }))))('$kind, $mode', ({ kind, mode }) => {
  test("answers UDP and TCP clients, each under the client's own ID", async () => {
    const proxy = await launch(await startUpstream(answer, { kind }), { mode });
    for (const transport of ['udp', 'tcp'] as const) {
      const asked = fresh();
      expect(read(await proxy.ask(asked, transport))).toMatchObject({
        id: read(asked).id,
        questions: read(asked).questions,
        answers: [{ data: '192.0.2.1' }],
      });
    }
  });

  test('answers all of a burst that comes before any connection is open', async () => {
    const proxy = await launch(await startUpstream(answer, { kind }), { mode, timeout: '20s' });
    expect(await burst(proxy, 120)).toEqual({ [RCODE.NOERROR]: 120 });
  });

  test('carries a reply of 60,000 bytes', async () => {
    const upstream = await startUpstream((asked) => reply(asked, { answers: [filler(60_000)], edns: {} }), { kind });
    const proxy = await launch(upstream, { mode });
    expect((await proxy.ask(fresh(), 'tcp')).length).toBeGreaterThan(60_000);
  });

  test('lets a quick reply overtake a slow one', async () => {
    const upstream = await startUpstream((asked) => (asked.includes('slow') ? undefined : answer(asked)), { kind });
    const client = await udpClient((await launch(upstream, { mode })).at('udp'));
    client.send(fresh('slow'));
    await expect.poll(() => upstream.seen.length).toBeGreaterThan(0);
    expect(read(await client.ask(fresh('quick'))).questions[0].name).toMatch(/^quick/);
    upstream.seen[0].send(answer(upstream.seen[0].bytes));
    expect(read(await client.next())).toMatchObject({ rcode: RCODE.NOERROR, answers: [{ data: '192.0.2.1' }] });
  });

  test('never passes on a reply to another question or with another ID', async () => {
    const forged = (asked: Buffer) => reply(asked, { answers: [address('203.0.113.6')] });
    const upstream = await startUpstream(
      (asked) => {
        const id = asked.readUInt16BE(0);
        if (upstream.seen.length === 1) return forged(query('other.example', { id }));
        return upstream.seen.length === 2 ? withId(forged(asked), id ^ 1) : answer(asked);
      },
      { kind },
    );
    const proxy = await launch(upstream, { mode, timeout: '20s' });
    const replies = [proxy.ask(fresh()), proxy.ask(fresh())];
    await expect.poll(() => proxy.metric('ignored_replies_total', { reason: 'unmatched' })).toBeGreaterThanOrEqual(2);
    for (const { bytes, send } of upstream.seen.slice(0, 2)) send(answer(bytes));
    for (const got of await Promise.all(replies)) expect(read(got).answers).toMatchObject([{ data: '192.0.2.1' }]);
  });

  test('answers SERVFAIL with an EDE at the timeout, and logs it', async () => {
    const proxy = await launch(await startUpstream(silence, { kind }), { mode, timeout: '100ms' });
    const failed = read(await proxy.ask(fresh()));
    expect(failed).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors: [{ code: 22 }] } });
    expect(logOf(proxy)).toMatch(/timed out after 100 ms/);
  });

  test('goes to the next upstream when the first is gone', async () => {
    const [gone, alive] = [await startUpstream(answer, { kind }), await startUpstream(answer, { kind })];
    const proxy = await launch([gone, alive], { mode, selection: 'ordered' });
    await proxy.ask(fresh());
    gone.close();
    expect(await inTurn(proxy, 5)).toEqual({ [RCODE.NOERROR]: 5 });
    await expect.poll(() => logOf(proxy)).toMatch(/unreachable|ECONNREFUSED|closed|failed/);
  });

  test('leaves no connection open after it stops, even with a query in flight', async () => {
    const upstream = await startUpstream(silence, { kind });
    const proxy = await launch(upstream, { mode });
    const pending = proxy.ask(fresh(), 'tcp').catch(() => undefined);
    await expect.poll(() => upstream.seen.length).toBeGreaterThan(0);
    await proxy.instance.stop(false);
    await pending;
    await expect.poll(() => upstream.connections.filter(({ destroyed }) => !destroyed)).toEqual([]);
  });

  if (kind === 'dns') return;

  test('reuses its connection', async () => {
    const upstream = await startUpstream(answer, { kind });
    await inTurn(await launch(upstream, { mode }), 10);
    // A probe, on a busy machine, may need one of its own.
    expect(upstream.connections.length).toBeLessThanOrEqual(2);
  });

  test('retries a query that was in flight when a reused connection closed', async () => {
    const upstream = await startUpstream((asked) => (upstream.seen.length === 2 ? 'close' : answer(asked)), { kind });
    const proxy = await launch(upstream, { mode });
    expect(await inTurn(proxy, 2)).toEqual({ [RCODE.NOERROR]: 2 });
    expect(await proxy.metric('retries_total', { reason: 'closed' })).toBe(1);
  });
});

test.each(KINDS)('a relay changes nothing but the ID over %s', async (kind) => {
  const edns = { size: 4000, version: 3, flags: 0x1234, options: [option(65001, 'as it is')] };
  const upstream = await startUpstream((asked) => reply(asked, { edns, trailing: 'end' }), { kind });
  const asked = query('MiXed.example', { edns });
  const got = await (await launch(upstream)).ask(asked);
  expect(upstream.seen[0].bytes.subarray(2)).toEqual(asked.subarray(2));
  expect(got).toEqual(reply(asked, { edns, trailing: 'end' }));
});
