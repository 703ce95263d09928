/** What the control routes and their commands agree on. */
import { parseZone } from '../config/zone.js';
import { UsageError } from '../errors.js';
import { parseCidr } from '../net/address-set.js';
import type { TailFilter } from './tail.js';

/** No web page can send a header of its own to another origin without that origin's leave. */
export const CONTROL_HEADER = 'edns-proxy-control';

export const ControlPath = {
  top: '/control/top',
  tail: '/control/tail',
  showCache: '/control/cache/show',
  flushCache: '/control/cache/flush',
} as const;

export const DEFAULT_TOP_ROWS = 10;

export interface Flushed {
  readonly zone: string;
  /** In all workers together. */
  readonly removed: number;
}

/** Stands in a tail for the lines that its reader was too slow for. */
export interface LostLines {
  readonly lost: number;
}

/** The query string of a request. The commands check it too, so that a mistake is one of usage. */
export type Parameters = Readonly<Record<string, string | undefined>>;

export function parseTailFilter({ client, zone, failed, largerThan }: Parameters): TailFilter {
  if (client !== undefined && !parseCidr(client)) {
    throw new UsageError(`--client: ${JSON.stringify(client)} is not an address or a range such as 192.0.2.0/24`);
  }
  return {
    client,
    zone: zone === undefined ? undefined : parseName(zone),
    failed: failed === 'true',
    largerThan: largerThan === undefined ? undefined : parseWholeNumber('--larger-than', largerThan, 0),
  };
}

export function parseName(text: string): Uint8Array {
  // An unset shell variable must not pass for the root, and flush everything.
  if (text.trim() === '') throw new UsageError('the name is empty; the root is written "."');
  return Uint8Array.from(parseZone(text));
}

export function parseWholeNumber(flag: string, text: string, least: number, most = Infinity): number {
  const number = /^\d+$/.test(text) ? Number(text) : NaN;
  if (number >= least && number <= most) return number;
  const range = most === Infinity ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new UsageError(`${flag}: ${JSON.stringify(text)} is not a whole number ${range}`);
}
