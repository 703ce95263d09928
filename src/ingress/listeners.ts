import type { Socket } from 'node:net';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import type { KeyPair } from '../config/config.js';
import { isDualStack } from '../config/own-address.js';
import { codeOf } from '../errors.js';
import { bindError } from '../net/bind-error.js';
import type { DatagramIo, ListenOptions } from '../net/datagram.js';
import { Endpoint } from '../net/endpoint.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { ListenUrl, TransportName } from '../net/service-url.js';
import { ConnectionTable, type Connection } from './connections.js';
import type { Ingress, Listener } from './origin.js';
import { StreamSession } from './stream.js';
import { TcpListener, type Protocol } from './tcp.js';
import { TlsTerminator } from './tls.js';
import { UdpListener } from './udp.js';

/** How often to look for a port that is free for both UDP and TCP. */
const FREE_PORT_TRIES = 20;
/** For datagrams that have arrived to be read, and for a client that has just connected to send its query. */
const HAND_OVER_MS = 1000;

export interface BoundAddress {
  readonly transport: TransportName | 'http';
  readonly host: string;
  readonly port: number;
}

/** All listeners of one process. */
export class Listeners {
  readonly bound: BoundAddress[] = [];
  readonly connections: ConnectionTable;
  private readonly listeners: Listener[] = [];
  private readonly terminators: TlsTerminator[] = [];

  constructor(
    private readonly ingress: Ingress,
    private readonly io: DatagramIo,
    private readonly sharing: Omit<ListenOptions, 'dualStack'>,
  ) {
    this.connections = new ConnectionTable(ingress);
  }

  /** Throws a RunError that says what to do. */
  async open(urls: readonly ListenUrl[], keyPair: KeyPair | undefined): Promise<void> {
    for (const url of urls) {
      const options = { dualStack: isDualStack(url, urls), ...this.sharing };
      try {
        await this.openOne(url, options, keyPair);
      } catch (error) {
        throw bindError(error, url.text, 'listen');
      }
    }
  }

  useCertificate(keyPair: KeyPair): void {
    for (const terminator of this.terminators) terminator.use(keyPair);
  }

  updateMetrics(): void {
    for (const listener of this.listeners) listener.updateMetrics?.();
  }

  /** With `reusePort`, leaves new clients to the proxy that replaces this one, and serves those that are here. */
  async handOver(grace: number): Promise<void> {
    if (!this.sharing.reusePort) return;
    await nextTurn(); // Closing resets the connections that wait to be accepted, and now there are fewest.
    for (const listener of this.listeners) listener.handOver();
    await delay(Math.min(HAND_OVER_MS, grace / 2));
  }

  /** Takes no more queries, and ends each connection once it has its replies. */
  stop(): void {
    for (const listener of this.listeners) listener.stop();
    this.connections.finishAll();
  }

  async close(): Promise<void> {
    this.connections.closeAll();
    await Promise.all(this.listeners.map((listener) => listener.close()));
  }

  private async openOne(url: ListenUrl, options: ListenOptions, keyPair: KeyPair | undefined): Promise<void> {
    const address = Endpoint.parse(url.host, url.port);
    if (url.scheme === 'udp') return this.add('udp', await UdpListener.open(this.ingress, this.io, address, options));

    const protocol = await this.protocolFor(url, keyPair);
    for (let tries = 1; ; tries++) {
      const tcp = await new TcpListener(this.ingress, this.connections, protocol).listen(address, options);
      if (url.scheme !== 'dns') return this.add(url.scheme, tcp);
      try {
        this.add('udp', await UdpListener.open(this.ingress, this.io, tcp.address, options));
        return this.add('tcp', tcp);
      } catch (error) {
        await tcp.close();
        if (url.port !== 0 || codeOf(error) !== 'EADDRINUSE' || tries === FREE_PORT_TRIES) throw error;
      }
    }
  }

  private add(transport: BoundAddress['transport'], listener: Listener): void {
    this.listeners.push(listener);
    this.bound.push({ transport, host: listener.address.host, port: listener.address.port });
  }

  private async protocolFor({ scheme, path }: ListenUrl, keyPair: KeyPair | undefined): Promise<Protocol> {
    const { ingress } = this;
    // Node's HTTP/2 takes memory, so it is loaded only for a listener that needs it.
    const doh = scheme.startsWith('http') ? new (await import('./https.js')).DohServer(ingress, path) : undefined;
    const serveStream = (connection: Connection, socket: Socket, parties: Parties): void => {
      ingress.telemetry.clock.tick();
      connection.establish(socket);
      new StreamSession(ingress, connection, socket, parties, scheme === 'tls' ? 'tls' : 'tcp');
    };
    if (scheme !== 'tls' && scheme !== 'https') return doh ? doh.adoptClearText.bind(doh) : serveStream;

    const terminator = new TlsTerminator(keyPair!, doh ? ['h2', 'http/1.1'] : ['dot']);
    this.terminators.push(terminator);
    return (connection, plain, parties) => {
      terminator.secure(plain, (socket) => {
        if (doh) doh.adopt(connection, socket, parties, socket.alpnProtocol === 'h2');
        else serveStream(connection, socket, parties);
      });
    };
  }
}
