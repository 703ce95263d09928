import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Readable } from 'node:stream';

/** A request and the way to its response, on either version of HTTP. */
export interface HttpRequest {
  readonly method: string | undefined;
  readonly url: string | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
  /** False once the client has given it up. */
  readonly open: boolean;
  /** `callback` runs when the response has left, or when the client gives the request up. */
  onClose(callback: () => void): void;
  respond(status: number, headers: OutgoingHttpHeaders, body: Uint8Array): void;
}

export class Http1Request implements HttpRequest {
  readonly method: string | undefined;
  readonly url: string | undefined;
  readonly headers: IncomingHttpHeaders;

  constructor(
    readonly body: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    this.method = body.method;
    this.url = body.url;
    this.headers = body.headers;
  }

  get open(): boolean {
    return !this.body.socket.destroyed;
  }

  onClose(callback: () => void): void {
    this.response.once('close', callback);
  }

  respond(status: number, headers: OutgoingHttpHeaders, body: Uint8Array): void {
    // The rest of a body that came too slowly is not worth waiting for.
    if (status === 408) headers.connection = 'close';
    this.response.writeHead(status, headers).end(body);
  }
}

function ignore(): void {
  // A stream that fails also closes, which is all that matters here.
}

/** On the core API of node:http2. The compatibility API would wrap each stream in two more. */
export class Http2Request implements HttpRequest {
  readonly method: string | undefined;
  readonly url: string | undefined;

  constructor(
    readonly body: ServerHttp2Stream,
    readonly headers: IncomingHttpHeaders,
  ) {
    this.method = headers[':method'];
    this.url = headers[':path'];
    body.on('error', ignore);
    if (headers.expect === '100-continue' && this.open) body.additionalHeaders({ ':status': 100 });
  }

  get open(): boolean {
    return !this.body.closed && !this.body.destroyed;
  }

  onClose(callback: () => void): void {
    this.body.on('close', callback);
  }

  respond(status: number, headers: OutgoingHttpHeaders, body: Uint8Array): void {
    headers[':status'] = status;
    this.body.respond(headers);
    if (this.method !== 'HEAD') this.body.end(body);
  }
}
