import { networkInterfaces } from 'node:os';
import { Endpoint, ipFamily } from '../net/endpoint.js';
import type { ListenUrl } from '../net/service-url.js';

function isLocal(address: Endpoint): boolean {
  if (address.isLoopback) return true;
  const interfaces = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return interfaces.some((entry) => Endpoint.parse(entry.address, 0).sameAddress(address));
}

function sharesProtocol(a: ListenUrl, b: ListenUrl): boolean {
  return a.scheme === 'dns' || b.scheme === 'dns' || (a.scheme === 'udp') === (b.scheme === 'udp');
}

export function isLocalhost(host: string): boolean {
  return /^localhost\.?$/i.test(host);
}

/** One link-local address on two interfaces is two addresses. */
function samePlace(a: Endpoint, b: Endpoint): boolean {
  return a.sameAddress(b) && (a.scope === b.scope || a.scope === 0 || b.scope === 0);
}

/** Where a query for `host` goes, as far as that is known without a lookup. */
function destinations({ host, port }: ListenUrl): Endpoint[] {
  const loopback = [Endpoint.parse('127.0.0.1', port), Endpoint.parse('::1', port)];
  if (ipFamily(host) === 0) return isLocalhost(host) ? loopback : [];
  const written = Endpoint.parse(host, port);
  // The kernel sends what is addressed to a wildcard to loopback.
  return written.isWildcard ? loopback.filter(({ isIpv4 }) => isIpv4 === written.isIpv4) : [written];
}

/** The listener of ours that a query sent to `target` would reach, if any. */
export function ownListener(target: ListenUrl, listeners: readonly ListenUrl[]): ListenUrl | undefined {
  return listeners.find((listener) => {
    if (listener.port !== target.port || !sharesProtocol(listener, target)) return false;
    const bound = Endpoint.parse(listener.host, listener.port);
    return destinations(target).some((address) => {
      if (!bound.isWildcard) return samePlace(bound, address);
      return (bound.isIpv4 === address.isIpv4 || isDualStack(listener, listeners)) && isLocal(address);
    });
  });
}

/** Whether two listeners would compete for one address and port. */
export function overlap(a: ListenUrl, b: ListenUrl): boolean {
  if (a.port !== b.port || a.port === 0 || !sharesProtocol(a, b)) return false;
  const [first, second] = [Endpoint.parse(a.host, a.port), Endpoint.parse(b.host, b.port)];
  return first.isIpv4 === second.isIpv4 && (first.isWildcard || second.isWildcard || samePlace(first, second));
}

/** `[::]` takes IPv4 too, unless another listener has an IPv4 address on the same port. */
export function isDualStack(listener: ListenUrl, listeners: readonly ListenUrl[]): boolean {
  const { isIpv4, isWildcard } = Endpoint.parse(listener.host, listener.port);
  const hasIpv4Twin = listeners.some(
    (other) =>
      other.port === listener.port && other.port !== 0 && ipFamily(other.host) === 4 && sharesProtocol(other, listener),
  );
  return isWildcard && !isIpv4 && !hasIpv4Twin;
}
