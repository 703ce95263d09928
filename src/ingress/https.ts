/** DNS over HTTP/2 and HTTP/1.1 (RFC 8484), on connections that were accepted elsewhere. */
import {
  createServer as createHttp2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createHttp1Server } from '../net/http1-server.js';
import { closeBetweenReads } from '../net/http2-session.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { Connection } from './connections.js';
import { Http1Request, Http2Request } from './http-request.js';
import { HttpSession } from './http-session.js';
import { MeteredSocket, ReadMeter } from './metered-socket.js';
import type { Ingress } from './origin.js';
import { readPreamble } from './preamble.js';

/** A GET of about 12,000 bytes fits. Larger queries use POST. */
const MAX_HEADER_BYTES = 16 * 1024;
const HTTP2_SESSION_MEGABYTES = 10;
/** How an HTTP/2 connection begins, and no HTTP/1.1 request does (RFC 9113 §3.4). */
const HTTP2_PREFACE = 'PRI ';

export class DohServer {
  // Neither server listens. They are handed connections, and ConnectionTable keeps their time limits.
  private readonly http1 = createHttp1Server(
    { keepAliveTimeout: 0, maxHeaderSize: MAX_HEADER_BYTES },
    (request, response) => this.http1Sessions.get(request.socket)?.take(new Http1Request(request, response)),
  );
  private readonly http2 = createHttp2Server({ maxSessionMemory: HTTP2_SESSION_MEGABYTES });
  private readonly http1Sessions = new WeakMap<Duplex, HttpSession>();
  private readonly meter = new ReadMeter();

  constructor(
    private readonly ingress: Ingress,
    private readonly path: string,
  ) {
    // Without this, Node drops the requests of a client that half-closes.
    Object.assign(this.http1, { httpAllowHalfOpen: true });
  }

  /** Without TLS there is no ALPN, so the client's first bytes tell the version (RFC 9113 §3.3). */
  adoptClearText(connection: Connection, socket: Socket, parties: Parties): void {
    readPreamble(connection, socket, (received) => {
      if (received.length < HTTP2_PREFACE.length) return undefined;
      const isHttp2 = received.toString('latin1', 0, HTTP2_PREFACE.length) === HTTP2_PREFACE;
      return { size: 0, proceed: () => this.adopt(connection, socket, parties, isHttp2) };
    });
  }

  adopt(connection: Connection, socket: Socket, parties: Parties, isHttp2: boolean): void {
    const session = new HttpSession(this.ingress, connection, parties, this.path);
    this.ingress.telemetry.clock.tick();
    connection.establish(socket);
    socket.allowHalfOpen = !isHttp2;
    const metered = new MeteredSocket(socket, this.meter, (change) => session.hold(change));
    if (isHttp2) return this.serveHttp2(session, metered);
    this.http1Sessions.set(metered, session);
    connection.finish = () => session.whenIdle(() => socket.destroySoon());
    this.http1.emit('connection', metered);
  }

  private serveHttp2(session: HttpSession, socket: Duplex): void {
    this.http2.updateSettings({
      maxConcurrentStreams: this.ingress.limits.pipelined,
      maxHeaderListSize: MAX_HEADER_BYTES,
    });
    this.http2.once('session', (http2: ServerHttp2Session) => {
      closeBetweenReads(http2, socket, (callback) => session.whenIdle(callback));
      session.connection.finish = () => http2.close();
      http2.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
        session.take(new Http2Request(stream, headers));
      });
    });
    this.http2.emit('connection', socket);
  }
}
