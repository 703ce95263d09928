/** What the layers of a capture hand to each other. */
import type { Endpoint } from '../net/endpoint.js';

/** Bytes of which the capture may hold only the start. */
export interface Span {
  readonly bytes: Uint8Array;
  /** How many were sent. */
  readonly size: number;
}

export function spanOf({ bytes, size }: Span, start: number, end = size): Span {
  return { bytes: bytes.subarray(start, end), size: Math.max(0, end - start) };
}

/** Times are in microseconds since 1970. */
export const SECOND = 1e6;

/** A packet as it was on the link. */
export interface Frame {
  readonly bytes: Uint8Array;
  /** One of the LINKTYPE_ numbers. */
  readonly linkType: number;
  readonly time?: number;
}

/** Where and when bytes were seen. Below the transport, the ports are 0. */
export interface PacketOrigin {
  /** Counted from 1, as Wireshark does. */
  readonly packet: number;
  readonly time?: number;
  readonly from: Endpoint;
  readonly to: Endpoint;
  /** The headers before the bytes, outermost first. */
  readonly headers: readonly string[];
}

/** Why a capture holds only the start of a message. */
export type Shortfall = 'snap_length' | 'fragments' | 'segments';

/** A DNS message, with the origin of the packet that completed it. */
export interface CapturedMessage extends Span, PacketOrigin {
  readonly transport: 'udp' | 'tcp';
  readonly fragmented: boolean;
  /** Set if `bytes` is shorter than `size`. */
  readonly shortfall?: Shortfall;
}

/** A copy with a buffer of its own, so that keeping it does not keep the chunk of the file that it came from. */
export function joined(...parts: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
