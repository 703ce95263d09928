/** On node:http2, since undici fails every request at a GOAWAY, even those that the server goes on to answer. */
import type { ClientHttp2Session, ClientHttp2Stream, Settings } from 'node:http2';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { destroyBetweenReads } from '../net/http2-session.js';
import type { Attempt } from './attempt.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { DohResponse, REQUEST_HEADERS, requestBody } from './doh-response.js';

/** What RFC 9113 §6.5.2 asks servers to allow at least. */
const MAX_STREAMS = 100;
/** Well before the stream identifiers run out (RFC 9113 §5.1.1). */
const MAX_REQUESTS = 2 ** 29;
/** RFC 9113 §7 */
const ErrorCode = { NO_ERROR: 0, REFUSED_STREAM: 7, CANCEL: 8 } as const;

/** Node's HTTP/2 takes memory, so it is loaded only for a server that speaks it. */
function loadHttp2(): typeof import('node:http2') {
  return createRequire(import.meta.url)('node:http2') as typeof import('node:http2');
}

/** DNS over one HTTP/2 connection (RFC 8484). */
export class Http2Connection extends Connection {
  /** One until the server has told its limit, since it refuses the streams above that. */
  capacity = 1;
  readonly inOrder = false;
  private readonly session: ClientHttp2Session;
  private readonly requests = new Map<Attempt, { stream: ClientHttp2Stream; response: DohResponse }>();
  private hasSettings = false;
  private lastAcceptedStream = Infinity;

  constructor(owner: ConnectionOwner, socket: Socket, origin: string) {
    super(owner, socket);
    this.session = loadHttp2().connect(origin, { createConnection: () => socket, settings: { enablePush: false } });
    destroyBetweenReads(this.session, socket);
    this.session.on('error', (error: Error) => (this.error ??= error));
    this.session.on('remoteSettings', ({ maxConcurrentStreams = MAX_STREAMS }: Settings) => {
      this.capacity = Math.min(Math.max(maxConcurrentStreams, 1), MAX_STREAMS);
      this.hasSettings = true;
      owner.onChange();
    });
    this.session.on('goaway', (code: number, lastStream: number) => {
      this.lastAcceptedStream = lastStream;
      if (code !== ErrorCode.NO_ERROR) this.error ??= new Error(`GOAWAY with error code ${code}`);
      this.retire();
    });
  }

  override get isAccepted(): boolean {
    return this.hasSettings;
  }

  override get usable(): boolean {
    return super.usable && !this.session.closed && !this.session.destroyed;
  }

  protected attempts(): Attempt[] {
    return [...this.requests.keys()];
  }

  protected transmit(attempt: Attempt): void {
    const body = requestBody(attempt);
    const response = new DohResponse(this.upstream, attempt, () => this.heard());
    const { path } = this.upstream.config.url;
    const headers = { ':method': 'POST', ':path': path, 'content-length': body.length, ...REQUEST_HEADERS };
    const stream = this.session.request(headers);
    this.requests.set(attempt, { stream, response });
    stream.on('response', (received) => response.onHeaders(received[':status'] ?? 0, received));
    stream.on('data', (chunk: Buffer) => response.onData(chunk));
    // Node also ends the body of a stream that was cut off.
    stream.on('end', () => stream.rstCode === ErrorCode.NO_ERROR && response.onEnd());
    stream.on('error', () => undefined);
    // Later, when it is known whether the whole connection has gone.
    stream.on('close', () => {
      if (response.abandon()) setImmediate(() => this.upstream.guard(() => this.onStreamLost(attempt, stream)));
    });
    stream.end(body);
    if (this.transmitted === MAX_REQUESTS) this.retire();
  }

  protected override forget(attempt: Attempt): void {
    // Node throws rather than open a stream on a session that has just ended.
    const request = this.requests.get(attempt);
    if (request === undefined) return;
    const { stream, response } = request;
    this.requests.delete(attempt);
    response.abandon();
    if (!stream.readableEnded) stream.close(ErrorCode.CANCEL);
    stream.resume();
  }

  /** The socket follows the session, which would otherwise wait for the server's FIN for ever if it is closing. */
  protected override destroy(): void {
    this.session.destroy();
    setImmediate(() => this.socket.destroy());
  }

  protected override onClosed(): void {
    for (const [attempt, { stream }] of this.requests) if (this.wasRefused(stream)) this.onRefused(attempt);
    super.onClosed();
  }

  /** The server has certainly not acted on such a request (RFC 9113 §8.7). */
  private wasRefused({ id = Infinity, rstCode }: ClientHttp2Stream): boolean {
    return rstCode === ErrorCode.REFUSED_STREAM || id > this.lastAcceptedStream;
  }

  private onStreamLost(attempt: Attempt, stream: ClientHttp2Stream): void {
    if (this.requests.get(attempt)?.stream !== stream) return;
    if (this.wasRefused(stream)) return this.onRefused(attempt);
    if (this.session.destroyed || this.socket.destroyed) return this.destroy();
    const cause = `it reset the request's stream with error code ${stream.rstCode}`;
    this.upstream.fail([attempt], { kind: 'closed', cause, retryAtOnce: this.lossIsRoutine });
    attempt.release();
  }

  private onRefused(attempt: Attempt): void {
    if (attempt.waiting && this.lossIsRoutine && this.owner.requeue) {
      this.release(attempt);
      return this.owner.requeue(attempt);
    }
    const cause = 'it refused the request, with GOAWAY or REFUSED_STREAM';
    this.upstream.fail([attempt], { kind: 'closed', cause, unsent: true });
    attempt.release();
  }
}
