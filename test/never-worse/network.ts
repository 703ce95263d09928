/** What joins a stub to a server: a call, or real sockets. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { frame, onFrames } from '../support/messages.js';
import { bindBoth, udpSocket } from '../support/ports.js';
import { after } from './clock.js';
import type { FlawedServer, Transport } from './server.js';
import type { Channel } from './stubs.js';

/** How long every stub waits for one reply. */
const TIMEOUT_MS = 5000;

/** Takes no time, so a lookup that fails directly costs nothing. No flaw delays a reply past the timeout. */
export function directChannel(server: FlawedServer): Channel {
  return (message, transport, accepts) => {
    const isServed = transport === 'udp' || server.tcp === undefined || server.tcp === 'one query';
    return Promise.resolve(isServed ? server.answer(message, transport).replies.find(accepts) : undefined);
  };
}

export function socketChannel(host: string, ports: Record<Transport, number>): Channel {
  return (message, transport, accepts) =>
    new Promise((resolve) => {
      const finish = (reply?: Buffer): void => {
        cancel();
        close();
        resolve(reply);
      };
      const cancel = after(TIMEOUT_MS, finish);
      const take = (reply: Buffer): void => void (accepts(reply) && finish(reply));
      let close: () => void;
      if (transport === 'udp') {
        const socket = udpSocket(host).on('message', take);
        socket.connect(ports.udp, host, () => socket.send(message));
        close = () => socket.close();
      } else {
        const socket = connect(ports.tcp, host).on('error', () => finish());
        onFrames(socket, take);
        socket.write(frame(message));
        close = () => socket.destroy();
      }
    });
}

/** Resolves to the function that stops it. */
export async function listen(server: FlawedServer, host: string, port: number): Promise<() => Promise<unknown>> {
  const { udp, tcp } = await bindBoth(host, port);
  const connections = new Set<Socket>();
  let isOpen = true;

  function serve(query: Buffer, transport: Transport, send: (reply: Buffer) => void): void {
    const { replies, delay } = server.answer(query, transport);
    const sendAll = (): void => void (isOpen && replies.forEach(send));
    if (delay > 0) after(delay, sendAll);
    else sendAll();
  }

  udp.on('message', (query, from) => serve(query, 'udp', (reply) => udp.send(reply, from.port, from.address)));
  tcp.on('connection', (socket) => {
    connections.add(socket.on('error', () => undefined));
    if (server.tcp === 'closed') socket.destroy();
    let queries = 0;
    onFrames(socket, (query) => {
      if (server.tcp === undefined) serve(query, 'tcp', (reply) => socket.write(frame(reply)));
      else if (server.tcp === 'one query' && queries++ === 0) serve(query, 'tcp', (reply) => socket.end(frame(reply)));
    });
  });
  if (server.tcp === 'refused') tcp.close();

  return () => {
    isOpen = false;
    for (const socket of connections) socket.destroy();
    tcp.close();
    return once(udp.close(), 'close');
  };
}
