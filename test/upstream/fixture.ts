import { createSocket } from 'node:dgram';
import { setTimeout as delay } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { CLIENTS, type Target, type Transport } from '../support/client.js';
import { answer, query, read, withId } from '../support/messages.js';
import type { Proxy } from '../support/proxy.js';
import { isProbe, startUpstream, type Handler, type Seen, type Upstream } from '../support/upstream.js';

export const MODES = ['relay', 'forwarder'] as const;

let serial = 0;

/** A query with an OPT, for a name that no cache holds. */
export const fresh = (label = 'name'): Buffer => query(`${label}${++serial}.example`, { id: serial, edns: {} });

/** Asks `count` queries at once. Resolves to how many replies had each RCODE. */
export async function burst(proxy: Proxy, count: number, transport: Transport = 'udp') {
  const client = await CLIENTS[transport](proxy.at(transport));
  const replies = await Promise.all(Array.from({ length: count }, () => client.ask(fresh())));
  return tally(replies);
}

/** The same, but each query waits for the reply before it. */
export async function inTurn(proxy: Proxy, count: number, next = fresh) {
  const client = await CLIENTS.udp(proxy.at('udp'));
  const replies = [];
  while (replies.length < count) replies.push(await client.ask(next()));
  return tally(replies);
}

function tally(replies: Buffer[]): Record<number, number> {
  const counts = {};
  for (const { rcode } of replies.map(read)) counts[rcode] = (counts[rcode] ?? 0) + 1;
  return counts;
}

export const answerAfter =
  (milliseconds: number): Handler =>
  (asked) =>
    delay(milliseconds, answer(asked));

export const logOf = (proxy: Proxy): string => proxy.logs.map(({ msg }) => msg).join('\n');

/** How many different questions of clients it saw, so that a resend on a busy machine changes nothing. */
export function namesAt({ seen }: Upstream): number {
  return new Set(seen.filter(({ bytes }) => !isProbe(bytes)).map(({ bytes }) => read(bytes).questions[0].name)).size;
}

/** Another host, which passes every query on to `target`, and the reply back. */
export function startForwarder(target: () => Target): Promise<Upstream> {
  const socket = createSocket('udp4');
  const waiting = new Map<number, Seen>();
  onTestFinished(() => void socket.close());
  socket.on('message', (message) => {
    const seen = waiting.get(message.readUInt16BE(0));
    seen?.send(withId(message, seen.bytes.readUInt16BE(0)));
  });
  const forward: Handler = (asked, seen) => {
    const id = waiting.size;
    if (id > 0xffff) return;
    waiting.set(id, seen);
    socket.send(withId(asked, id), target().port, target().host);
  };
  return startUpstream(forward, { probes: true });
}
