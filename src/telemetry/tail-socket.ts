/** A connection to the admin server that carries a `tail` has no idle timeout, and a limit of its own. */
import type { Socket } from 'node:net';

const KEEP_ALIVE_MS = 30_000;
const NO_TIMEOUT = 0;

export function dedicateToTail(socket: Socket): void {
  socket.setTimeout(NO_TIMEOUT).setKeepAlive(true, KEEP_ALIVE_MS);
}

export function carriesTail({ timeout }: Socket): boolean {
  return timeout === NO_TIMEOUT;
}
