import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** The third word of an IPv4-mapped address (RFC 4291 §2.5.5.2). */
export const MAPPED = 0xffff;

/** An address and a port, as numbers: four 32-bit words, most significant first, with IPv4 in its mapped form. */
export class Endpoint {
  constructor(
    readonly w0: number,
    readonly w1: number,
    readonly w2: number,
    readonly w3: number,
    readonly port: number,
    /** The interface of a link-local address, as an index or a name. */
    readonly scope: number | string = 0,
  ) {}

  /** `host` is an IP address, perhaps with a `%scope`. */
  static parse(host: string, port: number): Endpoint {
    const [address = '', scope] = host.split('%');
    if (isIP(address) === 0) throw new TypeError(`not an IP address: ${host}`);
    if (!address.includes(':')) {
      const word = address.split('.').reduce((sum, octet) => (sum << 8) | Number(octet), 0);
      return new Endpoint(0, 0, MAPPED, word, port);
    }
    // ipaddr.js would read ::192.0.2.1 as ::ffff:192.0.2.1, and so let an IPv6 client pass for an IPv4 one.
    const bytes = ipaddr.parse(address.replace(/^::(?=\d+\.)/, '0::')).toByteArray();
    const { w0, w1, w2, w3 } = Endpoint.fromBytes(Uint8Array.from(bytes), port);
    return new Endpoint(w0, w1, w2, w3, port, scope === undefined ? 0 : /^\d+$/.test(scope) ? Number(scope) : scope);
  }

  /** `address` has 4 or 16 bytes. */
  static fromBytes(address: Uint8Array, port: number): Endpoint {
    const view = new DataView(address.buffer, address.byteOffset, address.length);
    if (address.length === 4) return new Endpoint(0, 0, MAPPED, view.getInt32(0), port);
    return new Endpoint(view.getInt32(0), view.getInt32(4), view.getInt32(8), view.getInt32(12), port);
  }

  get isIpv4(): boolean {
    return this.w2 === MAPPED && (this.w0 | this.w1) === 0;
  }

  get isWildcard(): boolean {
    return (this.w0 | this.w1 | this.w3) === 0 && (this.w2 === 0 || this.w2 === MAPPED);
  }

  get isLoopback(): boolean {
    return this.isIpv4 ? this.w3 >>> 24 === 127 : (this.w0 | this.w1 | this.w2) === 0 && this.w3 === 1;
  }

  get host(): string {
    if (this.isIpv4) return this.addressBytes().join('.');
    const address = ipaddr.fromByteArray([...this.addressBytes()]).toString();
    return this.scope === 0 ? address : `${address}%${this.scope}`;
  }

  /** 4 bytes for IPv4, unless `mapped`; otherwise 16. */
  addressBytes(mapped = false): Uint8Array {
    const words = this.isIpv4 && !mapped ? [this.w3] : [this.w0, this.w1, this.w2, this.w3];
    const bytes = new Uint8Array(4 * words.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = words[i >> 2]! >>> (24 - 8 * (i & 3));
    return bytes;
  }

  sameAddress(other: Endpoint): boolean {
    return this.w3 === other.w3 && this.w2 === other.w2 && this.w1 === other.w1 && this.w0 === other.w0;
  }

  withPort(port: number): Endpoint {
    return new Endpoint(this.w0, this.w1, this.w2, this.w3, port, this.scope);
  }

  /** Where to send to reach a socket that is bound here. For a wildcard that is loopback. */
  reachable(): Endpoint {
    return this.isWildcard ? Endpoint.parse(this.isIpv4 ? '127.0.0.1' : '::1', this.port) : this;
  }

  /** A hash of the first `prefix` bits of the 128. */
  hash(seed: number, prefix = 128): number {
    let hash = mix(seed ^ (this.w0 & wordMask(prefix)));
    hash = mix(hash ^ (this.w1 & wordMask(prefix - 32)));
    hash = mix(hash ^ (this.w2 & wordMask(prefix - 64)));
    return mix(hash ^ (this.w3 & wordMask(prefix - 96)));
  }

  toString(): string {
    return hostAndPort(this.host, this.port);
  }
}

/** Like `net.isIP`, which refuses the zone of an interface with a name such as `br_lan`. */
export function ipFamily(host: string): number {
  return isIP(host.replace(/%[^\s/%]+$/, '%0'));
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** A 32-bit word with its first `bits` bits set. */
export function wordMask(bits: number): number {
  return bits <= 0 ? 0 : bits >= 32 ? -1 : -1 << (32 - bits);
}

/** The finaliser of MurmurHash3: every input bit reaches every output bit. */
export function mix(word: number): number {
  let hash = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
