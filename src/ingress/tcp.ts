import { once } from 'node:events';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { codeOf } from '../errors.js';
import type { ListenOptions } from '../net/datagram.js';
import { Endpoint } from '../net/endpoint.js';
import { readProxyHeader, type Parties } from '../net/proxy-protocol.js';
import { socketHost } from '../net/interfaces.js';
import { bindReusable } from '../net/reuse-port.js';
import type { Connection, ConnectionTable } from './connections.js';
import type { Ingress, Listener } from './origin.js';
import { readPreamble } from './preamble.js';

const BACKLOG = 4096;

/** What is spoken on a connection once it is known whose it is. */
export type Protocol = (connection: Connection, socket: Socket, parties: Parties) => void;

/** Accepts the connections of every stream transport, applies the limits, and reads the PROXY header if one is due. */
export class TcpListener implements Listener {
  private readonly server: Server = createServer(
    { noDelay: true, allowHalfOpen: true, pauseOnConnect: true },
    (socket) => this.accept(socket),
  );
  address!: Endpoint;

  constructor(
    private readonly ingress: Ingress,
    private readonly connections: ConnectionTable,
    private readonly protocol: Protocol,
  ) {}

  async listen(address: Endpoint, { dualStack, shared, reusePort }: ListenOptions): Promise<this> {
    const { server } = this;
    const ipv6Only = !address.isIpv4 && !dualStack;
    if (reusePort) server.listen(await bindReusable(address, dualStack), BACKLOG);
    else
      server.listen({ host: socketHost(address), port: address.port, ipv6Only, exclusive: !shared, backlog: BACKLOG });
    await once(server, 'listening');
    this.address = address.withPort((server.address() as AddressInfo).port);
    server.on('error', (error) => {
      this.ingress.telemetry.metrics.closed.limit.inc();
      this.ingress.telemetry.limited('socket')?.warn({ code: codeOf(error) }, 'cannot accept a connection');
    });
    return this;
  }

  handOver(): void {
    this.stop();
  }

  stop(): void {
    if (this.server.listening) this.server.close();
  }

  close(): Promise<void> {
    this.stop();
    return Promise.resolve();
  }

  private accept(socket: Socket): void {
    socket.on('error', () => socket.destroy());
    const { remoteAddress, remotePort, localAddress } = socket;
    if (!remoteAddress || !remotePort || !localAddress) return void socket.destroy(); // Reset already.
    this.ingress.telemetry.clock.tick();
    const connection = this.connections.admit(socket);
    if (!connection) return;

    const direct = {
      client: Endpoint.parse(remoteAddress, remotePort),
      destination: Endpoint.parse(localAddress, this.address.port),
    };
    const serve = (parties: Parties = direct): void => {
      if (this.connections.assign(connection, parties.client)) this.protocol(connection, socket, parties);
    };
    if (this.ingress.proxies.has(direct.client)) awaitProxyHeader(connection, socket, serve);
    else serve();
  }
}

function awaitProxyHeader(connection: Connection, socket: Socket, then: (parties?: Parties) => void): void {
  readPreamble(connection, socket, (received) => {
    const header = readProxyHeader(received);
    if (header === 'incomplete') return undefined;
    if (header === 'invalid') return { size: received.length, proceed: () => connection.close('proxy_header') };
    return { size: header.size, proceed: () => then(header.parties) };
  });
}
