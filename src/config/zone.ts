import { domainToASCII } from 'node:url';
import { UsageError } from '../errors.js';
import { canonicalName, nameToWire } from '../names/index.js';
import { parseCidr } from '../net/address-set.js';
import { nameText } from '../wire/name-text.js';

/** Without the final dot, but for the root. */
export function zoneText(zone: readonly number[]): string {
  return nameText(Uint8Array.from(zone), 0).slice(0, -1) || '.';
}

/** What a shell, Kubernetes, a Corefile or a template would have filled in. */
export const PLACEHOLDER = /(?<!\\)\$[{(]|(?<![\w\\-])\$[a-z_]|\{\{|\{%|%\w+%/i;
export const NO_VARIABLES = 'The proxy does not expand variables: write the value itself';

/** A placeholder is a valid name, but one that no query has: those for the real zone would take another route. */
export function refusePlaceholder(text: string): void {
  if (PLACEHOLDER.test(text)) throw new UsageError(`${JSON.stringify(text)} holds a variable. ${NO_VARIABLES}`);
}

/** An international name in its xn-- form, and any other as it is. Undefined if it has no such form. */
export function asciiName(text: string): string | undefined {
  return /[^\0-\x7f]/.test(text) ? domainToASCII(text) || undefined : text;
}

/** A zone's name in wire form, in lower case. It takes the escapes of RFC 1035 §5.1, and international names. */
export function parseZone(written: string): number[] {
  const refuse = (complaint: string): never => {
    throw new UsageError(`${JSON.stringify(written)} ${complaint}`);
  };
  const trimmed = written.trim();
  refusePlaceholder(trimmed);
  // These are valid names, but what their writer means is something else, and no query would match them.
  if (/^[*~]\.?$/.test(trimmed)) refuse('is no wildcard here: "." covers every name');
  const below = /^(?:\*?\.|~)(.+)/.exec(trimmed)?.[1];
  if (below !== undefined) refuse(`needs no wildcard: ${below} covers every name below it`);
  if (parseCidr(trimmed)) refuse('is an address; name its reverse zone, as in 2.0.192.in-addr.arpa');
  if (/[,:“”‘’]|\/$/.test(trimmed.replace(/\\./g, ''))) refuse('is not a domain name');

  const text = asciiName(trimmed) ?? refuse('is not a domain name');
  if (/(^|\.)\\\[/.test(canonicalName(text))) refuse('holds a binary label, and such queries get FORMERR');
  return [...nameToWire(text)];
}
