/** Puts the segments of one direction of a TCP connection in order (RFC 9293 §3.4). */
import { joined, spanOf, type CapturedMessage, type PacketOrigin, type Span } from './packet.js';
import { Splitter, type Part } from './splitter.js';

/** Past either, a missing segment is taken to be missing from the capture for good. */
const MAX_QUEUED_SEGMENTS = 1024;
const MAX_QUEUED_BYTES = 2 ** 20;
const SEGMENT_OVERHEAD = 512;
/** No retransmission lies further back, so it is a new connection on the same ports. */
const MAX_REWIND = 2 ** 24;

export interface Segment extends Span {
  /** Of the first byte of data. */
  readonly sequence: number;
  readonly origin: PacketOrigin;
}

/** How far `a` lies after `b`, in numbers that wrap at 32 bits. */
const distance = (a: number, b: number): number => (a - b) | 0;
const kept = (segment: Segment): Segment => ({ ...segment, bytes: joined(segment.bytes) });
const weightOf = (segments: readonly Segment[]): number =>
  segments.reduce((sum, { bytes }) => sum + bytes.length + SEGMENT_OVERHEAD, 0);
const areTooMany = (segments: readonly Segment[]): boolean =>
  segments.length > MAX_QUEUED_SEGMENTS || weightOf(segments) > MAX_QUEUED_BYTES;

export class TcpStream {
  private next: number;
  private splitter: Splitter;
  /** The segments that wait for an earlier one, in order. */
  private queue: Segment[] = [];
  /** All segments so far, while neither a SYN nor a message shows where the stream starts. */
  private unplaced: Segment[] | undefined;
  private latest: PacketOrigin | undefined;

  /** `first` is the sequence number to start at, and `opened` says that a SYN gave it. */
  constructor(
    private first: number,
    { opened, onDnsPort }: { opened: boolean; onDnsPort: boolean },
    private readonly deliver: (message: CapturedMessage) => void,
  ) {
    this.next = first;
    this.unplaced = onDnsPort && !opened ? [] : undefined;
    this.splitter = new Splitter(onDnsPort && opened, this.onPart);
  }

  get held(): number {
    return this.splitter.held + weightOf(this.queue) + weightOf(this.unplaced ?? []);
  }

  /** Whether a segment that starts at `sequence` is of this connection. */
  owns(sequence: number, syn: boolean): boolean {
    return syn ? sequence === this.first : distance(sequence, this.next) > -MAX_REWIND;
  }

  add(segment: Segment): void {
    if (this.unplaced && distance(segment.sequence, this.first) < 0) {
      this.first = this.next = segment.sequence;
      this.splitter = new Splitter(false, this.onPart);
      this.queue = [...this.unplaced].sort((a, b) => distance(a.sequence, b.sequence));
    }
    this.unplaced?.push(kept(segment));
    if (this.unplaced && areTooMany(this.unplaced)) this.unplaced = undefined;

    if (distance(segment.sequence, this.next) > 0) {
      const before = this.queue.findLastIndex(({ sequence }) => distance(sequence, segment.sequence) <= 0);
      this.queue.splice(before + 1, 0, kept(segment));
    } else this.take(segment);
    this.drain(() => areTooMany(this.queue));
  }

  /** Delivers what can still be had. */
  end(): void {
    this.drain(() => true);
    this.splitter.gap(Infinity, 'segments');
  }

  private drain(givesUp: () => boolean): void {
    while (this.queue[0] && (distance(this.queue[0].sequence, this.next) <= 0 || givesUp())) {
      this.take(this.queue.shift()!);
    }
  }

  private take(segment: Segment): void {
    const ahead = distance(segment.sequence, this.next);
    if (ahead > 0) this.splitter.gap(ahead, 'segments');
    const { bytes, size } = spanOf(segment, Math.max(0, -ahead));
    if (size === 0) return;
    this.next = (segment.sequence + segment.size) >>> 0;
    if (segment.origin.packet > (this.latest?.packet ?? 0)) this.latest = segment.origin;
    this.splitter.push(bytes);
    if (bytes.length < size) this.splitter.gap(size - bytes.length, 'snap_length');
  }

  private readonly onPart = ({ prefixed, ...part }: Part): void => {
    const origin = this.latest!;
    const headers = prefixed ? [...origin.headers, 'length'] : origin.headers;
    this.unplaced = undefined;
    this.deliver({ ...origin, ...part, headers, transport: 'tcp', fragmented: false });
  };
}
