import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { MeteredSocket, ReadMeter } from '../../src/ingress/metered-socket.js';
import { closing, dial } from '../support/client.js';

async function socketPair(): Promise<{ client: Socket; accepted: Socket }> {
  const server = createServer({ allowHalfOpen: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const connection = once(server, 'connection');
  const client = await dial({ host: '127.0.0.1', port: (server.address() as AddressInfo).port });
  const [accepted] = await connection;
  server.close();
  onTestFinished(() => void accepted.destroy());
  return { client, accepted };
}

test('a burst on many connections comes whole, in equal shares, over many turns, and counted meanwhile', async () => {
  const sent = Buffer.alloc(12_000, 'a burst');
  const pairs = await Promise.all(Array.from({ length: 40 }, socketPair));
  for (const { client } of pairs) client.end(sent);
  await expect.poll(() => pairs.every(({ accepted }) => accepted.readableLength === sent.length)).toBe(true);

  const meter = new ReadMeter();
  const backlog = { now: 0, most: 0 };
  const inTurn = { now: 0, most: 0 };
  const add = (count, bytes) => void (count.most = Math.max(count.most, (count.now += bytes)));
  const order: number[] = [];
  const received = pairs.map(async ({ accepted }, index) => {
    const chunks: Buffer[] = [];
    const metered = new MeteredSocket(accepted, meter, (change) => add(backlog, change)).on('data', (chunk) => {
      if (inTurn.now === 0) setImmediate(() => (inTurn.now = 0));
      add(inTurn, chunk.length);
      order.push(index);
      chunks.push(chunk);
    });
    await once(metered, 'end');
    return Buffer.concat(chunks);
  });

  expect(await Promise.all(received)).toEqual(pairs.map(() => sent));
  expect(inTurn.most).toBeLessThan(80_000);
  expect(order.indexOf(39)).toBeLessThan(order.lastIndexOf(20));
  expect(backlog.most).toBeGreaterThan(400_000);
  expect(backlog.now).toBe(0);
});

test('what is written arrives before the end', async () => {
  const { client, accepted } = await socketPair();
  const metered = new MeteredSocket(accepted, new ReadMeter(), () => undefined);
  metered.write('one, ');
  metered.end('two');
  expect(String(await buffer(client))).toBe('one, two');
});

test('either socket takes the other with it', async () => {
  const [first, second] = await Promise.all([socketPair(), socketPair()]);
  const [inner, outer] = [first, second].map(
    ({ accepted }) => new MeteredSocket(accepted, new ReadMeter(), () => undefined),
  );
  first.accepted.destroy();
  outer.destroy();
  await Promise.all([once(inner, 'close'), closing(second.client.resume())]);
  expect([inner.destroyed, second.accepted.destroyed]).toEqual([true, true]);
});
