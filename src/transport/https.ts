import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Client, Dispatcher } from 'undici';
import { messageOf } from '../errors.js';
import { hostAndPort } from '../net/endpoint.js';
import { DNS_MESSAGE, mediaType } from '../net/media-type.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT, MAX_MESSAGE_SIZE } from '../wire/header.js';
import type { Attempt } from './attempt.js';
import { Connection } from './connection.js';
import type { TransportHost } from './transport.js';

/** What RFC 9113 §6.5.2 asks servers to allow at least. */
const HTTP2_STREAMS = 100;
/** After this long, a response that has begun and not ended is sought again. */
const BODY_MS = 1000;
const HEADERS = { 'content-type': DNS_MESSAGE, accept: DNS_MESSAGE };

/** undici takes some megabytes, so only a proxy with an https:// upstream loads it. */
export function loadUndici(): typeof import('undici') {
  return createRequire(import.meta.url)('undici') as typeof import('undici');
}

/** DNS over one HTTP/2 or HTTP/1.1 connection (RFC 8484). */
export class HttpsConnection extends Connection {
  readonly capacity: number;
  private readonly client: Client;
  private readonly requests = new Map<Attempt, Dispatcher.DispatchController>();
  private transmitted = 0;

  constructor(upstream: TransportHost, socket: Socket, serverName: string) {
    super(upstream, socket);
    // HTTP/1.1 answers in order, so one slow name would hold up all behind it.
    this.capacity = socket instanceof TLSSocket && socket.alpnProtocol === 'h2' ? HTTP2_STREAMS : 1;
    let connected = false;
    this.client = new (loadUndici().Client)(`https://${hostAndPort(serverName, upstream.address.port)}`, {
      allowH2: true,
      pipelining: this.capacity,
      // Until the server has told its own limit, since it refuses the streams above that.
      maxConcurrentStreams: 1,
      keepAliveTimeout: 60_000,
      // The client lives as long as this one socket. Reconnecting is the pool's job.
      connect: (_options, done) => {
        const spent = connected || socket.destroyed;
        connected = true;
        queueMicrotask(() => (spent ? done(new Error('the connection has ended'), null) : done(null, socket)));
      },
    });
    this.client.on('disconnect', () => this.retire());
    socket.once('close', () => void this.client.destroy().catch(() => undefined));
  }

  /** undici drops all requests at a GOAWAY, even those the server would have answered, so one may cost the rest. */
  protected override get lossIsRoutine(): boolean {
    return this.transmitted > 1;
  }

  protected transmit(attempt: Attempt): void {
    const { query } = attempt;
    this.transmitted++;
    // ID 0 suits HTTP caches (RFC 8484 §4.1).
    attempt.id = query.signed ? query.id : 0;
    const body = Buffer.from(query.bytes);
    writeU16(body, ID_AT, attempt.id);
    // Only idempotent requests share a connection. undici cannot send one twice, as it gets no second socket.
    const { path } = this.upstream.config.url;
    this.client.dispatch(
      { path, method: 'POST', headers: HEADERS, body, idempotent: true, blocking: false },
      this.handlerFor(attempt),
    );
  }

  protected forget(attempt: Attempt): void {
    const request = this.requests.get(attempt);
    this.requests.delete(attempt);
    if (request && this.capacity === 1) this.retired = true; // HTTP/1.1 can only abort by closing.
    request?.abort(new Error('no longer needed'));
  }

  private handlerFor(attempt: Attempt): Dispatcher.DispatchHandler {
    const { upstream } = this;
    const chunks: Buffer[] = [];
    let size = 0;
    let bodyTimer: NodeJS.Timeout | undefined;
    // Later, so as not to re-enter undici from its own callback.
    const refuse = (cause: string): void => {
      size = Infinity;
      setImmediate(() => {
        upstream.clock.tick();
        upstream.fail([attempt], { kind: 'http', cause });
        attempt.release();
        this.heard();
      });
    };
    return {
      onRequestStart: (request) => {
        if (attempt.holder === this) this.requests.set(attempt, request);
      },
      onResponseStart: (_request, status, headers) => {
        const type = mediaType(headers['content-type']);
        if (status >= 300) refuse(`it answered with HTTP status ${status}`);
        else if (status >= 200 && type !== DNS_MESSAGE)
          refuse(`it answered with content type ${JSON.stringify(type.slice(0, 80))}`);
        else bodyTimer ??= setTimeout(() => this.onBodyStalled(attempt), BODY_MS).unref();
      },
      onResponseData: (_request, chunk) => {
        if (size === Infinity) return;
        size += chunk.length;
        if (size > MAX_MESSAGE_SIZE) refuse(`its response body is too large: over ${MAX_MESSAGE_SIZE} bytes`);
        else chunks.push(Buffer.from(chunk));
      },
      onResponseEnd: () => {
        clearTimeout(bodyTimer);
        this.requests.delete(attempt);
        if (size === Infinity || attempt.holder !== this) return;
        const reply = Buffer.concat(chunks);
        upstream.clock.tick();
        upstream.receive(reply.length >= 2 && readU16(reply, ID_AT) === attempt.id ? attempt : undefined, reply, false);
        if (attempt.waiting) refuse('its response body is not a whole reply to the query');
        this.heard();
      },
      onResponseError: (_request, error) => {
        clearTimeout(bodyTimer);
        this.requests.delete(attempt);
        if (size !== Infinity) setImmediate(() => this.onRequestFailed(attempt, error));
      },
    };
  }

  /** The attempt stays valid: the link may just be slow. */
  private onBodyStalled(attempt: Attempt): void {
    const cause = `its response body did not end within ${BODY_MS} ms`;
    this.upstream.clock.tick();
    this.upstream.fail([attempt], { kind: 'stalled', cause, retryAtOnce: true });
  }

  /** GOAWAY, or a stream that was reset, or the end of the connection. */
  private onRequestFailed(attempt: Attempt, error: Error): void {
    if (attempt.holder !== this || this.closed) return;
    const cause = `the request failed: ${messageOf(error).slice(0, 200)}`;
    const closure = this.closure();
    this.upstream.clock.tick();
    this.upstream.fail([attempt], closure.kind === 'tls' ? closure : { ...closure, cause });
    attempt.release();
  }
}
