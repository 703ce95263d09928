/** Names that may hold binary labels (RFC 2673). Each function throws a UsageError that names the broken rule. */
import { UsageError } from '../errors.js';
import { plainText } from '../plain-text.js';
import { MAX_NAME_SIZE } from '../wire/name.js';
import { canonicalLabels, type Label } from './label.js';
import { nibbleLabels } from './nibble.js';
import { compareKeys, sortKey } from './order.js';
import { formatLabels, parseLabels } from './text.js';
import { decodeLabels, encodeLabels } from './wire-form.js';

/** The canonical text of a name: binary labels regrouped and in hex with their length, lower case, and a final dot. */
export function canonicalName(text: string): string {
  return formatLabels(read(text));
}

/** -1, 0 or 1 as `a` sorts before, with or after `b` in canonical order. 0 means that they are the same name. */
export function compareNames(a: string, b: string): number {
  return compareKeys(sortKey(read(a)), sortKey(read(b)));
}

/** The names in canonical form and order. Repeated names are kept. */
export function sortNames(texts: readonly string[]): string[] {
  const names = texts.map(read).map((labels) => ({ labels, key: sortKey(labels) }));
  return names.sort((a, b) => compareKeys(a.key, b.key)).map(({ labels }) => formatLabels(labels));
}

/** The name with its bit strings as one-digit hex labels, as under ip6.arpa. */
export function nibbleName(text: string): string {
  const labels = read(text);
  return explaining(text, 'has no nibble form', () => formatLabels(withinSize(nibbleLabels(labels))));
}

/** The canonical wire form of a name, without compression. */
export function nameToWire(text: string): Uint8Array {
  return encodeLabels(read(text));
}

/** The canonical text of one uncompressed name in wire form. Pad bits are ignored. */
export function nameFromWire(bytes: Uint8Array): string {
  return formatLabels(canonicalLabels(decodeLabels(bytes)));
}

function read(text: string): Label[] {
  return explaining(text, 'is not a domain name', () => withinSize(canonicalLabels(parseLabels(text))));
}

function withinSize(labels: Label[]): Label[] {
  const size = encodeLabels(labels).length;
  if (size > MAX_NAME_SIZE)
    throw new UsageError(`it takes ${size} bytes on the wire, and the limit is ${MAX_NAME_SIZE}`);
  return labels;
}

const MAX_QUOTED = 100;

/** Puts the name in front of a complaint. Its backslashes stay single, as the user wrote them. */
function explaining<T>(text: string, complaint: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const shown = plainText(text.slice(0, MAX_QUOTED)) + (text.length > MAX_QUOTED ? '…' : '');
    throw new UsageError(`"${shown}" ${complaint}: ${error.message}`);
  }
}
