import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { TransferProgress } from '../../src/relay/transfer-progress.js';
import { walk } from '../../src/wire/walk.js';
import { standstill, tcpClient } from '../support/client.js';
import { RCODE, TYPE, address, answer, filler, frame, query, read, record, reply, soa } from '../support/messages.js';
import { ALL_LISTENERS, launch } from '../support/proxy.js';
import { startUpstream, type Seen } from '../support/upstream.js';

const AXFR = query('example', { type: TYPE.AXFR });
const ixfrFrom = (serial: number) => query('example', { type: TYPE.IXFR, authorities: [soa('example', { serial })] });

/** In a script a number is an SOA with that serial, `a` is another record, and `|` starts the next message. */
function messagesOf(asked: Buffer, script: string): Buffer[] {
  return script.split('|').map((part, index) => {
    const answers = (part.match(/\S+/g) ?? []).map((word) =>
      word === 'a' ? address('192.0.2.1', { owner: 'www.example' }) : soa('example', { serial: Number(word) }),
    );
    return reply(asked, index === 0 ? { answers } : { answers, questions: [] });
  });
}

describe('a transfer ends with the last message, and no sooner, in', () => {
  test.each([
    ['a zone in one message', AXFR, '5 a a 5'],
    ['a zone with one record a message', AXFR, '5 | a | a | 5'],
    ['an empty zone', AXFR, '5 | 5'],
    ['a zone with an empty message', AXFR, '5 a | | 5'],
    ['a reply without records', AXFR, ''],
    ['a reply that starts with no SOA', AXFR, 'a'],
    ['an IXFR for a client that is up to date', ixfrFrom(5), '5'],
    ['an IXFR for a client that is ahead', ixfrFrom(6), '5'],
    ['an IXFR answered with the whole zone', ixfrFrom(1), '5 | a a | 5'],
    ['one difference', ixfrFrom(4), '5 | 4 a | 5 | a | 5'],
    ['two differences', ixfrFrom(3), '5 3 a 4 a | 4 | 5 | 5'],
    ['a difference across the wrap of serials', ixfrFrom(0xffffffff), '1 | 4294967295 | 1 a | 1'],
  ])('%s', (_, asked, script) => {
    const progress = new TransferProgress(walk(asked));
    const endings = messagesOf(asked, script).map((message) => progress.endsWith(walk(message)));
    expect(endings.indexOf(true)).toBe(endings.length - 1);
  });

  test('a zone that breaks off with an error', () => {
    const progress = new TransferProgress(walk(AXFR));
    const messages = [...messagesOf(AXFR, '5 a'), reply(AXFR, { rcode: RCODE.SERVFAIL })];
    expect(messages.map((message) => progress.endsWith(walk(message)))).toEqual([false, true]);
  });
});

test.each([
  ['relay', AXFR, '5 a | a | a 5'],
  ['forwarder', ixfrFrom(4), '5 | 4 a | 5 a | 5'],
] as const)('in %s mode a transfer crosses message by message, and frees what it took', async (mode, asked, script) => {
  const upstream = await startUpstream((q) => messagesOf(q, script));
  const proxy = await launch(upstream, { mode });
  const client = await tcpClient(proxy.at('tcp'));
  const expected = messagesOf(asked, script);
  client.send(asked);
  expect(await client.take(expected.length)).toEqual(expected);
  expect([await proxy.metric('responses_total'), await proxy.metric('queries_in_flight')]).toEqual([1, 0]);
  await expect.poll(() => upstream.connections[0]!.closed).toBe(true);

  upstream.handler = answer;
  expect(read(await client.ask(query())).answers).toHaveLength(1);
});

test('a signed transfer keeps its ID', async () => {
  const signature = record('key', TYPE.TSIG, Buffer.alloc(40), { ttl: 0, klass: 255 });
  const signed = query('example', { type: TYPE.AXFR, additionals: [signature] });
  const upstream = await startUpstream((q) => messagesOf(q, '5 a | 5'));
  const client = await tcpClient((await launch(upstream)).at('tcp'));
  client.send(signed);
  expect(await client.take(2)).toEqual(messagesOf(signed, '5 a | 5'));
  expect(upstream.seen[0]!.bytes).toEqual(signed);
});

test('a refusal ends a transfer, so the server may close behind it', async () => {
  const upstream = await startUpstream((q, { socket }) => void socket!.end(frame(reply(q, { rcode: RCODE.REFUSED }))));
  const proxy = await launch(upstream);
  expect(read(await proxy.ask(AXFR, 'tcp')).rcode).toBe(RCODE.REFUSED);
  expect(await proxy.metric('upstream_errors_total')).toBe(0);
});

test('the timeout runs between messages, not over the whole transfer', async () => {
  const script = `5 ${'| a '.repeat(11)}| 5`;
  const upstream = await startUpstream(async (q, seen) => {
    for (const message of messagesOf(q, script)) await delay(100, seen.send(message));
  });
  const client = await tcpClient((await launch(upstream, { timeout: '1s' })).at('tcp'));
  client.send(AXFR);
  expect(await client.take(13)).toEqual(messagesOf(AXFR, script));
});

test.each(['closes', 'goes silent'])('a transfer whose upstream %s ends in SERVFAIL, not a restart', async (how) => {
  const broken = await startUpstream((q) => messagesOf(q, '5 a'));
  const spare = await startUpstream(() => undefined);
  const proxy = await launch([broken, spare], { selection: 'ordered', timeout: how === 'closes' ? '30s' : '500ms' });
  const client = await tcpClient(proxy.at('tcp'));
  expect(await client.ask(AXFR)).toEqual(messagesOf(AXFR, '5 a')[0]);
  const attempts = await proxy.metric('upstream_queries_total');
  if (how === 'closes') broken.seen[0]!.close();
  expect(read(await client.next()).rcode).toBe(RCODE.SERVFAIL);
  expect(await proxy.metric('upstream_queries_total')).toBe(attempts);
});

test.each(['udp', 'https'] as const)(
  'a client over %s gets TC for a transfer of several messages',
  async (transport) => {
    const upstream = await startUpstream((q) => messagesOf(q, '5 a | 5'), { kind: 'tcp' });
    const proxy = await launch(upstream, { listen: ALL_LISTENERS });
    expect(read(await proxy.ask(AXFR, transport))).toMatchObject({ truncated: true, answers: [] });
  },
);

describe('a client that does not read', () => {
  /** Sends messages for as long as the proxy takes them, until `last` is set. */
  async function endlessTransfer(settings = {}) {
    const progress = { sent: 0, last: false };
    const upstream = await startUpstream(async (q, { send, socket }: Seen) => {
      const [first, final] = messagesOf(q, '5 | 5');
      const middle = reply(q, { answers: [filler(60_000)] });
      for (send(first!); !progress.last && socket!.writable && progress.sent < 2000; progress.sent++) {
        send(middle);
        if (socket!.writableNeedDrain) await once(socket!, 'drain').catch(() => undefined);
      }
      return final;
    });
    const proxy = await launch(upstream, { limits: { bufferedBytes: '1MiB', ...settings } });
    const client = await tcpClient(proxy.at('tcp'));
    client.socket.pause();
    client.send(AXFR);
    await expect.poll(() => progress.sent).toBeGreaterThan(0);
    await standstill(() => progress.sent);
    return { upstream, proxy, client, progress };
  }

  test('holds the upstream back, and gets every message when it reads again', async () => {
    const { proxy, client, progress } = await endlessTransfer();
    expect(progress.sent).toBeLessThan(2000);
    progress.last = true;
    client.socket.resume();
    await expect.poll(() => client.received.at(-1)?.equals(messagesOf(AXFR, '5 | 5')[1]!)).toBe(true);
    expect(client.received).toHaveLength(progress.sent + 2);
    expect(await proxy.metric('connections_closed_total')).toBe(0);
  });

  test.runIf(process.platform === 'linux')('is not one that reads too slowly for Node to notice', async () => {
    const { proxy, client } = await endlessTransfer({ slowRead: '2s' });
    // About 300 kB a second, for twice the limit. The kernel asks for more only when a megabyte is free.
    for (let reads = 0; reads < 40; reads++) {
      client.socket.read(30_000);
      await delay(100);
    }
    expect(await proxy.metric('connections_closed_total')).toBe(0);
    expect(await proxy.metric('queries_in_flight')).toBe(1);
  });

  test.each(['leaves', 'outstays limits.slowRead'])('frees the upstream when it %s', async (how) => {
    const { upstream, proxy, client } = await endlessTransfer(how === 'leaves' ? {} : { slowRead: '200ms' });
    if (how === 'leaves') client.socket.resetAndDestroy();
    await expect.poll(() => upstream.connections[0]!.closed).toBe(true);
    expect(await proxy.metric('dropped_total', { reason: 'client_gone' })).toBe(1);
    expect(await proxy.metric('queries_in_flight')).toBe(0);
  });
});

test('a message that cannot be read fails the transfer, rather than leave a hole in the zone', async () => {
  const upstream = await startUpstream((asked) => {
    const [first, second, last] = messagesOf(asked, '5 a | a a | 5');
    return [first!, second!.subarray(0, -1), last!];
  });
  const proxy = await launch(upstream);
  const client = await tcpClient(proxy.at('tcp'));
  client.send(AXFR);
  expect((await client.take(2)).map((message) => read(message).rcode)).toEqual([RCODE.NOERROR, RCODE.SERVFAIL]);
  expect(await proxy.metric('ignored_replies_total', { reason: 'malformed' })).toBe(1);
});
