import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import type { Attempt } from './attempt.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { DohResponse, REQUEST_HEADERS, requestBody } from './doh-response.js';

/** undici takes some megabytes, so it is loaded only for a server that needs it. */
export function loadUndici(): typeof import('undici') {
  return createRequire(import.meta.url)('undici') as typeof import('undici');
}

/** DNS over one HTTP/1.1 connection (RFC 8484). */
export class Http1Connection extends Connection {
  /** Many servers mishandle pipelined POSTs. */
  readonly capacity = 1;
  readonly inOrder = true;
  private readonly client: Client;
  private attempt: Attempt | undefined = undefined;
  private response: DohResponse | undefined = undefined;

  constructor(owner: ConnectionOwner, socket: Socket, origin: string) {
    super(owner, socket);
    let connected = false;
    this.client = new (loadUndici().Client)(origin, {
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

  protected attempts(): Attempt[] {
    return this.attempt ? [this.attempt] : [];
  }

  protected transmit(attempt: Attempt): void {
    const { upstream, usedAt } = this;
    const response = new DohResponse(upstream, attempt, () => {
      this.owner.pace.noteReply(upstream.clock.now - usedAt, undefined);
      this.heard();
    });
    this.attempt = attempt;
    this.response = response;
    const handler: Dispatcher.DispatchHandler = {
      // undici tells this kind of handler from its older kind by this method.
      onRequestStart: () => undefined,
      onResponseStart: (_request, status, headers) => response.onHeaders(status, headers),
      onResponseData: (_request, chunk) => response.onData(chunk),
      onResponseEnd: () => {
        this.response = undefined;
        response.onEnd();
      },
      onResponseError: (_request, error) => {
        if (!response.abandon()) return;
        this.error ??= error;
        this.destroy();
      },
    };
    const { path } = upstream.config.url;
    this.client.dispatch({ path, method: 'POST', headers: REQUEST_HEADERS, body: requestBody(attempt) }, handler);
  }

  /** HTTP/1.1 can abort a request only by closing. */
  protected override forget(): void {
    this.attempt = undefined;
    if (this.response === undefined) return;
    this.response.abandon();
    this.retired = true;
  }
}
