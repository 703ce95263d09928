/** A scripted upstream on loopback. It stops when the test ends. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { IncomingHttpHeaders } from 'node:http';
import { createSecureServer, type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { createServer, isIPv6, type Server, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { USUAL, filesOf } from './certificate.js';
import { DNS_MESSAGE, answer, bytes, frame, reply, unframe } from './messages.js';
import { freePort } from './ports.js';
import { PROXY_SIGNATURE } from './proxy-header.js';
import { onTestFinished } from './test-end.js';

/** One query, as the upstream saw it. */
export interface Seen {
  bytes: Buffer;
  transport: 'udp' | 'tcp' | 'tls' | 'https';
  /** The source port, which also tells connections apart. */
  port: number;
  /** The PROXY header in front of the datagram or the connection. */
  proxyHeader?: Buffer;
  /** Not over UDP. */
  socket?: Socket;
  /** Over HTTPS. A handler may use `response` itself, and return nothing. */
  http?: { version: string; method: string; headers: IncomingHttpHeaders; response: Http2ServerResponse };
  /** Replies, at any time and any number of times. */
  send(message: Uint8Array): void;
  close(): void;
}

/** A reply, several, silence, or the end of the connection. */
export type Reaction = Uint8Array | Uint8Array[] | undefined | void | 'close';
export type Handler = (query: Buffer, seen: Seen) => Reaction | Promise<Reaction>;

export interface UpstreamOptions {
  /** `dns` is UDP and TCP, and `tcp` is the same server under a tcp:// URL. `https` offers HTTP/2, `http1` does not. */
  kind?: 'dns' | 'tcp' | 'tls' | 'https' | 'http1';
  host?: string;
  /** To come back where an earlier one was. */
  port?: number;
  certificate?: { cert: string; key: string; ca?: string };
  tls?: TlsOptions;
  /** Gives the proxy's probes to the handler and records them. Otherwise they get a plain reply. */
  probes?: boolean;
}

export type Upstream = Awaited<ReturnType<typeof startUpstream>>;

export const silence: Handler = () => undefined;
export const isProbe = (query: Buffer): boolean => query.includes('\x10edns-proxy-probe', 12, 'latin1');

function proxyHeaderOf(data: Buffer): Buffer | undefined {
  return data.subarray(0, 12).equals(PROXY_SIGNATURE) ? data.subarray(0, 16 + data.readUInt16BE(14)) : undefined;
}

function serveStream(socket: Socket, transport: 'tcp' | 'tls', take: (seen: Seen) => void): void {
  const port = socket.remotePort!;
  const send = (message: Uint8Array) => void (socket.writable && socket.write(frame(message)));
  let pending: Buffer | undefined;
  let proxyHeader: Buffer | undefined;
  socket.setNoDelay().on('error', () => undefined);
  socket.on('data', (chunk: Buffer) => {
    if (!pending) proxyHeader = proxyHeaderOf(chunk);
    pending = pending ? bytes(pending, chunk) : chunk.subarray(proxyHeader?.length);
    for (const message of unframe(pending)) {
      pending = pending.subarray(2 + message.length);
      take({ bytes: message, transport, port, proxyHeader, socket, send, close: () => socket.destroy() });
    }
  });
}

async function serveHttp(request: Http2ServerRequest, response: Http2ServerResponse, take: (seen: Seen) => void) {
  const { socket, httpVersion: version, method, headers } = request;
  const port = socket.remotePort!;
  const body = await buffer(request).catch(() => undefined);
  if (!body) return;
  // Node corrupts its heap if a handler resets a stream while the request's frames are still being read.
  await nextTurn();
  const send = (message: Uint8Array) => {
    if (!response.headersSent) response.writeHead(200, DNS_MESSAGE).end(message);
  };
  const close = () => (request.stream?.session ?? socket).destroy();
  take({ bytes: body, transport: 'https', port, socket, http: { version, method, headers, response }, send, close });
}

function createStreamServer(options: UpstreamOptions, take: (seen: Seen) => void): Server {
  const { kind, certificate = USUAL } = options;
  const tls = { ...certificate, ...options.tls };
  const onRequest = (request, response) => void serveHttp(request, response, take);
  if (kind === 'https') return createSecureServer({ ...tls, allowHTTP1: true }, onRequest);
  if (kind === 'http1') return createHttpsServer(tls, onRequest);
  if (kind === 'tls') return createTlsServer(tls, (socket) => serveStream(socket, 'tls', take));
  return createServer((socket) => serveStream(socket, 'tcp', take));
}

async function bindUdp(host: string, port: number, take: (seen: Seen) => void): Promise<() => void> {
  const socket = createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', recvBufferSize: 1 << 22 });
  let open = true;
  socket.on('message', (data, from) => {
    const proxyHeader = proxyHeaderOf(data);
    const send = (message: Uint8Array) => void (open && socket.send(message, from.port, from.address));
    take({
      bytes: data.subarray(proxyHeader?.length),
      transport: 'udp',
      port: from.port,
      proxyHeader,
      send,
      close() {},
    });
  });
  await once(socket.bind(port, host), 'listening');
  return () => {
    if (open) socket.close();
    open = false;
  };
}

export async function startUpstream(handler: Handler = answer, options: UpstreamOptions = {}) {
  const { kind = 'dns', host = '127.0.0.1', certificate = USUAL } = options;
  const plain = kind === 'dns' || kind === 'tcp';

  async function take(seen: Seen): Promise<void> {
    if (!options.probes && isProbe(seen.bytes)) return seen.send(reply(seen.bytes));
    upstream.seen.push(seen);
    const reaction = await upstream.handler(seen.bytes, seen);
    if (reaction === 'close') seen.close();
    else if (reaction) for (const message of [reaction].flat()) seen.send(message);
  }

  const connections: Socket[] = [];
  const server = createStreamServer(options, take).on('connection', (socket) => connections.push(socket));
  // A reserved port stays dead once the upstream is closed, and free for it to come back to.
  const port = options.port ?? (await freePort(host));
  await once(server.listen(port, host), 'listening');
  const closeUdp = plain ? await bindUdp(host, port, take) : undefined;

  const place = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  const url = { dns: place, tcp: `tcp://${place}`, tls: `tls://${place}` }[kind] ?? `https://${place}/dns-query`;
  const upstream = {
    host,
    port,
    /** Also the value of the `upstream` label. */
    url,
    /** For `upstreams` in the settings. */
    entry: plain ? { url } : { url, ca: filesOf(certificate).ca },
    /** May be replaced at any time. */
    handler,
    seen: [] as Seen[],
    /** Every connection accepted, closed ones too. */
    connections,
    close(): void {
      closeUdp?.();
      server.close();
      for (const socket of connections) socket.destroy();
    },
  };
  onTestFinished(upstream.close);
  return upstream;
}
