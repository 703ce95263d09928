import { ipFamily } from '../net/endpoint.js';
import { ProblemError } from './problem.js';

export const RESOLV_CONF = '/etc/resolv.conf';

/** resolv.conf names no server that can be an upstream. At boot, it may yet. */
export class NoNameServerError extends ProblemError {}

/** The addresses on the `nameserver` lines of a resolv.conf(5), with their scopes. */
export function nameServersIn(text: string): string[] {
  const addresses = [...text.matchAll(/^[ \t]*nameserver[ \t]+([^\s#;]+)/gim)].map(([, address]) => address!);
  return [...new Set(addresses.filter((address) => ipFamily(address) !== 0))];
}
