/** Servers that take the queries of a connection one after another. */
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { closing, udpClient } from '../support/client.js';
import { RCODE, TYPE, answer, query, read, reply, soa } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream, type Handler } from '../support/upstream.js';
import { answerAfter, burst, fresh, inTurn } from '../upstream/fixture.js';

function inOrder(handler: Handler): Handler {
  const last = new WeakMap<Socket, Promise<unknown>>();
  return (asked, seen) => {
    const turn = Promise.resolve(last.get(seen.socket!)).then(() => handler(asked, seen));
    last.set(seen.socket!, turn);
    return turn;
  };
}

/** A quick server that stops at the name `slow` until `proceed` is called. */
async function blockedServer(kind: 'tcp' | 'tls') {
  let proceed!: () => void;
  const gate = new Promise<void>((resolve) => (proceed = resolve));
  const handler = inOrder((asked) => (asked.includes('slow') ? gate.then(() => answer(asked)) : answer(asked)));
  const upstream = await startUpstream(handler, { kind });
  const proxy = await launch(upstream, { timeout: '20s' });
  await inTurn(proxy, 50);
  return { upstream, proxy, proceed, client: await udpClient(proxy.at('udp')) };
}

describe.each(['tcp', 'tls'] as const)('over %s', (kind) => {
  test('a slow server gets connections enough', async () => {
    const upstream = await startUpstream(inOrder(answerAfter(500)), { kind });
    // One connection would need 20 s.
    expect(await burst(await launch(upstream, { timeout: '8s' }), 40)).toEqual({ [RCODE.NOERROR]: 40 });
  });

  test('a quick server gets a whole burst on one connection', async () => {
    const upstream = await startUpstream(inOrder(answer), { kind });
    const proxy = await launch(upstream, { timeout: '20s' });
    await inTurn(proxy, 50);
    const connectionsForBurst = async () => {
      upstream.seen.length = 0;
      expect(await burst(proxy, 40)).toEqual({ [RCODE.NOERROR]: 40 });
      return new Set(upstream.seen.map(({ port }) => port)).size;
    };
    // The server shares this process, so on a busy machine it is slow for a while.
    await expect.poll(connectionsForBurst).toBe(1);
  });

  test('queries that were pipelined behind a slow name are answered before it', async () => {
    const { client, proceed } = await blockedServer(kind);
    client.send(fresh('slow'));
    for (let i = 0; i < 20; i++) client.send(fresh('quick'));
    for (const got of (await client.take(20)).map(read)) {
      expect(got).toMatchObject({ rcode: RCODE.NOERROR, questions: [{ name: expect.stringMatching(/^quick/) }] });
    }
    proceed();
    expect(read(await client.next()).rcode).toBe(RCODE.NOERROR);
  });
});

test('a query that lost its connection does not then wait behind a slow name', async () => {
  const { upstream, client } = await blockedServer('tcp');
  const blocking = upstream.handler;
  upstream.handler = (asked, seen) => {
    if (!asked.includes('quick')) return blocking(asked, seen);
    upstream.handler = blocking;
    return 'close';
  };
  for (const name of ['slow', 'quick']) client.send(fresh(name));
  const got = read(await client.next());
  expect(got).toMatchObject({ rcode: RCODE.NOERROR, questions: [{ name: expect.stringMatching(/^quick/) }] });
});

test('an UPDATE behind a slow name is not sent a second time', async () => {
  const { upstream, client, proceed } = await blockedServer('tcp');
  for (const message of [fresh('slow'), query('zone', { opcode: 5, type: TYPE.SOA }), fresh()]) client.send(message);
  await client.next();
  proceed();
  expect((await client.take(2)).map((got) => read(got).rcode)).toEqual([RCODE.NOERROR, RCODE.NOERROR]);
  expect(upstream.seen.filter(({ bytes }) => bytes.includes('\x04zone'))).toHaveLength(1);
});

test('a slow server that has answered out of order gets no further connections', async () => {
  const upstream = await startUpstream((asked) => (asked.includes('slow') ? undefined : answer(asked)), {
    kind: 'tcp',
  });
  const proxy = await launch(upstream, { timeout: '20s' });
  const client = await udpClient(proxy.at('udp'));
  // On a busy machine it can take several tries for two queries to share a connection.
  for (let shared = false; !shared;) {
    await inTurn(proxy, 20);
    client.send(fresh('slow'));
    await client.ask(fresh());
    const [slow, quick] = [true, false].map((is) => upstream.seen.findLast((s) => s.bytes.includes('slow') === is)!);
    shared = slow.port === quick.port;
    slow.send(answer(slow.bytes));
    await client.next();
  }
  const before = upstream.connections.length;
  upstream.handler = answerAfter(200);
  expect(await burst(proxy, 100)).toEqual({ [RCODE.NOERROR]: 100 });
  expect(upstream.connections).toHaveLength(before);
});

test('a slow server that closes every connection beyond two loses no query', async () => {
  const upstream = await startUpstream(
    inOrder(async (asked, { socket }) => {
      if (!upstream.connections.slice(0, 2).includes(socket!)) return 'close';
      return delay(60, answer(asked));
    }),
    { kind: 'tcp' },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  await proxy.ask(fresh());
  expect(await burst(proxy, 20)).toEqual({ [RCODE.NOERROR]: 20 });
});

test('a server that reads only one connection answers everything there', async () => {
  const upstream = await startUpstream(
    inOrder((asked, { socket }) => (socket === upstream.connections[0] ? delay(60, answer(asked)) : undefined)),
    { kind: 'tcp', probes: true },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  await proxy.ask(fresh());
  expect(await burst(proxy, 10)).toEqual({ [RCODE.NOERROR]: 10 });
  expect(upstream.connections.length).toBeGreaterThan(1);
  await expect.poll(() => upstream.connections.filter(({ closed }) => !closed)).toEqual([upstream.connections[0]]);
});

test('an idle connection makes way for a transfer, at a server that serves one at a time', async () => {
  const upstream = await startUpstream(
    async (asked, { socket }) => {
      await Promise.all(upstream.connections.slice(0, upstream.connections.indexOf(socket!)).map(closing));
      return reply(asked, { answers: [soa(), soa()] });
    },
    { kind: 'tcp' },
  );
  const proxy = await launch(upstream, { timeout: '8s' });
  await proxy.ask(fresh());
  expect(read(await proxy.ask(query('example', { type: TYPE.AXFR }), 'tcp')).rcode).toBe(RCODE.NOERROR);
});

test('a server that closes each connection at the sixth query is soon sent only five', async () => {
  let cutOffs = 0;
  const upstream = await startUpstream(
    (asked, { socket }) => {
      if (upstream.seen.filter((seen) => seen.socket === socket).length <= 5) return answer(asked);
      cutOffs++;
      return 'close';
    },
    { kind: 'tcp', probes: true },
  );
  const proxy = await launch(upstream, { timeout: '20s' });
  expect(await inTurn(proxy, 30)).toEqual({ [RCODE.NOERROR]: 30 });
  const whileLearning = cutOffs;
  expect(await burst(proxy, 40)).toEqual({ [RCODE.NOERROR]: 40 });
  expect(cutOffs).toBe(whileLearning);
});
