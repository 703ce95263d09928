import { domainToASCII } from 'node:url';
import { UsageError } from '../errors.js';
import { canonicalName, nameToWire } from '../names/index.js';
import { parseCidr } from '../net/address-set.js';
import { nameText } from '../wire/name-text.js';

/** Without the final dot, but for the root. */
export function zoneText(zone: readonly number[]): string {
  return nameText(Uint8Array.from(zone), 0).slice(0, -1) || '.';
}

/** A zone's name in wire form, in lower case. It takes the escapes of RFC 1035 §5.1, and international names. */
export function parseZone(written: string): number[] {
  const refuse = (complaint: string): never => {
    throw new UsageError(`${JSON.stringify(written)} ${complaint}`);
  };
  const trimmed = written.trim();
  // These are valid names, but what their writer means is something else, and no query would match them.
  if (/^[*~]\.?$/.test(trimmed)) refuse('is no wildcard here: "." covers every name');
  const below = /^(?:\*?\.|~)(.+)/.exec(trimmed)?.[1];
  if (below !== undefined) refuse(`needs no wildcard: ${below} covers every name below it`);
  if (parseCidr(trimmed)) refuse('is an address; name its reverse zone, as in 2.0.192.in-addr.arpa');
  if (/[,:“”‘’]|\/$/.test(trimmed.replace(/\\./g, ''))) refuse('is not a domain name');

  const text = /[^\0-\x7f]/.test(trimmed) ? domainToASCII(trimmed) || refuse('is not a domain name') : trimmed;
  if (/(^|\.)\\\[/.test(canonicalName(text))) refuse('holds a binary label, and such queries get FORMERR');
  return [...nameToWire(text)];
}
