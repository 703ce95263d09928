/** The pcap and pcapng file formats (draft-ietf-opsawg-pcap and -pcapng), read chunk by chunk. */
import { readU32 } from '../wire/bytes.js';
import { SECOND, type Frame } from './packet.js';

/** The file cannot be read any further. */
export class DamagedCapture extends Error {}

export type CaptureFormat = 'pcap' | 'pcapng';

export const MAGIC_SIZE = 4;
/** As in libpcap. */
const MAX_RECORD_SIZE = 16 * 2 ** 20;
const MAX_INTERFACES = 65_536;
/** The start of the year 10000. */
const MAX_TIME = 253_402_300_800 * SECOND;

const PCAP_MICROSECONDS = 0xa1b2c3d4;
const PCAP_NANOSECONDS = 0xa1b23c4d;
const PCAP_SWAPPED = [0xd4c3b2a1, 0x4d3cb2a1];

const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, OBSOLETE_PACKET: 2, SIMPLE_PACKET: 3, PACKET: 6 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A block's type and length, and the length again at its end. */
const BLOCK_FRAME_SIZE = 12;
const InterfaceOption = { RESOLUTION: 9, OFFSET: 14 } as const;

export function captureFormatOf(start: Uint8Array): CaptureFormat | undefined {
  if (start.length < MAGIC_SIZE) return undefined;
  const magic = readU32(start, 0);
  if (magic === Block.SECTION) return 'pcapng';
  return [PCAP_MICROSECONDS, PCAP_NANOSECONDS, ...PCAP_SWAPPED].includes(magic) ? 'pcap' : undefined;
}

/** Yields how many bytes it needs next, or a frame that it has read. */
type Parser = Generator<number | Frame, never, Buffer>;

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export class FrameParser {
  private readonly parser: Parser;
  private wanted: number;
  private chunks: Uint8Array[] = [];
  private held = 0;
  private betweenRecords = false;

  constructor(format: CaptureFormat) {
    this.parser = format === 'pcap' ? this.readPcap() : this.readPcapng();
    this.wanted = this.parser.next().value as number;
  }

  /** The frames that `chunk` completes. Throws DamagedCapture. */
  *push(chunk: Uint8Array): Generator<Frame> {
    this.chunks.push(chunk);
    this.held += chunk.length;
    if (this.held < this.wanted) return;
    const bytes = Buffer.concat(this.chunks);
    let at = 0;
    while (bytes.length - at >= this.wanted) {
      this.betweenRecords = false;
      let { value } = this.parser.next(bytes.subarray(at, (at += this.wanted)));
      for (; typeof value !== 'number'; { value } = this.parser.next()) yield value;
      this.wanted = value;
    }
    this.chunks = [bytes.subarray(at)];
    this.held = bytes.length - at;
  }

  get mayEnd(): boolean {
    return this.held === 0 && this.betweenRecords;
  }

  private *readPcap(): Parser {
    const header = viewOf(yield 24);
    const little = PCAP_SWAPPED.includes(header.getUint32(0));
    const fractionsPerMicrosecond = header.getUint32(0, little) === PCAP_NANOSECONDS ? 1000 : 1;
    // The upper bits tell of a frame check sequence.
    const linkType = header.getUint32(20, little) & 0xffff;
    for (;;) {
      this.betweenRecords = true;
      const record = viewOf(yield 16);
      const fraction = Math.floor(record.getUint32(4, little) / fractionsPerMicrosecond);
      const size = record.getUint32(8, little);
      if (size > MAX_RECORD_SIZE) throw damaged(`a packet claims ${size} bytes`);
      const bytes = yield size;
      yield { bytes, linkType, time: record.getUint32(0, little) * SECOND + fraction };
    }
  }

  private *readPcapng(): Parser {
    let little = false;
    let interfaces: Interface[] = [];
    for (;;) {
      const start = yield BLOCK_FRAME_SIZE;
      const head = viewOf(start);
      const type = head.getUint32(0, little);
      if (type === Block.SECTION) {
        little = head.getUint32(8) !== BYTE_ORDER_MAGIC;
        if (head.getUint32(8, little) !== BYTE_ORDER_MAGIC) throw damaged('a section has no byte order');
        interfaces = [];
      }
      const size = head.getUint32(4, little);
      if (size < BLOCK_FRAME_SIZE || size > MAX_RECORD_SIZE) throw damaged(`a block claims ${size} bytes`);
      const block = Buffer.concat([start, yield size - BLOCK_FRAME_SIZE]);
      if (viewOf(block).getUint32(size - 4, little) !== size) throw damaged("a block's two lengths differ");

      const body = block.subarray(8, -4);
      if (type === Block.INTERFACE) {
        if (interfaces.push(readInterface(body, little)) > MAX_INTERFACES) throw damaged('it has too many interfaces');
      } else if (type === Block.PACKET || type === Block.OBSOLETE_PACKET || type === Block.SIMPLE_PACKET) {
        yield readPacket(type, body, little, interfaces);
      }
      this.betweenRecords = true;
    }
  }
}

const damaged = (how: string): DamagedCapture => new DamagedCapture(`the capture is damaged (${how})`);

interface Interface {
  readonly linkType: number;
  readonly snapLength: number;
  ticksPerSecond: bigint;
  offsetSeconds: bigint;
}

function readInterface(body: Uint8Array, little: boolean): Interface {
  if (body.length < 8) throw damaged('an interface is not described');
  const view = viewOf(body);
  const found = {
    linkType: view.getUint16(0, little),
    snapLength: view.getUint32(4, little) || Infinity,
    ticksPerSecond: BigInt(SECOND),
    offsetSeconds: 0n,
  };
  for (let at = 8; at + 4 <= body.length;) {
    const [code, length] = [view.getUint16(at, little), view.getUint16(at + 2, little)];
    at += 4;
    if (at + length > body.length) break;
    if (code === InterfaceOption.OFFSET && length === 8) found.offsetSeconds = view.getBigInt64(at, little);
    if (code === InterfaceOption.RESOLUTION && length === 1) {
      found.ticksPerSecond = (body[at]! & 0x80 ? 2n : 10n) ** BigInt(body[at]! & 0x7f);
    }
    at += 4 * Math.ceil(length / 4);
  }
  return found;
}

function readPacket(type: number, body: Uint8Array, little: boolean, interfaces: readonly Interface[]): Frame {
  const view = viewOf(body);
  const simple = type === Block.SIMPLE_PACKET;
  const start = simple ? 4 : 20;
  if (body.length < start) throw damaged('a packet block is too short');
  const index = type === Block.PACKET ? view.getUint32(0, little) : view.getUint16(0, little);
  const source = interfaces[simple ? 0 : index];
  if (!source) throw damaged('a packet is from an unknown interface');
  const { linkType, snapLength, ticksPerSecond, offsetSeconds } = source;
  const size = simple ? Math.min(view.getUint32(0, little), snapLength) : view.getUint32(12, little);
  if (start + size > body.length) throw damaged('a packet overruns its block');
  const bytes = body.subarray(start, start + size);
  if (simple) return { bytes, linkType };

  const ticks = (BigInt(view.getUint32(4, little)) << 32n) | BigInt(view.getUint32(8, little));
  const time = Number(((ticks + offsetSeconds * ticksPerSecond) * BigInt(SECOND)) / ticksPerSecond);
  return { bytes, linkType, time: time >= 0 && time < MAX_TIME ? time : undefined };
}
