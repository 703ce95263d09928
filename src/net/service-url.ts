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
  /** The name after a `#`, which its certificate must hold. */
  readonly serverName?: string;
}

/** Only a listener may take DoH in clear text, from a proxy in front of it that ends TLS. */
export interface ListenUrl extends Omit<ServiceUrl, 'scheme'> {
  readonly scheme: ServiceUrl['scheme'] | 'http';
}

const DEFAULT_PORTS = { dns: 53, udp: 53, tcp: 53, tls: 853, https: 443, http: 80 };
const CREDENTIALS = 'is not an address: it has a user name or a password, and the proxy sends neither';
const HOST_NAME = /^(?=.{1,254}$)(?:[a-z0-9_-]{1,63}\.)*(?!\d+\.?$)[a-z0-9_-]{1,63}\.?$/i;

export function isEncrypted(transport: ListenUrl['scheme']): boolean {
  return transport === 'tls' || transport === 'https';
}

export function isHostName(text: string): boolean {
  return HOST_NAME.test(text);
}

/** `text` without the user name and password of any URL in it, for a message that quotes what was written. */
export function withoutCredentials(text: string): string {
  return text.replace(/(:\/\/)[^\s"]*@(?!\d+(?:[#\s"/]|$))/g, '$1...@');
}

/** Throws a UsageError that says what is wrong with `written`. */
export function parseServiceUrl(written: string): ServiceUrl {
  const { scheme, ...url } = parseUrl(written);
  if (scheme === 'http') throw mistake(url.text, 'is DoH in clear text, which is only for listeners. Use https://');
  return { ...url, scheme };
}

/** `:53` and `*:53` stand for every IPv4 address. */
export function parseListenUrl(written: string): ListenUrl {
  const url = parseUrl(written);
  if (url.serverName !== undefined) throw mistake(url.text, 'has a name after #, which only an upstream takes');
  return url;
}

function parseUrl(written: string): ListenUrl {
  const text = written.trim();
  const [, prefix = 'dns', authority = '', path = ''] = /^(?:([a-z0-9+.-]+):\/\/)?([^/]*)(.*)$/is.exec(text)!;
  const scheme = prefix.toLowerCase();
  if (!Object.hasOwn(DEFAULT_PORTS, scheme)) {
    throw mistake(text, `has the unknown scheme ${prefix}://. Use udp://, tcp://, tls://, https:// or none`);
  }
  const known = scheme as ListenUrl['scheme'];
  if (/^\/.+\//.test(text)) throw mistake(text, 'names a zone, which belongs in routes, beside its upstreams');
  if (!known.startsWith('http') && path !== '' && path !== '/')
    throw mistake(text, 'has a path, which only https:// takes');
  // The URI template of RFC 8484 §3 is how providers publish their address.
  const httpPath = path.replace('{?dns}', '') || '/dns-query';
  if (/[^\x21-\x7e]/.test(httpPath)) throw mistake(text, 'has a space or a special character in its path');

  const { host, port, serverName } = splitSuffixes(text, authority);
  if (serverName === undefined)
    return { text, scheme: known, host, port: port ?? DEFAULT_PORTS[known], path: httpPath };
  const secure = known === 'dns' ? 'tls' : known;
  if (!isEncrypted(secure)) throw mistake(text, `has a name after #, which means TLS, but ${known}:// is clear text`);
  return { text, scheme: secure, host, port: port ?? DEFAULT_PORTS[secure], path: httpPath, serverName };
}

/** dnsmasq and BIND write a port after `#`, Unbound and Knot after `@`. Unbound and systemd write a TLS name after `#`. */
function splitSuffixes(text: string, authority: string): { host: string; port?: number; serverName?: string } {
  const [, address, port, serverName] = /^([^@#]*)(?:[@#](\d+))?(?:#([^@#]*))?$/s.exec(authority) ?? [];
  if (address === undefined) {
    const before = authority.split(/[@#]/)[0]!;
    if (ipFamily(before) === 0) throw mistake(text, CREDENTIALS);
    throw mistake(text, "is not an address. Only a port may follow @; the proxy's own address goes in the key source");
  }
  const inner = splitAuthority(text, address);
  if (serverName !== undefined && !isHostName(serverName)) throw mistake(text, 'needs a port or a host name after #');
  if (port !== undefined && inner.port !== undefined) throw mistake(text, 'has two ports');
  return { host: inner.host, port: port === undefined ? inner.port : portOf(text, port), serverName };
}

function splitAuthority(text: string, authority: string): { host: string; port?: number } {
  if (ipFamily(authority) === 6) return { host: authority };
  const [, bracketed, plain, port] = /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/s.exec(authority)!;
  if (port?.includes(':'))
    throw mistake(text, 'is not an address. With a port, IPv6 goes in brackets: [2001:db8::1]:53');
  const host = bracketed ?? ((plain === '' || plain === '*') && port !== undefined ? '0.0.0.0' : plain!);
  if (ipFamily(host) === 0 && (bracketed !== undefined || !isHostName(host))) {
    throw mistake(text, 'is not an address. Write it like 192.0.2.1, 192.0.2.1:53 or [2001:db8::1]:53');
  }
  return port === undefined ? { host } : { host, port: portOf(text, port) };
}

function portOf(text: string, port: string): number {
  if (/^\d{1,5}$/.test(port) && Number(port) <= 65535) return Number(port);
  throw mistake(text, 'has a port that is not from 0 to 65535');
}

/** A password may hold any character, so whichever part of the address it spoils, that is the complaint. */
function mistake(text: string, complaint: string): UsageError {
  const [, scheme = '', user = '', rest = ''] = /^([a-z0-9+.-]+:\/\/)?(.*)(@(?!\d+(?:[#/]|$)).*)$/is.exec(text) ?? [];
  const hasPassword = user.includes(':') && ipFamily(user) === 0;
  return new UsageError(
    hasPassword ? `${JSON.stringify(`${scheme}...${rest}`)} ${CREDENTIALS}` : `${JSON.stringify(text)} ${complaint}`,
  );
}
