/** Sockets of either UDP path that record their events. They close when the test ends. */
import { onTestFinished } from 'vitest';
import type { DatagramIo, IoHost } from '../../src/net/datagram.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { bytes, u16 } from '../support/messages.js';

export const STRICT_HOST: IoHost = {
  onWake: () => undefined,
  onBug(error) {
    throw error;
  },
};

export const numbered = (count: number): Buffer[] => Array.from({ length: count }, (_, i) => u16(i));

export async function echoOn(io: DatagramIo, host: string, { port = 0, dualStack = false, shared = false } = {}) {
  const record = { seen: [] as { from: string; to: string; fragmented: boolean }[], failed: 0, overflow: 0 };
  let sendBack: (reply: Uint8Array, port?: number) => void;
  const socket = await io.listen(
    Endpoint.parse(host, port),
    { dualStack, shared },
    {
      onDatagram(datagram, from, to, fragmented) {
        record.seen.push({ from: `${from}`, to: `${to}`, fragmented });
        sendBack = (reply, port = from.port) => socket.send(reply, from.withPort(port), to);
        sendBack(datagram);
      },
      onSendFailed: () => void record.failed++,
      onOverflow: (count) => void (record.overflow += count),
    },
  );
  onTestFinished(() => socket.close());
  /** To the latest sender, or to another port of its host. */
  const reply = (datagram: Uint8Array, port?: number) => sendBack(datagram, port);
  return Object.assign(record, { socket, reply });
}

export function connectTo(io: DatagramIo, address: Endpoint, source?: Endpoint) {
  const record = { received: [] as Buffer[], errors: [] as string[] };
  const socket = io.connect(
    address,
    {
      onDatagram: (datagram) => void record.received.push(bytes(datagram)),
      onError: (code) => void record.errors.push(code),
    },
    source,
  );
  onTestFinished(() => socket.close());
  return Object.assign(record, { socket });
}
