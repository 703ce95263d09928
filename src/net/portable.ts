/** UDP through node:dgram. It runs everywhere, but sees neither fragments nor the kernel's drops. */
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeOf } from '../errors.js';
import {
  CONNECTED_BUFFER_SIZE,
  LISTENER_BUFFER_SIZE,
  NO_ROOM,
  type ConnectedSocket,
  type ConnectionEvents,
  type DatagramIo,
  type IoHost,
  type ListenOptions,
  type ListenerEvents,
  type ListeningSocket,
} from './datagram.js';
import { Endpoint } from './endpoint.js';
import { socketHost } from './interfaces.js';

const RESCAN_MS = 5000;
/** Datagrams that may wait for room in a socket's send buffer. */
const MAX_UNSENT = 1024;

export class PortableIo implements DatagramIo {
  readonly name = 'portable';

  constructor(private readonly host: IoHost) {}

  async listen(address: Endpoint, options: ListenOptions, events: ListenerEvents): Promise<ListeningSocket> {
    const listener = new PortableListener(address, options, events, this.host);
    try {
      await listener.open();
    } catch (error) {
      await listener.close();
      throw error;
    }
    return listener;
  }

  connect(address: Endpoint, events: ConnectionEvents, source?: Endpoint): ConnectedSocket {
    return new PortableConnection(address, source, events, this.host);
  }
}

function socketFor(address: Endpoint): Socket {
  // Hosts are addresses already; the default lookup would put off every send to a later tick.
  return createSocket({
    type: address.isIpv4 ? 'udp4' : 'udp6',
    lookup: (host, _options, done) => done(null, host, address.isIpv4 ? 4 : 6),
  });
}

function deliver(host: IoHost, event: () => void): void {
  host.onWake();
  try {
    event();
  } catch (error) {
    host.onBug(error);
  }
}

function kernelCode(error: Error): string {
  return codeOf(error) ?? 'UNKNOWN';
}

function enlargeBuffers(socket: Socket, size: number): void {
  try {
    socket.setSendBufferSize(65535); // The default of macOS is too small for one large datagram.
    socket.setSendBufferSize(size);
    socket.setRecvBufferSize(size);
  } catch {
    // Some systems refuse a size rather than grant less. The default still works.
  }
}

/** node:dgram cannot tell which address a datagram came to, so a wildcard is a socket for each interface address. */
class PortableListener implements ListeningSocket {
  private readonly sockets = new Map<Endpoint, Socket>();
  private rescan: NodeJS.Timeout | undefined;
  private paused = false;

  constructor(
    public address: Endpoint,
    private readonly options: ListenOptions,
    private readonly events: ListenerEvents,
    private readonly host: IoHost,
  ) {}

  async open(): Promise<void> {
    if (!this.address.isWildcard) return this.bind(this.address);
    await this.bindInterfaces();
    this.rescan = setInterval(() => void this.bindInterfaces().catch(() => undefined), RESCAN_MS).unref();
  }

  send(bytes: Uint8Array, to: Endpoint, from: Endpoint): void {
    const socket = this.sockets.get(from);
    // node:dgram would throw for these two, where the kernel has an error.
    if (!socket) return this.events.onSendFailed('EADDRNOTAVAIL');
    if (to.port === 0) return this.events.onSendFailed('EINVAL');
    if (socket.getSendQueueCount() >= MAX_UNSENT) return this.events.onSendFailed(NO_ROOM);
    socket.send(Buffer.from(bytes), to.port, to.host, (error) => error && this.events.onSendFailed(kernelCode(error)));
  }

  pause(): void {
    this.paused = true;
    clearInterval(this.rescan);
  }

  async close(): Promise<void> {
    this.pause();
    await nextTurn(); // Closing would cancel what was just sent.
    const sockets = [...this.sockets.values()];
    this.sockets.clear();
    await Promise.all(sockets.map((socket) => new Promise<void>((done) => socket.close(done))));
  }

  private async bindInterfaces(): Promise<void> {
    const wanted = Object.entries(networkInterfaces())
      .flatMap(([name, entries = []]) =>
        entries.map(({ address, scopeid }) => Endpoint.parse(scopeid ? `${address}%${name}` : address, 0)),
      )
      .filter((address) => this.options.dualStack || address.isIpv4 === this.address.isIpv4);
    const same = (a: Endpoint, b: Endpoint): boolean => a.sameAddress(b) && a.scope === b.scope;

    for (const [bound, socket] of this.sockets) {
      if (wanted.some((address) => same(address, bound))) continue;
      this.sockets.delete(bound);
      socket.close();
    }
    for (const address of wanted) {
      if (this.paused || [...this.sockets.keys()].some((bound) => same(address, bound))) continue;
      await this.bind(address.withPort(this.address.port)).catch((error: unknown) => {
        // An IPv6 address that is still tentative. The next scan gets it.
        if (codeOf(error) !== 'EADDRNOTAVAIL') throw error;
      });
    }
  }

  private async bind(address: Endpoint): Promise<void> {
    const socket = socketFor(address);
    try {
      const listening = once(socket, 'listening');
      socket.bind({ address: socketHost(address), port: address.port, exclusive: !this.options.shared });
      await listening;
    } catch (error) {
      socket.close();
      throw error;
    }
    if (this.paused) return void socket.close();
    enlargeBuffers(socket, LISTENER_BUFFER_SIZE);
    this.address = this.address.withPort(socket.address().port);
    const local = address.withPort(this.address.port);
    this.sockets.set(local, socket);
    socket.on('error', () => undefined); // A failed read loses nothing, and the socket goes on.
    socket.on('message', (bytes, from) => {
      if (this.paused) return;
      deliver(this.host, () => this.events.onDatagram(bytes, Endpoint.parse(from.address, from.port), local, false));
    });
  }
}

class PortableConnection implements ConnectedSocket {
  private readonly socket: Socket;
  private state: 'connecting' | 'open' | 'closed' = 'connecting';
  private connectError: string | undefined = undefined;
  private readonly unsent: Uint8Array[] = [];

  constructor(
    address: Endpoint,
    source: Endpoint | undefined,
    private readonly events: ConnectionEvents,
    private readonly host: IoHost,
  ) {
    const socket = (this.socket = socketFor(address));
    socket.on('error', this.onError);
    socket.on('message', (bytes) => deliver(host, () => events.onDatagram(bytes, false)));
    socket.once('connect', () => {
      if (this.state === 'closed') return;
      this.state = 'open';
      enlargeBuffers(socket, CONNECTED_BUFFER_SIZE);
      for (const bytes of this.unsent.splice(0)) socket.send(bytes, this.onError);
    });
    // Only once it is bound: after a failed `bind`, `connect` would take any address.
    socket.bind({ address: source && socketHost(source), port: 0, exclusive: true }, () =>
      socket.connect(address.port, socketHost(address)),
    );
  }

  send(bytes: Uint8Array): void {
    if (this.state === 'closed') return;
    if (this.connectError !== undefined) this.report(this.connectError);
    else if (this.unsent.length + this.socket.getSendQueueCount() >= MAX_UNSENT) this.report(NO_ROOM);
    else if (this.state === 'open') this.socket.send(Buffer.from(bytes), this.onError);
    else this.unsent.push(Buffer.from(bytes));
  }

  close(): void {
    if (this.state !== 'closed') this.socket.close();
    this.state = 'closed';
  }

  private readonly onError = (error: Error | null): void => {
    if (!error) return;
    if (this.state === 'connecting') this.connectError = kernelCode(error);
    this.report(kernelCode(error));
  };

  private report(code: string): void {
    setImmediate(() => this.state !== 'closed' && deliver(this.host, () => this.events.onError(code)));
  }
}
