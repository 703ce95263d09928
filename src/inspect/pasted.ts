/** Bytes from text as people paste it. */
import { UsageError } from '../errors.js';
import { plainText } from '../plain-text.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE } from '../wire/header.js';
import { isComplete, startsMessage } from './envelope.js';
import { readDump } from './hex-dump.js';

export interface Input {
  readonly format: 'binary' | 'hex' | 'hex dump' | 'base64';
  readonly packets: Uint8Array[];
}

/** A header's 12 bytes take 16 characters. */
const MIN_BASE64_LENGTH = 16;
const BASE64 = /^[\w+/-]+={0,2}$/;
/** Room for the largest message in the most wasteful spelling. */
const MAX_LINE_LENGTH = 8 * MAX_MESSAGE_SIZE;
const DOH_PARAMETER = /(?:^|[?&])dns=([^&#\s"']*)/gm;

export function readPasted(text: string): Input {
  const lines = text.split('\n').map((line) => line.trim());
  if (lines.some(({ length }) => length > MAX_LINE_LENGTH))
    throw new UsageError('a line is too long for one DNS message');
  const parameters = [...lines.join('\n').matchAll(DOH_PARAMETER)].map((match) => match[1]!.replace(/%3d/gi, '='));
  if (parameters.length > 0) return { format: 'base64', packets: parameters.map(readBase64) };
  const packets = readDump(lines);
  if (packets) return { format: 'hex dump', packets };

  const filled = lines.filter((line) => line !== '');
  const unbroken = filled.join('');
  const isBase64 =
    !isMostlyDigits(text) &&
    unbroken.length >= MIN_BASE64_LENGTH &&
    (BASE64.test(unbroken) || filled.every((line) => BASE64.test(line))) &&
    !isPlainHex(unbroken);
  return isBase64
    ? { format: 'base64', packets: readLines(filled, (part) => readBase64(part.replaceAll('\n', ''))) }
    : { format: 'hex', packets: readLines(filled, readHex) };
}

/** The lines may be one message that was wrapped, or a message each, as from `tshark -T fields -e udp.payload`. */
function readLines(lines: string[], decode: (text: string) => Uint8Array): Uint8Array[] {
  const whole = (): Uint8Array => decode(lines.join('\n'));
  const decoded = (text: string): Uint8Array | undefined => {
    try {
      return decode(text);
    } catch (error) {
      if (error instanceof UsageError) return undefined;
      throw error;
    }
  };
  const all = decoded(lines.join('\n'));
  if (lines.length < 2 || (all && isComplete(all))) return [all ?? whole()];
  const parts = lines.map(decoded);
  // A line may end in the middle of a byte only if the next goes on with it.
  if (parts.includes(undefined)) return [whole()];

  const bytes = Buffer.concat(parts as Uint8Array[]);
  const packets = [];
  let [start, at] = [0, 0];
  for (const part of parts as Uint8Array[]) {
    const before = bytes.subarray(start, at);
    const mayStart = before.length > 0 && part.length >= HEADER_SIZE;
    if (mayStart && (startsMessage(part) || (before.length <= MAX_MESSAGE_SIZE && isComplete(before)))) {
      packets.push(before);
      start = at;
    }
    at += part.length;
  }
  return packets.length === 0 ? [whole()] : [...packets, bytes.subarray(start)];
}

function isPlainHex(text: string): boolean {
  return text.length >= 2 * HEADER_SIZE && !/[^\da-f]/i.test(text);
}

/** Hex with a typing error is valid base64. A message in hex is mostly digits, and in base64 mostly letters. */
function isMostlyDigits(text: string): boolean {
  return 2 * text.replace(/\D/g, '').length >= text.replace(/\W/g, '').length;
}

function readBase64(text: string): Uint8Array {
  if (!BASE64.test(text)) throw new UsageError('the input is not base64url');
  if (text.replace(/=/g, '').length % 4 === 1) throw new UsageError('the base64 has a character too many or too few');
  return Buffer.from(text, 'base64');
}

/** Hex digits, with the punctuation of byte lists, C arrays and escaped strings. */
function readHex(text: string): Uint8Array {
  const words = text.split(/[\s:,;"'`[\]{}()-]+|\\(?=x)/).filter((word) => word !== '' && word !== '\\');
  const groups = words.map((word) => {
    const digits = word.replace(/^0?x|(?<=[\da-f]{2})0x/gi, '');
    const stranger = /[^\da-f]/iu.exec(digits)?.[0];
    if (stranger !== undefined) {
      const shown = plainText(stranger) !== stranger ? `U+${stranger.codePointAt(0)!.toString(16)}` : `"${stranger}"`;
      throw new UsageError(`the input is not hex, a hex dump or base64url: ${shown} is no hex digit`);
    }
    // As in C, where 0x1 is a whole byte.
    return digits.length === 1 && digits !== word ? `0${digits}` : digits;
  });
  const digits = groups.join('');
  if (digits.length % 2 !== 0) throw new UsageError(`the input has an odd number of hex digits (${digits.length})`);
  return Buffer.from(digits, 'hex');
}
