/** Faults of the path under more queries than the budget has resends for. */
import { expect, test } from 'vitest';
import { udpClient } from '../support/client.js';
import { RCODE, answer, read } from '../support/messages.js';
import { silence } from '../support/upstream.js';
import { burst, fresh } from '../upstream/fixture.js';
import { clock, eventually, forwarder, large, modern } from './fixture.js';

const QUERIES = 300;

test('all queries get around blocked UDP', async () => {
  const { proxy, upstream } = await forwarder(
    (asked, seen) => (seen.transport === 'udp' ? undefined : answer(asked)),
    { timeout: '20s' },
    { probes: true },
  );
  const replies = burst(proxy, QUERIES);
  await eventually(() => expect(upstream.seen).toHaveLength(QUERIES));
  clock.advance(1000);
  await eventually(async () => expect(await proxy.metric('retries_denied_total')).toBe(QUERIES - 256));
  expect(await clock.runUntil(replies)).toEqual({ [RCODE.NOERROR]: QUERIES });
  await clock.runUntil(eventually(async () => expect(await proxy.metric('upstream_udp')).toBe(0)));
});

test('once a black hole is learned, all queries that wait take the smaller size', async () => {
  const { proxy, upstream } = await forwarder(silence);
  const smaller = () => upstream.seen.filter((seen) => seen.transport === 'udp' && read(seen.bytes).edns.size === 512);
  const client = await udpClient(proxy.at('udp'));
  for (let i = 0; i < QUERIES; i++) client.send(fresh());
  await eventually(() => expect(upstream.seen).toHaveLength(QUERIES));
  clock.advance(1000);
  await eventually(() => expect(smaller()).toHaveLength(256));

  const resolver = modern(large(1000));
  upstream.handler = (asked, seen) => (seen.transport === 'udp' ? undefined : resolver(asked, seen));
  for (const seen of smaller().slice(0, 3)) seen.send(resolver(seen.bytes, seen));
  await client.take(3);
  upstream.handler = silence;
  clock.advance(1000);
  await eventually(() => expect(smaller()).toHaveLength(QUERIES));
});
