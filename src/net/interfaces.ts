import { networkInterfaces } from 'node:os';
import { Endpoint } from './endpoint.js';

/**
 * An address as node:net and node:dgram take it. A zone may be an interface's index (RFC 4007 §11.2), but except on
 * Windows libuv knows only names. Interfaces come and go, so ask for each new socket.
 */
export function socketHost(address: Endpoint): string {
  const { w0, w1, w2, w3, port, scope } = address;
  if (scope === 0 || typeof scope === 'string' || process.platform === 'win32') return address.host;
  const [name] =
    Object.entries(networkInterfaces()).find(([, entries]) => entries?.some(({ scopeid }) => scopeid === scope)) ?? [];
  return new Endpoint(w0, w1, w2, w3, port, name ?? scope).host;
}
