/** The headers before an IP packet: those of links, and those of the tunnels that clusters use. */
import { readU16 } from '../wire/bytes.js';

export const LinkType = { NULL: 0, ETHERNET: 1, RAW: 101, LOOP: 108, LINUX_SLL: 113, LINUX_SLL2: 276 } as const;

/** Raw IP has a number for each version, and two more from older systems. */
const RAW_IP: readonly number[] = [LinkType.RAW, 12, 14, 228, 229];

const IP_ETHERTYPES = [0x0800, 0x86dd];
const VLAN_ETHERTYPES = [0x8100, 0x88a8, 0x9100];
const BRIDGED_ETHERNET = 0x6558;
const VLAN_TAG_SIZE = 4;
const MAX_VLAN_TAGS = 4;

/** The names of the headers, and where the IP packet starts. */
export interface Link {
  readonly headers: readonly string[];
  readonly size: number;
}

type LinkReader = (bytes: Uint8Array) => Link | undefined;

function byEthertype(name: string, bytes: Uint8Array, typeAt: number, headerSize: number): Link | undefined {
  let type = readU16(bytes, typeAt);
  let size = headerSize;
  for (let tags = 0; VLAN_ETHERTYPES.includes(type) && tags < MAX_VLAN_TAGS; tags++, size += VLAN_TAG_SIZE) {
    type = readU16(bytes, size + 2);
  }
  return IP_ETHERTYPES.includes(type) ? { headers: [size > headerSize ? `${name} with VLAN` : name], size } : undefined;
}

const ethernet: LinkReader = (bytes) => byEthertype('Ethernet', bytes, 12, 14);
const loopback: LinkReader = () => ({ headers: ['BSD loopback'], size: 4 });

/** Each gives undefined for a frame that carries no IP. */
export const LINK_READERS: ReadonlyMap<number, LinkReader> = new Map([
  ...RAW_IP.map((type): [number, LinkReader] => [type, () => ({ headers: [], size: 0 })]),
  [LinkType.ETHERNET, ethernet],
  [LinkType.LINUX_SLL, (bytes) => byEthertype('Linux cooked capture', bytes, 14, 16)],
  [LinkType.LINUX_SLL2, (bytes) => byEthertype('Linux cooked capture', bytes, 0, 20)],
  [LinkType.NULL, loopback],
  [LinkType.LOOP, loopback],
]);

function tunnel(name: string, bytes: Uint8Array, size: number, ethertype: number): Link | undefined {
  if (IP_ETHERTYPES.includes(ethertype)) return { headers: [name], size };
  const inner = ethertype === BRIDGED_ETHERNET ? ethernet(bytes.subarray(size)) : undefined;
  return inner && { headers: [name, ...inner.headers], size: size + inner.size };
}

/** The second is the default of Linux, and so of Flannel and Cilium. */
const VXLAN_PORTS = [4789, 8472];
const GENEVE_PORT = 6081;

/** VXLAN (RFC 7348 §5) or Geneve (RFC 8926 §3.4), in a datagram to `port`. */
export function readUdpTunnel(port: number, bytes: Uint8Array): Link | undefined {
  if (VXLAN_PORTS.includes(port)) return tunnel('VXLAN', bytes, 8, BRIDGED_ETHERNET);
  return port === GENEVE_PORT ? tunnel('Geneve', bytes, 8 + 4 * (bytes[0]! & 0x3f), readU16(bytes, 2)) : undefined;
}

/** The checksum, the key and the sequence number each take four bytes if their bit is set (RFC 2890 §2). */
export function readGre(bytes: Uint8Array): Link | undefined {
  const fields = [0x80, 0x20, 0x10].filter((bit) => (bytes[0]! & bit) !== 0);
  return tunnel('GRE', bytes, 4 + 4 * fields.length, readU16(bytes, 2));
}
