/** Cuts one direction of a TCP connection into DNS messages, though the capture may start late or have gaps. */
import { NO_BYTES, readU16 } from '../wire/bytes.js';
import { HEADER_SIZE } from '../wire/header.js';
import { joined, type Shortfall, type Span } from './packet.js';
import { LENGTH_PREFIX_SIZE, isDns, isLikelyHeader, startsLikeDns } from './recognise.js';

/** Each false start costs a walk. After this many in a row the stream is taken for another protocol. */
const MAX_FALSE_STARTS = 64;
/** A PROXY header of version 1 or 2, or a TLS handshake. Its first two bytes are not a length. */
const PREAMBLES = ['PROXY ', '\r\n\r\n\0\r\nQUIT\n', '\x16\x03'].map((text) => Buffer.from(text, 'latin1'));

export interface Part extends Span {
  readonly shortfall?: Shortfall;
  /** Its length was in the capture. */
  readonly prefixed: boolean;
}

export class Splitter {
  private pending = NO_BYTES;
  /** What is still to come of a message that had a gap. */
  private toSkip = 0;
  private falseStarts = 0;
  /** `pending` is known to start with a length. Otherwise one is searched for, and only well-formed messages are believed. */
  private aligned = false;
  /** The lengths have been followed from the first byte of the connection. */
  private certain = false;

  /** `opening` says that the first byte to come is the first of a connection to a DNS port. */
  constructor(
    private opening: boolean,
    private readonly deliver: (part: Part) => void,
  ) {}

  get held(): number {
    return this.pending.length;
  }

  push(bytes: Uint8Array): void {
    if (bytes.length === 0 || this.falseStarts >= MAX_FALSE_STARTS) return;
    if (this.opening) {
      this.aligned = this.certain = !PREAMBLES.some((start) => start.equals(bytes.subarray(0, start.length)));
    }
    this.opening = false;
    const skipped = Math.min(this.toSkip, bytes.length);
    this.toSkip -= skipped;
    const stream = this.held === 0 ? bytes.subarray(skipped) : joined(this.pending, bytes);
    this.pending = joined(this.split(stream, false));
  }

  /** The capture lacks the next `size` bytes. At the end of the stream that is Infinity. */
  gap(size: number, shortfall: Shortfall): void {
    let rest = this.pending;
    this.pending = NO_BYTES;
    this.opening = false;
    // Some senders put the length in a segment of its own, which a paste may not include.
    if (!this.aligned && isDns(rest)) return this.deliver({ bytes: rest, size: rest.length, prefixed: false });
    rest = this.split(rest, true);
    if (this.aligned && rest.length >= LENGTH_PREFIX_SIZE && rest.length - LENGTH_PREFIX_SIZE < readU16(rest, 0)) {
      const part = { bytes: rest.subarray(LENGTH_PREFIX_SIZE), size: readU16(rest, 0) };
      this.deliver({ ...part, shortfall, prefixed: true });
      this.toSkip = part.size - part.bytes.length;
    }
    this.aligned &&= size <= this.toSkip;
    this.certain &&= this.aligned;
    this.toSkip = this.aligned ? this.toSkip - size : 0;
  }

  /** Delivers the whole messages, and returns what is left. `last` says that no more will follow these bytes. */
  private split(stream: Uint8Array, last: boolean): Uint8Array {
    let at = 0;
    for (;;) {
      // What the search found may have been a message within another protocol, which now goes on.
      if (!this.certain && at + LENGTH_PREFIX_SIZE + HEADER_SIZE <= stream.length) {
        this.aligned &&= isLikelyHeader(stream, at + LENGTH_PREFIX_SIZE, readU16(stream, at));
      }
      if (!this.aligned) at = this.search(stream, at, last);
      const start = at + LENGTH_PREFIX_SIZE;
      const size = readU16(stream, at);
      const needed = this.certain ? size : Math.max(size, HEADER_SIZE);
      if (!this.aligned || start + needed > stream.length) return stream.subarray(at);
      this.deliver({ bytes: stream.subarray(start, start + size), size, prefixed: true });
      at = start + size;
    }
  }

  /** Returns the offset of the next length, having set `aligned`, or else the offset at which to search on later. */
  private search(stream: Uint8Array, from: number, last: boolean): number {
    // A message without its length is kept whole, in case it is all that the stream has.
    if (!last && from === 0 && isDns(stream)) return 0;
    let at = from;
    for (; at + LENGTH_PREFIX_SIZE + HEADER_SIZE <= stream.length && this.falseStarts < MAX_FALSE_STARTS; at++) {
      const [start, size] = [at + LENGTH_PREFIX_SIZE, readU16(stream, at)];
      if (!isLikelyHeader(stream, start, size)) continue;
      const bytes = stream.subarray(start, start + size);
      if (bytes.length < size && !last) break;
      this.aligned = bytes.length < size ? startsLikeDns(bytes, size) : isDns(bytes);
      this.falseStarts = this.aligned ? 0 : this.falseStarts + 1;
      if (this.aligned) break;
    }
    return this.falseStarts < MAX_FALSE_STARTS ? at : stream.length;
  }
}
