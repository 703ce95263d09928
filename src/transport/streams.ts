import { TLSSocket } from 'node:tls';
import { hostAndPort } from '../net/endpoint.js';
import { ConnectionPool } from './connection-pool.js';
import { Dialer } from './dialer.js';
import { Http1Connection } from './http1.js';
import { Http2Connection } from './http2.js';
import { StreamConnection } from './stream.js';
import type { Transport, TransportHost } from './transport.js';

/** The TCP, TLS or HTTPS transport that the upstream's URL asks for. */
export function streamTransport(upstream: TransportHost): Transport {
  const dialer = new Dialer(upstream.config, upstream.address);
  const origin = `https://${hostAndPort(dialer.serverName, upstream.address.port)}`;
  return new ConnectionPool(upstream, dialer, (owner, socket) => {
    if (upstream.config.url.scheme !== 'https') return new StreamConnection(owner, socket);
    const speaksHttp2 = socket instanceof TLSSocket && socket.alpnProtocol === 'h2';
    return new (speaksHttp2 ? Http2Connection : Http1Connection)(owner, socket, origin);
  });
}
