import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { bindError } from '../net/bind-error.js';
import { Endpoint } from '../net/endpoint.js';
import { createHttp1Server } from '../net/http1-server.js';
import { socketHost } from '../net/interfaces.js';
import { bindReusable } from '../net/reuse-port.js';
import type { ServiceUrl } from '../net/service-url.js';
import { COMMON_HEADERS, textPage, type Page } from './page.js';
import { METRICS_CONTENT_TYPE, render } from './prometheus.js';
import { statusData, statusPage, statusScript } from './status/page.js';
import type { StatusSource } from './status/summary.js';
import { carriesTail } from './tail-socket.js';

const MAX_CONNECTIONS = 128;
const IDLE_MS = 10_000;
/** Requests that one connection may have waiting. */
const MAX_PIPELINED = 4;

export interface AdminSource extends StatusSource {
  /** Answers below /control/. Resolves to nothing if it has written the response itself. */
  control(request: IncomingMessage, response: ServerResponse): Promise<Page | undefined>;
}

const PAGES = new Map<string, (source: AdminSource) => Page | Promise<Page>>([
  ['/metrics', async (source) => ({ type: METRICS_CONTENT_TYPE, body: await render((await source.report()).metrics) })],
  ['/healthz', () => textPage(200, 'ok')],
  // Not the upstreams' health: replicas share their upstreams, and would all go unready together.
  ['/readyz', ({ ready }) => (ready ? textPage(200, 'ready') : textPage(503, 'not ready'))],
  ['/', statusPage],
  ['/status.js', statusScript],
  ['/status.json', statusData],
]);

/** The HTTP server for Prometheus, probes and people. Only its control routes change anything. */
export class AdminServer {
  address!: Endpoint;
  private readonly server = createHttp1Server({}, (request, response) => void this.respond(request, response));
  /** With the number of requests that each has waiting. Oldest first. */
  private readonly sockets = new Map<Socket, number>();

  static async open(url: ServiceUrl, source: AdminSource, reusePort = false): Promise<AdminServer> {
    const admin = new AdminServer(source);
    const { server } = admin;
    try {
      const address = Endpoint.parse(url.host, url.port);
      const bound = reusePort && (await bindReusable(address, true));
      await once(server.listen(bound || { host: socketHost(address), port: url.port, exclusive: true }), 'listening');
    } catch (error) {
      throw bindError(error, url.text, 'admin');
    }
    server.on('error', () => undefined); // A failed accept. The server goes on.
    admin.address = Endpoint.parse(url.host, (server.address() as AddressInfo).port);
    return admin;
  }

  private constructor(private readonly source: AdminSource) {
    this.server.setTimeout(IDLE_MS);
    // The oldest makes room, so that idle connections cannot lock out a liveness probe.
    this.server.on('connection', (socket: Socket) => {
      this.sockets.set(
        socket.once('close', () => this.sockets.delete(socket)),
        0,
      );
      if (this.sockets.size <= MAX_CONNECTIONS) return;
      const oldest = [...this.sockets.keys()].find((each) => !carriesTail(each));
      if (oldest) this.sockets.delete(oldest.destroy());
    });
  }

  async close(): Promise<void> {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }

  private async respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { socket } = request;
    const waiting = this.sockets.get(socket) ?? MAX_PIPELINED;
    // A response behind a tail, or an unread body, would make Node stop reading, and so miss that the client has gone.
    if (waiting >= MAX_PIPELINED || carriesTail(socket)) return void socket.destroy();
    request.resume();
    this.sockets.set(socket, waiting + 1);
    response.once('finish', () => this.sockets.has(socket) && this.sockets.set(socket, this.sockets.get(socket)! - 1));

    const page = await this.pageFor(request, response).catch((): Page => textPage(500, 'internal error'));
    if (!page || response.headersSent) return void socket.destroy();
    const { status = 200, type, body, headers } = page;
    response.writeHead(status, {
      'content-type': type,
      'content-length': Buffer.byteLength(body),
      ...COMMON_HEADERS,
      ...headers,
    });
    response.end(body);
  }

  private async pageFor(request: IncomingMessage, response: ServerResponse): Promise<Page | undefined> {
    const { method, url = '' } = request;
    if (url.startsWith('/control/')) return this.source.control(request, response);
    const page = PAGES.get(url.split('?', 1)[0]!);
    if (!page) return textPage(404, `not found; try ${[...PAGES.keys()].join(', ')}`);
    if (method !== 'GET' && method !== 'HEAD') return { ...textPage(405, 'use GET'), headers: { allow: 'GET, HEAD' } };
    return page(this.source);
  }
}
