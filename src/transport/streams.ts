import { ConnectionPool } from './connection-pool.js';
import { Dialer } from './dialer.js';
import { HttpsConnection, loadUndici } from './https.js';
import { StreamConnection } from './stream.js';
import type { Transport, TransportHost } from './transport.js';

/** The TCP, TLS or HTTPS transport that the upstream's URL asks for. */
export function streamTransport(upstream: TransportHost): Transport {
  const dialer = new Dialer(upstream.config, upstream.address);
  if (upstream.config.url.scheme !== 'https')
    return new ConnectionPool(upstream, dialer, (socket) => new StreamConnection(upstream, socket));
  loadUndici(); // Now, and not while the first query waits.
  return new ConnectionPool(upstream, dialer, (socket) => new HttpsConnection(upstream, socket, dialer.serverName));
}
