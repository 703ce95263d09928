/**
 * How a container's health check finds its proxy, wherever the admin server is and whoever shares its ports:
 * an abstract Unix socket, which needs no writable file, named after the container's PID namespace.
 */
import { readlinkSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { RunError } from '../errors.js';

const TIMEOUT_MS = 4000;

const socketName = (): string => `\0edns-proxy/${readlinkSync('/proc/self/ns/pid')}`;

/** Call it once the listeners are bound. The socket lasts as long as the process. */
export function offerHealth(): void {
  if (!process.env.EDNS_PROXY_HEALTH_SOCKET || process.platform !== 'linux') return;
  createServer((socket) => socket.on('error', () => undefined).end('ok', () => socket.destroy()))
    .on('error', () => undefined) // A second proxy in the container. The first speaks for it.
    .listen({ path: socketName(), exclusive: true })
    .unref();
}

export async function checkHealth(): Promise<void> {
  let reply;
  try {
    reply = await text(connect({ path: socketName(), signal: AbortSignal.timeout(TIMEOUT_MS) }));
  } catch {
    // The same advice holds for each cause.
  }
  if (reply !== 'ok') throw new RunError('no proxy with EDNS_PROXY_HEALTH_SOCKET=1 answers in this container');
}
