import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { RunError, messageOf } from '../errors.js';
import { FrameReader, FrameWriter } from '../net/framing.js';
import { HEADER_SIZE, QR } from '../wire/header.js';
import { walk } from '../wire/walk.js';
import type { Behaviour } from './behaviours.js';
import type { DemoExchange, DemoTransport } from './client.js';

const LOOPBACK = '127.0.0.1';
/** How often to look for a port that is free for both UDP and TCP. */
const FREE_PORT_TRIES = 20;
const MAX_UNREAD_BYTES = 1024 * 1024;

/** A small DNS server on loopback, on one port for UDP and TCP. */
export class Resolver {
  /** Told of each query, and of what came of it. */
  onExchange: ((exchange: DemoExchange) => void) | undefined;
  private readonly udp: UdpSocket = createSocket('udp4');
  private readonly tcp = createServer((socket) => this.serve(socket));
  private readonly connections = new Set<Socket>();

  static async start(behaviour: Behaviour): Promise<Resolver> {
    for (let tries = 1; ; tries++) {
      const resolver = new Resolver(behaviour);
      try {
        await once(resolver.tcp.listen(0, LOOPBACK), 'listening');
        await once(resolver.udp.bind(resolver.port, LOOPBACK), 'listening');
        return resolver;
      } catch (error) {
        resolver.close();
        if (tries === FREE_PORT_TRIES) throw new RunError(`cannot listen on ${LOOPBACK}: ${messageOf(error)}`);
      }
    }
  }

  private constructor(private readonly behaviour: Behaviour) {
    this.udp.on('message', (query, { address, port }) => {
      const reply = this.answer(query, 'udp');
      if (reply && port !== 0) this.udp.send(reply, port, address, () => undefined);
    });
  }

  get port(): number {
    return (this.tcp.address() as AddressInfo).port;
  }

  get address(): string {
    return `${LOOPBACK}:${this.port}`;
  }

  close(): void {
    this.udp.close();
    this.tcp.close();
    for (const socket of this.connections) socket.destroy();
  }

  private serve(socket: Socket): void {
    const reader = new FrameReader();
    const writer = new FrameWriter(socket);
    this.connections.add(socket);
    socket.on('close', () => this.connections.delete(socket)).on('error', () => undefined);
    socket.on('data', (chunk: Buffer) => {
      reader.push(chunk);
      for (let query = reader.next(); query; query = reader.next()) {
        const reply = this.answer(query, 'tcp');
        if (reply) writer.write(reply);
        if (writer.unsent > MAX_UNREAD_BYTES) return void socket.destroy();
      }
    });
  }

  private answer(bytes: Uint8Array, transport: DemoTransport): Uint8Array | undefined {
    const query = bytes.length < HEADER_SIZE ? undefined : walk(bytes);
    if (!query || (query.flags & QR) !== 0) return undefined;
    const reply = this.behaviour(query, transport);
    this.onExchange?.({ transport, query, reply: reply && walk(reply) });
    return reply;
  }
}
