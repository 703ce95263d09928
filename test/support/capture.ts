/** Packets and capture files, built byte by byte. Nothing here uses src/. */
import { bytes, hex, u16, u32 } from './messages.js';

export const LINK = { NULL: 0, ETHERNET: 1, RAW: 101, LOOP: 108, LINUX_SLL: 113, LINUX_SLL2: 276 };
/** 2001-09-09T01:46:40Z. */
const EPOCH = 1e9;

export interface PacketFields {
  /** From the server to the client. */
  back?: boolean;
  /** The last byte of each address. */
  client?: number;
  server?: number;
  /** The client's and the server's. */
  ports?: [number, number];
  /** Of a fragment. */
  id?: number;
  offset?: number;
  more?: boolean;
  /** Where in its stream a segment's data starts, and the sequence number of the stream's first byte. */
  at?: number;
  first?: number;
  syn?: boolean;
}

const inOrder = <T>(pair: T[], { back }: PacketFields): T[] => (back ? [...pair].reverse() : pair);
const portsOf = (fields: PacketFields) => inOrder(fields.ports ?? [40_000, 53], fields).map(u16);
const addressesOf = (prefix: string, fields: PacketFields) =>
  inOrder([fields.client ?? 1, fields.server ?? 53], fields).map((last) => bytes(hex(prefix), [last]));

export function udp(data: Uint8Array, fields: PacketFields = {}): Buffer {
  return bytes(...portsOf(fields), u16(8 + data.length), u16(0), data);
}

export function tcp(data: Uint8Array, fields: PacketFields = {}): Buffer {
  const { at = 0, first = 1000, syn = false } = fields;
  const sequence = u32(first + at - Number(syn));
  return bytes(...portsOf(fields), sequence, u32(0), [0x60, syn ? 0x02 : 0x18], hex('2000 0000 0000 01010101'), data);
}

export function ipv4(protocol: number, data: Uint8Array, fields: PacketFields = {}): Buffer {
  const { id = 1, offset = 0, more = false } = fields;
  const start = [hex('4500'), u16(20 + data.length), u16(id), u16((more ? 0x2000 : 0) | (offset / 8))];
  return bytes(...start, [64, protocol, 0, 0], ...addressesOf('c00002', fields), data);
}

export function ipv6(protocol: number, data: Uint8Array, fields: PacketFields = {}): Buffer {
  const { id = 1, offset = 0, more = false } = fields;
  if (more || offset > 0) {
    const fragment = bytes([protocol, 0], u16(offset | Number(more)), u32(id), data);
    return ipv6(44, fragment, { ...fields, offset: 0, more: false });
  }
  const addresses = addressesOf('20010db8'.padEnd(30, '0'), fields);
  return bytes(hex('60000000'), u16(data.length), [protocol, 64], ...addresses, data);
}

export const datagram = (message: Uint8Array, fields: PacketFields = {}) => ipv4(17, udp(message, fields), fields);
export const segment = (data: Uint8Array, fields: PacketFields = {}) => ipv4(6, tcp(data, fields), fields);
export const ethernet = (packet: Uint8Array) => bytes(Buffer.alloc(12), u16(0x0800), packet);
export const vxlan = (packet: Uint8Array) =>
  datagram(bytes(hex('08000000 00000100'), ethernet(packet)), { client: 101, server: 102, ports: [50_000, 4789] });

function slices<T>(whole: Uint8Array, size: number, wrap: (part: Uint8Array, at: number) => T): T[] {
  const starts = Array.from({ length: Math.ceil(whole.length / size) }, (_, i) => i * size);
  return starts.map((at) => wrap(whole.subarray(at, at + size), at));
}

/** `size` is a multiple of 8. */
export function fragments(message: Uint8Array, size: number, fields: PacketFields = {}, ip = ipv4): Buffer[] {
  const whole = udp(message, fields);
  return slices(whole, size, (part, offset) => ip(17, part, { ...fields, offset, more: offset + size < whole.length }));
}

export function segments(stream: Uint8Array, size: number, fields: PacketFields = {}): Buffer[] {
  return slices(stream, size, (part, at) => segment(part, { ...fields, at }));
}

/** A packet, perhaps with its time in seconds. Without one it follows the packet before it by a millisecond. */
export type Timed = Buffer | [number, Buffer];

export interface FileFields {
  link?: number;
  bigEndian?: boolean;
  nanoseconds?: boolean;
  snapLength?: number;
}

function recordsOf(packets: Timed[], { nanoseconds = false, snapLength = 65_535 }: FileFields) {
  const perSecond = nanoseconds ? 1_000_000_000n : 1_000_000n;
  let milliseconds = 0;
  return packets.map((entry) => {
    const packet = Array.isArray(entry) ? entry[1] : entry;
    milliseconds = Array.isArray(entry) ? Math.round(1000 * entry[0]) : milliseconds + 1;
    const ticks = (BigInt(1000 * EPOCH + milliseconds) * perSecond) / 1000n;
    const data = packet.subarray(0, snapLength);
    return { ticks, perSecond, data, sizes: [data.length, packet.length] };
  });
}

function numbersFor({ bigEndian }: FileFields) {
  const ordered = (number: Buffer) => (bigEndian ? number : number.reverse());
  return {
    shorts: (...values: number[]) => bytes(...values.map((value) => ordered(u16(value)))),
    longs: (...values: (number | bigint)[]) => bytes(...values.map((value) => ordered(u32(Number(value))))),
  };
}

export function pcap(packets: Timed[], fields: FileFields = {}): Buffer {
  const { shorts, longs } = numbersFor(fields);
  const { link = LINK.RAW, nanoseconds, snapLength = 65_535 } = fields;
  const records = recordsOf(packets, fields).map(({ ticks, perSecond, data, sizes }) =>
    bytes(longs(ticks / perSecond, ticks % perSecond, ...sizes), data),
  );
  const header = [longs(nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4), shorts(2, 4), longs(0, 0, snapLength, link)];
  return Buffer.concat([...header, ...records]);
}

/** One section, with a block that readers must pass over. */
export function pcapng(packets: Timed[], fields: FileFields = {}): Buffer {
  const { shorts, longs } = numbersFor(fields);
  const { link = LINK.RAW, nanoseconds, snapLength = 0 } = fields;
  function block(type: number, ...parts: Buffer[]): Buffer {
    const body = bytes(...parts);
    const padding = Buffer.alloc(-body.length & 3);
    const size = longs(12 + body.length + padding.length);
    return bytes(longs(type), size, body, padding, size);
  }
  const resolution = nanoseconds ? [shorts(9, 1), hex('09000000'), shorts(0, 0)] : [];
  return Buffer.concat([
    block(0x0a0d0d0a, longs(0x1a2b3c4d), shorts(1, 0), Buffer.alloc(8, 0xff)),
    block(1, shorts(link, 0), longs(snapLength), ...resolution),
    block(4, shorts(0, 0)),
    ...recordsOf(packets, fields).map(({ ticks, data, sizes }) =>
      block(6, longs(0, ticks >> 32n, ticks & 0xffffffffn, ...sizes), data),
    ),
  ]);
}
