/** How listeners and upstreams are written: `192.0.2.1`, `[2001:db8::1]:5353`, `tls://dns.example`, and so on. */
import { UsageError } from '../errors.js';
import { ipFamily } from './endpoint.js';

export const TRANSPORTS = ['udp', 'tcp', 'tls', 'https'] as const;
export type TransportName = (typeof TRANSPORTS)[number];

export interface ServiceUrl {
  /** As it was written. */
  readonly text: string;
  /** `dns` is UDP and TCP together, and is written without a scheme. */
  readonly scheme: TransportName | 'dns';
  /** An IP address or a host name. */
  readonly host: string;
  readonly port: number;
  /** For https. */
  readonly path: string;
}

/** Only a listener may take DoH in clear text, from a proxy in front of it that ends TLS. */
export interface ListenUrl extends Omit<ServiceUrl, 'scheme'> {
  readonly scheme: ServiceUrl['scheme'] | 'http';
}

const DEFAULT_PORTS = { dns: 53, udp: 53, tcp: 53, tls: 853, https: 443, http: 80 };
const HOST_NAME = /^(?=.{1,254}$)(?:[a-z0-9_-]{1,63}\.)*(?!\d+\.?$)[a-z0-9_-]{1,63}\.?$/i;

export function isEncrypted(transport: ListenUrl['scheme']): boolean {
  return transport === 'tls' || transport === 'https';
}

export function isHostName(text: string): boolean {
  return HOST_NAME.test(text);
}

/** Throws a UsageError that says what is wrong with `written`. A bare `:53` stands for every IPv4 address. */
export function parseServiceUrl(written: string): ServiceUrl {
  const { scheme, ...url } = parseListenUrl(written);
  if (scheme === 'http') throw mistake(url.text, 'is DoH in clear text, which is only for listeners. Use https://');
  return { ...url, scheme };
}

export function parseListenUrl(written: string): ListenUrl {
  const text = written.trim();
  const [, prefix = 'dns', authority = '', path = ''] = /^(?:([a-z0-9+.-]+):\/\/)?([^/]*)(.*)$/is.exec(text)!;
  const scheme = prefix.toLowerCase();
  if (!Object.hasOwn(DEFAULT_PORTS, scheme)) {
    throw mistake(text, `has the unknown scheme ${prefix}://. Use udp://, tcp://, tls://, https:// or none`);
  }
  const known = scheme as ListenUrl['scheme'];
  if (!known.startsWith('http') && path !== '' && path !== '/')
    throw mistake(text, 'has a path, which only https:// takes');
  // The URI template of RFC 8484 §3 is how providers publish their address.
  const httpPath = path.replace('{?dns}', '') || '/dns-query';
  if (/[^\x21-\x7e]/.test(httpPath)) throw mistake(text, 'has a space or a special character in its path');

  const { host, port } = splitAuthority(text, authority);
  return { text, scheme: known, host, port: port ?? DEFAULT_PORTS[known], path: httpPath };
}

function splitAuthority(text: string, authority: string): { host: string; port?: number } {
  if (ipFamily(authority) === 6) return { host: authority };
  const [, bracketed, plain, port] = /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/s.exec(authority)!;
  if (port?.includes(':'))
    throw mistake(text, 'is not an address. With a port, IPv6 goes in brackets: [2001:db8::1]:53');
  const host = bracketed ?? (plain === '' && port !== undefined ? '0.0.0.0' : plain!);
  if (ipFamily(host) === 0 && (bracketed !== undefined || !isHostName(host))) {
    throw mistake(text, 'is not an address. Write it like 192.0.2.1, 192.0.2.1:53 or [2001:db8::1]:53');
  }
  if (port === undefined) return { host };
  if (!/^\d{1,5}$/.test(port) || Number(port) > 65535) throw mistake(text, 'has a port that is not from 0 to 65535');
  return { host, port: Number(port) };
}

function mistake(text: string, complaint: string): UsageError {
  return new UsageError(`${JSON.stringify(text)} ${complaint}`);
}
