import type { OutgoingHttpHeaders } from 'node:http';
import type { Endpoint } from '../net/endpoint.js';
import { DNS_MESSAGE } from '../net/media-type.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { ClientMetrics } from '../telemetry/client-metrics.js';
import { readU16 } from '../wire/bytes.js';
import { ANCOUNT_AT, MAX_MESSAGE_SIZE } from '../wire/header.js';
import { skipRecords } from '../wire/record.js';
import { smallestTtl, soaMinimum } from '../wire/ttl.js';
import { walk } from '../wire/walk.js';
import type { Connection } from './connections.js';
import { NOT_A_QUERY, TOO_LARGE, TOO_SLOW, examine, type HttpRefusal } from './doh-request.js';
import type { HttpRequest } from './http-request.js';
import type { Ingress, Origin } from './origin.js';

/** What Node keeps for a request, roughly. It counts toward the limit on buffered bytes. */
const REQUEST_OVERHEAD = 4096;
const NO_BODY = Buffer.alloc(0);

/** In seconds. An HTTP cache must not keep a reply longer than a DNS cache would (RFC 8484 §5.1). */
function freshness(reply: Uint8Array): number {
  const { fault, recordsStart, end } = walk(reply);
  if (fault) return 0;
  const authority = skipRecords(reply, recordsStart, readU16(reply, ANCOUNT_AT));
  return Math.min(smallestTtl(reply, recordsStart, end), soaMinimum(reply, authority, end) ?? Infinity);
}

/** The requests of one connection, and what they hold. */
export class HttpSession {
  private requests = 0;
  private unreadResponses = 0;
  private held = 0;
  private onIdle: (() => void) | undefined = undefined;

  constructor(
    readonly ingress: Ingress,
    readonly connection: Connection,
    readonly parties: Parties,
    private readonly path: string,
  ) {}

  take(request: HttpRequest): void {
    this.ingress.telemetry.clock.tick();
    // HTTP/1.1 cannot announce a limit, and a client that resets its HTTP/2 streams slips past the announced one.
    if (Math.max(this.requests, this.connection.pending) >= 2 * this.ingress.limits.pipelined) {
      return this.connection.close('client_limit');
    }
    this.requests++;
    new HttpExchange(this, request).start(this.path);
  }

  whenIdle(callback: () => void): void {
    this.onIdle = callback;
    if (this.requests === 0) callback();
  }

  hold(bytes: number): void {
    this.connection.hold((this.held += bytes));
  }

  noteResponse(): void {
    this.unreadResponses++;
    this.connection.noteOutput(true, false);
  }

  /** A request is over, because its response was read or because the client gave it up. */
  release(bytes: number, responded: boolean): void {
    this.ingress.telemetry.clock.tick();
    this.hold(-bytes);
    if (responded) this.connection.noteOutput(--this.unreadResponses > 0, true);
    if (--this.requests === 0) this.onIdle?.();
  }
}

/** One request and its response. */
class HttpExchange implements Origin {
  /** On an http:// listener too: the client has asked over HTTPS, so it is counted and padded as such. */
  readonly transport = 'https';
  readonly client: Endpoint;
  readonly destination: Endpoint;
  readonly metrics: ClientMetrics;
  private closed = false;
  private responded = false;
  private held = 0;
  private bodyTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly session: HttpSession,
    private readonly request: HttpRequest,
  ) {
    this.client = session.parties.client;
    this.destination = session.parties.destination;
    this.metrics = session.ingress.telemetry.metrics.clients.https;
  }

  get open(): boolean {
    return !this.closed && this.request.open;
  }

  start(path: string): void {
    this.request.onClose(() => {
      this.closed = true;
      clearTimeout(this.bodyTimer);
      this.session.release(this.held, this.responded);
    });
    this.hold(REQUEST_OVERHEAD);
    const query = examine(this.request, path);
    if (query === 'body') return this.readBody();
    // A body that nobody reads would pile up, uncounted.
    this.request.body.resume();
    if (query instanceof Uint8Array) this.handle(query);
    else this.refuse(query);
  }

  send(reply: Uint8Array): void {
    const maxAge = freshness(reply);
    this.respond(200, { 'content-type': DNS_MESSAGE, 'cache-control': `max-age=${maxAge}` }, Buffer.from(reply));
    this.session.connection.endQuery();
  }

  abandon(): void {
    this.refuse(NOT_A_QUERY);
    this.session.connection.endQuery();
  }

  private handle(query: Uint8Array): void {
    this.session.ingress.telemetry.clock.tick();
    this.session.connection.beginQuery();
    this.session.ingress.handle(new Uint8Array(query.buffer, query.byteOffset, query.length), this);
  }

  private readBody(): void {
    let body = NO_BODY;
    let size = 0;
    this.session.connection.noteRequest();
    this.bodyTimer = setTimeout(() => this.refuse(TOO_SLOW), this.session.ingress.limits.idle);
    this.request.body.on('data', (chunk: Buffer) => {
      if (this.responded || !this.open) return;
      if (size + chunk.length > MAX_MESSAGE_SIZE) return this.refuse(TOO_LARGE);
      // Copied, since a chunk of one byte can pin a whole read.
      if (size + chunk.length > body.length) {
        const grown = Buffer.concat([body], size + Math.max(size, chunk.length));
        this.hold(grown.length - body.length);
        body = grown;
      }
      size += chunk.copy(body, size);
    });
    this.request.body.on('end', () => {
      clearTimeout(this.bodyTimer);
      if (!this.responded && this.open) this.handle(body.subarray(0, size));
    });
  }

  private refuse({ status, explanation }: HttpRefusal): void {
    clearTimeout(this.bodyTimer);
    if (!this.open) return;
    this.session.ingress.telemetry.metrics.httpErrors[status].inc();
    const headers: OutgoingHttpHeaders = { 'content-type': 'text/plain', 'x-content-type-options': 'nosniff' };
    if (status === '405') headers.allow = 'GET, POST';
    this.respond(Number(status), headers, Buffer.from(`${explanation}\n`));
  }

  private respond(status: number, headers: OutgoingHttpHeaders, body: Uint8Array): void {
    if (!this.open) return;
    this.responded = true;
    this.session.noteResponse();
    this.hold(body.length);
    headers['content-length'] = body.length;
    // Holding the body may have closed the connection.
    if (this.request.open) this.request.respond(status, headers, body);
  }

  private hold(bytes: number): void {
    this.held += bytes;
    this.session.hold(bytes);
  }
}
