import { connect as connectTcp, isIP, type Socket } from 'node:net';
import {
  checkServerIdentity,
  connect as connectTls,
  createSecureContext,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import type { UpstreamConfig } from '../config/config.js';
import { codeOf } from '../errors.js';
import { descriptors } from '../net/descriptors.js';
import type { Endpoint } from '../net/endpoint.js';
import { socketHost } from '../net/interfaces.js';
import { isEncrypted } from '../net/service-url.js';
import { scopeOfSocketError } from '../net/socket-error.js';
import type { TransportFailure } from './failure.js';

/** Connecting gets this share of a query's time, so that its failure is known before the query's. */
const DIAL_SHARE = 0.75;
/** A connection that comes too late for one query still serves the next. */
const MIN_DIAL_MS = 1000;

/** The error's text and code. OpenSSL's own message is a line of numbers; `reason` is the part for people. */
export function causeOf(error: Error): string {
  const text =
    'library' in error && 'reason' in error && typeof error.reason === 'string' ? error.reason : error.message;
  const cause = text.trim().slice(0, 300);
  const code = codeOf(error);
  return code === undefined || cause.includes(code) ? cause : `${cause} (${code})`;
}

/** Opens connections to one address of an upstream. Certificates are always verified, and sessions are resumed. */
export class Dialer {
  private readonly context: SecureContext | undefined;
  private session: Buffer | undefined = undefined;
  private sockets = 0;

  constructor(
    private readonly config: UpstreamConfig,
    private readonly address: Endpoint,
  ) {
    this.context = isEncrypted(config.url.scheme)
      ? createSecureContext({ ca: config.ca, ...config.identity })
      : undefined;
  }

  /** The name that the certificate must hold. */
  get serverName(): string {
    return (this.config.serverName ?? this.config.url.host).replace(/\.$|%.*/, '');
  }

  get hasDescriptor(): boolean {
    return this.sockets < descriptors.shareOf(this.sockets);
  }

  /**
   * Calls `done` once, and later. `preamble` is sent first, in clear text. `timeout` is that of a query.
   * Returns a function that gives up.
   */
  dial(
    preamble: Uint8Array | undefined,
    timeout: number,
    done: (result: Socket | TransportFailure) => void,
  ): () => void {
    if (!this.hasDescriptor) {
      setImmediate(done, { kind: 'no_socket', cause: `cannot connect: ${descriptors.shortage}`, unsent: true });
      return () => undefined;
    }
    let stage: 'connect' | 'tls' = 'connect';
    let socket = connectTcp({
      host: socketHost(this.address),
      port: this.address.port,
      localAddress: this.config.source,
      noDelay: true,
    });
    descriptors.used++;
    this.sockets++;
    socket.once('close', () => {
      descriptors.used--;
      this.sockets--;
    });
    let settled = false;
    const settle = (result: Socket | TransportFailure): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      if (result !== socket) socket.destroy();
      done(result);
    };
    const fail = (cause: string, code: string | undefined): void => {
      this.session = undefined;
      settle({
        kind: scopeOfSocketError(code ?? '') === 'resources' ? 'no_socket' : stage,
        cause: `${stage === 'tls' ? 'TLS handshake failed' : 'cannot connect'}: ${cause}`,
        code,
        unsent: true,
      });
    };
    const onError = (error: Error): void => (settled ? undefined : fail(causeOf(error), codeOf(error)));
    const limit = Math.max(Math.round(DIAL_SHARE * timeout), MIN_DIAL_MS);
    const timer = setTimeout(() => fail(`no answer in ${limit} ms`, 'ETIMEDOUT'), limit);

    const proceed = (): void => {
      if (settled) return;
      if (!this.context) return settle(socket);
      stage = 'tls';
      socket = this.secure(socket)
        .on('error', onError)
        .once('secureConnect', () => settle(socket));
    };
    socket
      .on('error', onError)
      .once('connect', () => (preamble ? socket.write(preamble, (error) => error ?? proceed()) : proceed()));
    return () => settle({ kind: 'connect', cause: 'no longer needed', unsent: true });
  }

  private secure(socket: Socket): TLSSocket {
    const name = this.serverName;
    const secured = connectTls({
      socket,
      secureContext: this.context,
      session: this.session,
      // Spelled out, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: true,
      checkServerIdentity: (_host, certificate) => checkServerIdentity(name, certificate),
      servername: isIP(name) === 0 ? name : undefined,
      ALPNProtocols: this.config.url.scheme === 'https' ? ['h2', 'http/1.1'] : ['dot'],
    });
    // A resumed session is not checked again, so only that of a verified peer may be kept.
    return secured.on('session', (session: Buffer) => secured.authorized && (this.session = session));
  }
}
