/**
 * What the kernel holds for the peers of TCP connections. Its buffer grows to megabytes, and it takes the next write
 * only when a third of that is free, so a peer can read for minutes before Node sees any progress. Only Linux tells.
 */
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

const TABLES = ['/proc/self/net/tcp', '/proc/self/net/tcp6'];
/** The local port, the remote port and tx_queue, of a connection that is established or that the peer half-closed. */
const ROW = /: \w+:(\w{4}) \w+:(\w{4}) 0[18] (\w{8}):/g;

function keyOf(localPort = 0, remotePort = 0): number {
  return localPort * 0x10000 + remotePort;
}

/** The unacknowledged bytes of each socket, or undefined. Sockets with the same two ports are added up. */
export async function sendQueuesOf(sockets: readonly Socket[]): Promise<(number | undefined)[]> {
  const keys = sockets.map(({ localPort, remotePort }) => keyOf(localPort, remotePort));
  const queues = new Map<number, number | undefined>(keys.map((key) => [key, undefined]));
  for (const table of TABLES) {
    const text = await readFile(table, 'latin1').catch(() => '');
    for (const [, local, remote, queued] of text.matchAll(ROW)) {
      const key = keyOf(parseInt(local!, 16), parseInt(remote!, 16));
      if (queues.has(key)) queues.set(key, (queues.get(key) ?? 0) + parseInt(queued!, 16));
    }
  }
  return keys.map((key) => queues.get(key));
}
