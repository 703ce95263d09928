import type { DatagramIo, ListenOptions, ListenerEvents, ListeningSocket } from '../net/datagram.js';
import type { Endpoint } from '../net/endpoint.js';
import { readProxyHeader } from '../net/proxy-protocol.js';
import { explainSocketError } from '../net/socket-error.js';
import type { ClientMetrics } from '../telemetry/client-metrics.js';
import type { Ingress, Listener, Origin } from './origin.js';

export class UdpListener implements Listener, ListenerEvents {
  socket!: ListeningSocket;
  readonly metrics: ClientMetrics;

  static async open(ingress: Ingress, io: DatagramIo, address: Endpoint, options: ListenOptions): Promise<UdpListener> {
    const listener = new UdpListener(ingress);
    listener.socket = await io.listen(address, options, listener);
    return listener;
  }

  private constructor(private readonly ingress: Ingress) {
    this.metrics = ingress.telemetry.metrics.clients.udp;
  }

  get address(): Endpoint {
    return this.socket.address;
  }

  onDatagram(bytes: Uint8Array, from: Endpoint, to: Endpoint, fragmented: boolean): void {
    if (fragmented) this.metrics.leg.fragmented.inc();
    const origin = new UdpOrigin(this, from, to);
    if (from.port === 0) return this.ingress.discard(origin, 'bad_source');
    if (!this.ingress.proxies.has(from)) return this.ingress.handle(bytes, origin);

    const header = readProxyHeader(bytes);
    if (typeof header === 'string') return this.ingress.discard(origin, 'proxy_header');
    origin.client = header.parties?.client ?? from;
    origin.destination = header.parties?.destination ?? to;
    this.ingress.handle(bytes.subarray(header.size), origin);
  }

  onSendFailed(code: string): void {
    const { telemetry } = this.ingress;
    telemetry.metrics.dropped.send_failed.inc();
    telemetry.metrics.families.listenerSocketErrors.with({ code }).inc();
    telemetry
      .limited('socket')
      ?.warn({ listener: String(this.address), code }, `cannot send a reply: ${explainSocketError(code)}`);
  }

  onOverflow(count: number): void {
    this.ingress.telemetry.metrics.dropped.receive_queue.inc(count);
  }

  updateMetrics(): void {
    this.socket.checkOverflow?.();
  }

  handOver(): void {
    this.socket.handOver?.();
  }

  stop(): void {
    this.socket.pause();
  }

  close(): Promise<void> {
    return this.socket.close();
  }
}

class UdpOrigin implements Origin {
  readonly transport = 'udp';
  readonly open = true;
  client: Endpoint;
  destination: Endpoint;

  constructor(
    private readonly listener: UdpListener,
    private readonly peer: Endpoint,
    private readonly local: Endpoint,
  ) {
    this.client = peer;
    this.destination = local;
  }

  get metrics(): ClientMetrics {
    return this.listener.metrics;
  }

  send(reply: Uint8Array): void {
    this.listener.socket.send(reply, this.peer, this.local);
  }

  abandon(): void {
    // Silence needs no action.
  }
}
