/** Clients for each transport. They close when the test ends. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { Agent, request as requestHttp1 } from 'node:http';
import { connect, isIP, isIPv6, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import { USUAL } from './certificate.js';
import { DNS_MESSAGE, bytes, frame, onFrames } from './messages.js';
import { onTestFinished } from './test-end.js';

export type Transport = 'udp' | 'tcp' | 'tls' | 'https';

export interface Target {
  readonly host: string;
  readonly port: number;
}

export interface ClientOptions {
  /** The address to send from, such as 127.0.0.2. */
  source?: string;
  /** Goes in front of each datagram, or of the connection. */
  proxyHeader?: Uint8Array;
  ca?: string;
}

/** Keeps what arrives, and hands it out in order. */
function mailbox() {
  const received: Buffer[] = [];
  let taken = 0;
  let ended = false;
  let waiting: (() => void)[] = [];
  const wake = () => {
    for (const resume of waiting) resume();
    waiting = [];
  };
  return {
    received,
    put(message: Buffer): void {
      received.push(message);
      wake();
    },
    end(): void {
      ended = true;
      wake();
    },
    async next(): Promise<Buffer> {
      const index = taken++;
      while (received.length <= index && !ended) await new Promise<void>((resolve) => waiting.push(resolve));
      if (received.length <= index) throw new Error('closed without a reply');
      return received[index]!;
    },
  };
}

/** `ask` is `send` and then `next`, so queries that are sent together get their replies in the order of arrival. */
function exchanges({ received, next }: ReturnType<typeof mailbox>, send: (message: Uint8Array) => void) {
  return {
    received,
    send,
    next,
    take: (count: number) => Promise.all(Array.from({ length: count }, next)),
    ask(message: Uint8Array): Promise<Buffer> {
      send(message);
      return next();
    },
  };
}

/** The socket is connected, so it takes replies only from the address that it asked. */
export async function udpClient({ host, port }: Target, { source, proxyHeader }: ClientOptions = {}) {
  const box = mailbox();
  const socket = createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', recvBufferSize: 1 << 22 });
  onTestFinished(() => void socket.close());
  socket.on('message', box.put).on('error', box.end);
  await once(socket.bind(0, source), 'listening');
  await new Promise<void>((resolve) => socket.connect(port, host, resolve));
  return { socket, ...exchanges(box, (message) => socket.send(bytes(proxyHeader ?? [], message))) };
}

/** A bare connection, on which errors show only as its closing. */
export async function dial({ host, port }: Target, { source, proxyHeader }: ClientOptions = {}): Promise<Socket> {
  const socket = connect({ host, port, localAddress: source, noDelay: true }).on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  if (proxyHeader) await new Promise((resolve) => socket.write(proxyHeader, resolve));
  return socket;
}

export async function dialTls(target: Target, protocols: string[], options: ClientOptions = {}): Promise<TLSSocket> {
  const { host } = target;
  const socket = connectTls({
    socket: await dial(target, options),
    host,
    servername: isIP(host) ? undefined : host,
    ca: options.ca ?? USUAL.ca,
    ALPNProtocols: protocols,
  }).on('error', () => undefined);
  await once(socket, 'secureConnect');
  return socket;
}

/** Resolves once the socket has closed, for whatever reason. */
export function closing(socket: Socket): Promise<void> {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', () => resolve())));
}

/** Resolves once a count has stopped moving, as it does when back-pressure has reached its source. */
export async function standstill(count: () => number | Promise<number>): Promise<void> {
  for (let before = -1, now = await count(); now !== before; now = await count()) {
    before = now;
    for (let turns = 0; turns < 10; turns++) await delay(10);
  }
}

function streamClient<S extends Socket>(socket: S) {
  const box = mailbox();
  onFrames(socket.on('close', box.end), box.put);
  return { socket, closed: closing(socket), ...exchanges(box, (message) => socket.write(frame(message))) };
}

export const tcpClient = async (target: Target, options?: ClientOptions) => streamClient(await dial(target, options));

export const tlsClient = async (target: Target, options?: ClientOptions) =>
  streamClient(await dialTls(target, ['dot'], options));

export interface HttpRequest {
  method?: string;
  path?: string;
  headers?: OutgoingHttpHeaders;
  body?: Uint8Array;
}

export interface HttpResponse {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** One connection. `request` is by default a POST of a DNS message to /dns-query. */
export async function httpsClient(
  target: Target,
  options: ClientOptions & { http1?: boolean; clearText?: boolean } = {},
) {
  const protocols = [options.http1 ? 'http/1.1' : 'h2'];
  const socket = await (options.clearText ? dial(target, options) : dialTls(target, protocols, options));
  const createConnection = () => socket;
  const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), { createConnection });
  const session = options.http1 ? undefined : connectHttp2('https://localhost', { createConnection });
  session?.on('error', () => undefined);

  async function request(fields: HttpRequest): Promise<HttpResponse> {
    const { method = 'POST', path = '/dns-query', headers = method === 'POST' ? DNS_MESSAGE : {}, body } = fields;
    if (!session) {
      const sent = requestHttp1({ agent, method, path, headers }).on('error', () => undefined);
      const [response] = await once(sent.end(body), 'response');
      return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
    }
    const stream = session.request({ ':method': method, ':path': path, ...headers }, { endStream: !body });
    if (body) stream.end(body);
    const chunks: Buffer[] = [];
    let head: IncomingHttpHeaders | undefined;
    stream.on('response', (received) => (head = received)).on('data', (chunk) => chunks.push(chunk));
    await new Promise((resolve) => stream.on('end', resolve).on('close', resolve).on('error', resolve));
    if (!head) throw new Error('closed without a response');
    return { status: Number(head[':status']), headers: head, body: bytes(...chunks) };
  }

  async function ask(message: Uint8Array): Promise<Buffer> {
    const { status, body } = await request({ body: message });
    if (status !== 200) throw new Error(`HTTP status ${status}`);
    return body;
  }

  return { socket, session, closed: closing(socket), request, ask };
}

export const CLIENTS = { udp: udpClient, tcp: tcpClient, tls: tlsClient, https: httpsClient };
