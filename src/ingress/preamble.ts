import type { Socket } from 'node:net';
import type { Connection } from './connections.js';

interface Preamble {
  /** The bytes that it takes up. Those after it are left for the next reader. */
  readonly size: number;
  proceed(): void;
}

/** Reads a connection's first bytes until `parse` has enough of them, and hands over the socket paused. */
export function readPreamble(
  connection: Connection,
  socket: Socket,
  parse: (received: Buffer) => Preamble | undefined,
): void {
  let received = Buffer.alloc(0);
  const onEnd = (): void => connection.close();
  const onData = (chunk: Buffer): void => {
    received = Buffer.concat([received, chunk]);
    const preamble = parse(received);
    if (!preamble) return;
    socket.pause().off('data', onData).off('end', onEnd);
    if (received.length > preamble.size) socket.unshift(received.subarray(preamble.size));
    preamble.proceed();
  };
  socket.on('data', onData).on('end', onEnd).resume();
}
