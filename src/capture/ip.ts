/** The headers of IPv4 (RFC 791) and IPv6 (RFC 8200). Checksums are not checked: senders leave them to the card. */
import { Endpoint } from '../net/endpoint.js';
import { readU16, readU32 } from '../wire/bytes.js';
import { spanOf, type Span } from './packet.js';

export const IpProtocol = { IPV4: 4, TCP: 6, UDP: 17, IPV6: 41, GRE: 47 } as const;

const IPV4_HEADER_SIZE = 20;
const IPV6_HEADER_SIZE = 40;
/** Hop-by-hop options, routing and destination options. */
const IPV6_EXTENSIONS = [0, 43, 60];
const IPV6_FRAGMENT = 44;
const IPV6_FRAGMENT_SIZE = 8;

export interface Fragment {
  readonly id: number;
  readonly offset: number;
  readonly more: boolean;
}

export interface IpPacket {
  readonly name: 'IPv4' | 'IPv6';
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly protocol: number;
  /** As the header gives it, the header included. */
  readonly size: number;
  readonly payload: Span;
  readonly fragment?: Fragment;
}

export function readIp(bytes: Uint8Array): IpPacket | undefined {
  const version = bytes[0]! >> 4;
  if (version === 4 && bytes.length >= IPV4_HEADER_SIZE) return readIpv4(bytes);
  return version === 6 && bytes.length >= IPV6_HEADER_SIZE ? readIpv6(bytes) : undefined;
}

const addressAt = (bytes: Uint8Array, at: number, size: number): Endpoint =>
  Endpoint.fromBytes(bytes.subarray(at, at + size), 0);

const fragmentOf = (id: number, offset: number, more: boolean): Fragment | undefined =>
  offset > 0 || more ? { id, offset, more } : undefined;

function readIpv4(bytes: Uint8Array): IpPacket | undefined {
  const headerSize = 4 * (bytes[0]! & 0xf);
  // A sender that leaves segmentation to its card may leave the length at 0.
  const size = readU16(bytes, 2) || bytes.length;
  if (headerSize < IPV4_HEADER_SIZE || size <= headerSize) return undefined;
  const flags = readU16(bytes, 6);
  return {
    name: 'IPv4',
    from: addressAt(bytes, 12, 4),
    to: addressAt(bytes, 16, 4),
    protocol: bytes[9]!,
    size,
    payload: spanOf({ bytes, size }, headerSize),
    fragment: fragmentOf(readU16(bytes, 4), 8 * (flags & 0x1fff), (flags & 0x2000) !== 0),
  };
}

function readIpv6(bytes: Uint8Array): IpPacket | undefined {
  const length = readU16(bytes, 4);
  const size = length === 0 ? bytes.length : IPV6_HEADER_SIZE + length;
  let protocol = bytes[6]!;
  let at = IPV6_HEADER_SIZE;
  while (IPV6_EXTENSIONS.includes(protocol) && at + 2 <= bytes.length) {
    protocol = bytes[at]!;
    at += 8 * (bytes[at + 1]! + 1);
  }
  let fragment;
  if (protocol === IPV6_FRAGMENT && at + IPV6_FRAGMENT_SIZE <= bytes.length) {
    const flags = readU16(bytes, at + 2);
    fragment = fragmentOf(readU32(bytes, at + 4), flags & ~7, (flags & 1) !== 0);
    protocol = bytes[at]!;
    at += IPV6_FRAGMENT_SIZE;
  }
  if (at > size) return undefined;
  const [from, to] = [addressAt(bytes, 8, 16), addressAt(bytes, 24, 16)];
  return { name: 'IPv6', from, to, protocol, size, payload: spanOf({ bytes, size }, at), fragment };
}
