import { once } from 'node:events';
import { createSecureServer, type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { DNS_MESSAGE, frame, onFrames } from '../../test/support/messages.js';
import { bindBoth, freePort } from '../../test/support/ports.js';
import { CERTIFICATE, HOST } from './loopback.js';
import type { Trial } from './trial.js';

/** `send` may be called late, often or never. Every stream counts as `tcp`. */
export type Behaviour = (query: Buffer, send: (reply: Buffer) => void, transport: 'udp' | 'tcp') => void;

/** A scripted server on UDP, TCP, TLS and HTTPS. It keeps nothing, so it can take millions of queries. */
export class Upstream {
  stop = (): void => undefined;
  private readonly ports = { plain: 0, tls: 0, https: 0 };

  static async start(trial: Trial, behaviour: Behaviour): Promise<Upstream> {
    const upstream = new Upstream(behaviour);
    await upstream.listen();
    trial.defer(() => upstream.stop());
    return upstream;
  }

  private constructor(public behaviour: Behaviour) {}

  /** For UDP and TCP. */
  get address(): string {
    return `${HOST}:${this.ports.plain}`;
  }

  url(scheme: 'tcp' | 'tls' | 'https'): string {
    return scheme === 'tcp'
      ? `tcp://${this.address}`
      : `${scheme}://${HOST}:${this.ports[scheme]}${scheme === 'https' ? '/dns-query' : ''}`;
  }

  /** After `stop`, on the same ports. */
  async listen(): Promise<void> {
    const { ports } = this;
    const { udp, tcp, port } = await bindBoth(HOST, ports.plain);
    const tls = createTlsServer(CERTIFICATE, (socket) => this.serveStream(socket));
    const https = createSecureServer(CERTIFICATE, (request, response) => void this.serveRequest(request, response));
    const connections = new Set<Socket>();
    let open = true;
    udp.on('message', (query, from) => {
      this.behaviour(query, (reply) => open && udp.send(reply, from.port, from.address), 'udp');
    });
    tcp.on('connection', (socket) => this.serveStream(socket));
    const servers: Server[] = [tcp, tls, https];
    for (const server of servers) {
      server.on('connection', (socket) => connections.add(socket.on('close', () => connections.delete(socket))));
    }
    this.stop = () => {
      if (!open) return;
      open = false;
      for (const server of [udp, ...servers]) server.close();
      for (const socket of connections) socket.destroy();
    };

    ports.plain = port;
    for (const [name, server] of [
      ['tls', tls],
      ['https', https],
    ] as const) {
      ports[name] ||= await freePort(HOST);
      await once(server.listen(ports[name], HOST), 'listening');
    }
  }

  private serveStream(socket: Socket): void {
    socket.on('error', () => undefined);
    onFrames(socket, (query) => this.behaviour(query, (reply) => socket.writable && socket.write(frame(reply)), 'tcp'));
  }

  private async serveRequest(request: Http2ServerRequest, response: Http2ServerResponse): Promise<void> {
    const query = await buffer(request).catch(() => undefined);
    const send = (reply: Buffer): void => {
      if (!response.headersSent && !response.stream.destroyed) response.writeHead(200, DNS_MESSAGE).end(reply);
    };
    if (query && !request.aborted) this.behaviour(query, send, 'tcp');
  }
}
