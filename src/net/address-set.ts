import { isIP } from 'node:net';
import { Endpoint, wordMask } from './endpoint.js';

const WORDS = 4;

/** `address/length`, or a bare address. Undefined if `text` is neither. */
export function parseCidr(text: string): { base: Endpoint; prefix: number } | undefined {
  const [, address = '', length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const family = isIP(address);
  const bits = family === 4 ? 32 : 128;
  if (family === 0 || Number(length ?? 0) > bits) return undefined;
  return { base: Endpoint.parse(address, 0), prefix: 128 - bits + Number(length ?? bits) };
}

interface Range {
  readonly first: number[];
  readonly last: number[];
}

function rangeOf(base: Endpoint, prefix: number): Range {
  const words = [base.w0, base.w1, base.w2, base.w3];
  return {
    first: words.map((word, i) => (word & wordMask(prefix - 32 * i)) >>> 0),
    last: words.map((word, i) => (word | ~wordMask(prefix - 32 * i)) >>> 0),
  };
}

function compareWords(a: number[], b: number[]): number {
  return a.map((word, i) => word - b[i]!).find((difference) => difference !== 0) ?? 0;
}

/** Sorted, without the ranges that lie inside others. Prefixes either nest or are apart, so the rest are disjoint. */
function flatten(ranges: Range[]): Uint32Array {
  const kept: Range[] = [];
  for (const range of ranges.sort((a, b) => compareWords(a.first, b.first) || compareWords(b.last, a.last))) {
    const previous = kept.at(-1);
    if (!previous || compareWords(range.first, previous.last) > 0) kept.push(range);
  }
  return Uint32Array.from(kept.flatMap(({ first, last }) => [...first, ...last]));
}

/** A range as two numbers. IPv4 lies above all of IPv6, so that ::/0 does not take it in. */
function boundsOf(cidr: string): [first: bigint, last: bigint] {
  const { base, prefix } = parseCidr(cidr)!;
  const { first, last } = rangeOf(base, prefix);
  const family = BigInt(base.isIpv4 && prefix >= 96);
  const join = (words: number[]): bigint => words.reduce((sum, word) => (sum << 32n) | BigInt(word), family);
  return [join(first), join(last)];
}

/** Whether the ranges of `outer` together hold every address of `inner`. */
export function cidrsCover(outer: readonly string[], inner: readonly string[]): boolean {
  const ranges = outer.map(boundsOf).sort(([a], [b]) => Number(a - b));
  return inner.map(boundsOf).every(([first, last]) => {
    const uncovered = ranges.reduce((next, [from, to]) => (from <= next && to >= next ? to + 1n : next), first);
    return uncovered > last;
  });
}

export function cidrsOverlap(a: readonly string[], b: readonly string[]): boolean {
  const ranges = b.map(boundsOf);
  return a.map(boundsOf).some(([first, last]) => ranges.some(([from, to]) => from <= last && to >= first));
}

function compare(address: Endpoint, isIpv4: boolean, bounds: Uint32Array, at: number): number {
  const upper = isIpv4
    ? 0
    : (address.w0 >>> 0) - bounds[at]! || (address.w1 >>> 0) - bounds[at + 1]! || (address.w2 >>> 0) - bounds[at + 2]!;
  return upper === 0 ? (address.w3 >>> 0) - bounds[at + 3]! : upper;
}

/** A list of CIDR ranges, searched in logarithmic time. */
export class AddressSet {
  // Kept apart so that ::/0 does not take in the mapped form of every IPv4 address.
  private readonly ipv4: Uint32Array;
  private readonly ipv6: Uint32Array;

  /** Each of `cidrs` is one that `parseCidr` accepts. */
  constructor(cidrs: readonly string[]) {
    const ipv4: Range[] = [];
    const ipv6: Range[] = [];
    for (const cidr of cidrs) {
      const { base, prefix } = parseCidr(cidr)!;
      (base.isIpv4 && prefix >= 96 ? ipv4 : ipv6).push(rangeOf(base, prefix));
    }
    this.ipv4 = flatten(ipv4);
    this.ipv6 = flatten(ipv6);
  }

  has(address: Endpoint): boolean {
    const { isIpv4 } = address;
    const bounds = isIpv4 ? this.ipv4 : this.ipv6;
    let low = 0;
    let high = bounds.length / (2 * WORDS);
    while (low < high) {
      const middle = (low + high) >>> 1;
      const at = middle * 2 * WORDS;
      if (compare(address, isIpv4, bounds, at) < 0) high = middle;
      else if (compare(address, isIpv4, bounds, at + WORDS) > 0) low = middle + 1;
      else return true;
    }
    return false;
  }
}
