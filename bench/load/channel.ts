/** A client's socket, on any transport. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { DatagramIo } from '../../src/net/datagram.js';
import type { Endpoint } from '../../src/net/endpoint.js';
import { FrameReader, FrameWriter } from '../../src/net/framing.js';
import { DohClient } from './doh.js';

export type Transport = 'udp' | 'tcp' | 'tls' | 'https';

export interface Channel {
  send(query: Uint8Array): void;
  close(): void;
}

export interface Destination {
  readonly transport: Transport;
  readonly address: Endpoint;
  /** The certificate to trust, in PEM. */
  readonly ca: string;
}

async function openStream({ transport, address: { host, port }, ca }: Destination): Promise<Socket> {
  const ALPNProtocols = transport === 'https' ? ['h2'] : undefined;
  const socket = transport === 'tcp' ? connect(port, host) : connectTls({ host, port, ca, ALPNProtocols });
  await once(socket, transport === 'tcp' ? 'connect' : 'secureConnect');
  // The queries of a broken connection count as lost.
  return socket.setNoDelay().on('error', () => socket.destroy());
}

export async function openChannel(
  io: DatagramIo,
  destination: Destination,
  onReply: (reply: Uint8Array) => void,
): Promise<Channel> {
  if (destination.transport === 'udp') {
    return io.connect(destination.address, { onDatagram: onReply, onError: () => undefined });
  }
  const socket = await openStream(destination);
  if (destination.transport === 'https') return new DohClient(socket, onReply);

  const reader = new FrameReader();
  const writer = new FrameWriter(socket);
  socket.on('data', (chunk) => {
    reader.push(chunk);
    for (let reply; (reply = reader.next());) onReply(reply);
  });
  return { send: (query) => writer.write(query), close: () => socket.destroy() };
}
