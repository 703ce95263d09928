import { ipFamily } from '../net/endpoint.js';

export const RESOLV_CONF = '/etc/resolv.conf';

/** The addresses on the `nameserver` lines of a resolv.conf(5), with their scopes. */
export function nameServersIn(text: string): string[] {
  const addresses = [...text.matchAll(/^[ \t]*nameserver[ \t]+([^\s#;]+)/gim)].map(([, address]) => address!);
  return [...new Set(addresses.filter((address) => ipFamily(address) !== 0))];
}
