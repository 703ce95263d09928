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
import { isEncrypted } from '../net/service-url.js';
import type { TransportFailure } from './failure.js';

const DIAL_MS = 3000;

/** OpenSSL's own message is a line of codes; `reason` is the part for people. */
export function causeOf(error: Error): string {
  const text =
    'library' in error && 'reason' in error && typeof error.reason === 'string' ? error.reason : error.message;
  return text.trim().slice(0, 300);
}

/** Opens connections to one address of an upstream. Certificates are always verified, and sessions are resumed. */
export class Dialer {
  private readonly context: SecureContext | undefined;
  private session: Buffer | undefined = undefined;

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

  /** Calls `done` once, and later. `preamble` is sent first, in clear text. Returns a function that gives up. */
  dial(preamble: Uint8Array | undefined, done: (result: Socket | TransportFailure) => void): () => void {
    if (descriptors.exhausted) {
      setImmediate(done, { kind: 'no_socket', cause: `cannot connect: ${descriptors.shortage}`, unsent: true });
      return () => undefined;
    }
    let stage: 'connect' | 'tls' = 'connect';
    let socket = connectTcp({ host: this.address.host, port: this.address.port, noDelay: true });
    descriptors.used++;
    socket.once('close', () => descriptors.used--);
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
        kind: stage,
        cause: `${stage === 'tls' ? 'TLS handshake failed' : 'cannot connect'}: ${cause}`,
        code,
        unsent: true,
      });
    };
    const onError = (error: Error): void =>
      settled ? undefined : fail(`${causeOf(error)} (${codeOf(error) ?? error.name})`, codeOf(error));
    const timer = setTimeout(() => fail(`no answer in ${DIAL_MS} ms`, 'ETIMEDOUT'), DIAL_MS);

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
