/** Finds the DNS messages in pasted bytes: tcpdump -X starts at the IP header, and Wireshark at the link's. */
import { Decoder } from '../capture/decoder.js';
import { captureFormatOf } from '../capture/file.js';
import { readIp } from '../capture/ip.js';
import { LINK_READERS, LinkType } from '../capture/link.js';
import type { CapturedMessage, Frame } from '../capture/packet.js';
import { LENGTH_PREFIX_SIZE, isDns, startsLikeDns } from '../capture/recognise.js';
import { UsageError } from '../errors.js';
import { readU16 } from '../wire/bytes.js';
import { HEADER_SIZE } from '../wire/header.js';
import { walk } from '../wire/walk.js';

/** A message. It has an origin only if it came in a packet. */
export type Unwrapped = Pick<CapturedMessage, 'bytes' | 'size' | 'headers'> & Partial<CapturedMessage>;

const LIKELY_LINKS = [LinkType.RAW, LinkType.ETHERNET, LinkType.LINUX_SLL, LinkType.LINUX_SLL2, LinkType.NULL];
const MIN_FRAME_SIZE = 60;
const FRAME_CHECK_SIZE = 4;

/** Files that people take for captures, by their first bytes. */
const FOREIGN_FILES: [start: string, complaint: string][] = [
  ['\x1f\x8b\x08', 'is compressed; try: zcat FILE | edns-proxy inspect'],
  ['\x28\xb5\x2f\xfd', 'is compressed; try: zstdcat FILE | edns-proxy inspect'],
  ['\xfd7zXZ', 'is compressed; try: xzcat FILE | edns-proxy inspect'],
  ['PK\x03\x04', 'is a zip archive; unpack it first'],
  ...['snoop\0', 'GMBU', '\xa1\xb2\xcd\x34', '\x34\xcd\xb2\xa1'].map((start): [string, string] => [
    start,
    'is a capture in another format; convert it with: editcap -F pcapng FILE OUT',
  ]),
  ['\0\0\0\0\0\0\0\x22\0\0\0\x02', 'is dnstap; read it with dnstap-read'],
  ...['\x7fELF', '\x89PNG', '%PDF', '\xff\xd8\xff'].map((start): [string, string] => [
    start,
    'is neither a capture nor a DNS message',
  ]),
];

/** The messages in `packets`, with fragments and segments put together. `ports` are DNS ports beside the usual. */
export function unwrap(packets: readonly Uint8Array[], ports: readonly number[] = []): Unwrapped[] {
  const frames = packets.map(asFrame);
  const decoder = new Decoder(ports);
  const hasFrames = frames.some((frame) => frame !== undefined);
  const messages = packets.flatMap((packet, i): Unwrapped[] => {
    const frame = frames[i];
    if (frame) return decoder.push(frame);
    // Among IP packets, other bytes are those of another protocol, such as ARP.
    return hasFrames && !startsLikeDns(packet) ? [] : readBare(packet);
  });
  return [...messages, ...decoder.end()];
}

/** Whether `bytes` are exactly a message, a packet, or messages that follow their lengths. */
export function isComplete(bytes: Uint8Array): boolean {
  return isDns(bytes) || readPrefixed(bytes)?.every((part) => isDns(part.bytes)) || asFrame(bytes) !== undefined;
}

/** Whether a message, or its length, starts here. */
export function startsMessage(bytes: Uint8Array): boolean {
  return startsLikeDns(bytes) || startsLikeDns(bytes.subarray(LENGTH_PREFIX_SIZE), readU16(bytes, 0));
}

function isWholeMessage(bytes: Uint8Array): boolean {
  return bytes.length >= HEADER_SIZE && walk(bytes).end === bytes.length;
}

/** A paste does not tell its link type, so the one is taken after which an IP header fits. */
function asFrame(bytes: Uint8Array): Frame | undefined {
  if (isWholeMessage(bytes)) return undefined;
  const linkType = LIKELY_LINKS.find((type) => {
    const link = LINK_READERS.get(type)!(bytes);
    const rest = link && bytes.subarray(link.size);
    const size = rest && readIp(rest)?.size;
    if (!rest || size === undefined || (type === LinkType.RAW && startsLikeDns(bytes))) return false;
    // Of a packet that the snap length has cut, only the messages in it can show that it is one.
    if (size > rest.length) return holdsDns({ bytes, linkType: type });
    return rest.length <= Math.max(size, MIN_FRAME_SIZE) + FRAME_CHECK_SIZE;
  });
  return linkType === undefined ? undefined : { bytes, linkType };
}

function holdsDns(frame: Frame): boolean {
  const decoder = new Decoder();
  return decoder.push(frame).length + decoder.end().length > 0;
}

function readBare(bytes: Uint8Array): Unwrapped[] {
  const bare = [{ bytes, size: bytes.length, headers: [] }];
  if (isWholeMessage(bytes)) return bare;
  if (captureFormatOf(bytes)) throw new UsageError('this is a capture file as text; give inspect the file itself');
  const start = Buffer.from(bytes.subarray(0, HEADER_SIZE)).toString('latin1');
  const foreign = FOREIGN_FILES.find(([magic]) => start.startsWith(magic));
  if (foreign && !startsLikeDns(bytes)) throw new UsageError(`the input ${foreign[1]}`);
  return readPrefixed(bytes) ?? bare;
}

/** Messages that each follow their length (RFC 1035 §4.2.2). The last may lack its end, if it starts as one should. */
function readPrefixed(stream: Uint8Array): Unwrapped[] | undefined {
  const messages: Unwrapped[] = [];
  for (let at = 0; at < stream.length;) {
    const size = readU16(stream, at);
    const bytes = stream.subarray(at + LENGTH_PREFIX_SIZE, at + LENGTH_PREFIX_SIZE + size);
    const isCut = bytes.length < size;
    const followsSound = messages.length > 0 && isDns(messages.at(-1)!.bytes);
    if (size < HEADER_SIZE) return undefined;
    if (isCut && !followsSound && (!startsLikeDns(bytes, size) || startsLikeDns(stream))) return undefined;
    messages.push({ bytes, size, headers: ['length'], shortfall: isCut ? 'segments' : undefined });
    at += LENGTH_PREFIX_SIZE + size;
  }
  return messages;
}
