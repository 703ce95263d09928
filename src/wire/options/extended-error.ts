/** Extended DNS Errors (RFC 8914). */
import { NO_BYTES, readU16 } from '../bytes.js';
import type { Message } from '../message.js';
import { OPTION_HEADER_SIZE, OptionCode, encodeOption, optionEnd, optionFits, optionLength } from '../opt.js';

export const InfoCode = {
  OTHER: 0,
  STALE_ANSWER: 3,
  CACHED_ERROR: 13,
  BLOCKED: 15,
  PROHIBITED: 18,
  STALE_NXDOMAIN: 19,
  NOT_SUPPORTED: 21,
  NO_REACHABLE_AUTHORITY: 22,
  NETWORK_ERROR: 23,
  INVALID_DATA: 24,
} as const;

const INFO_CODE_SIZE = 2;
/** How many bytes of an upstream's errors are kept. */
const MAX_KEPT = 512;

export function extendedError(infoCode: number, text = ''): Uint8Array {
  return encodeOption(OptionCode.extended_error, Uint8Array.of(infoCode >> 8, infoCode, ...Buffer.from(text)));
}

/** A copy of the message's extended errors, as options. One that is too long to keep loses its text. */
export function extendedErrorsOf(message: Message): Uint8Array {
  const { bytes, optEnd } = message;
  let kept = NO_BYTES;
  for (let at = message.optionsStart; optionFits(bytes, at, optEnd); at = optionEnd(bytes, at)) {
    if (!isExtendedError(bytes, at)) continue;
    let option = bytes.subarray(at, optionEnd(bytes, at));
    if (kept.length + option.length > MAX_KEPT) option = extendedError(readU16(bytes, at + OPTION_HEADER_SIZE));
    if (kept.length + option.length > MAX_KEPT) break;
    kept = joinOptions(kept, option);
  }
  return kept;
}

export function hasExtendedError(
  { bytes, optionsStart, optEnd }: Message,
  test: (infoCode: number) => boolean,
): boolean {
  for (let at = optionsStart; optionFits(bytes, at, optEnd); at = optionEnd(bytes, at)) {
    if (isExtendedError(bytes, at) && test(readU16(bytes, at + OPTION_HEADER_SIZE))) return true;
  }
  return false;
}

function isExtendedError(bytes: Uint8Array, option: number): boolean {
  return readU16(bytes, option) === OptionCode.extended_error && optionLength(bytes, option) >= INFO_CODE_SIZE;
}

/** `errors` without their text, and only as many as fit in `room` bytes. */
export function infoCodesOf(errors: Uint8Array, room: number): Uint8Array {
  let kept = NO_BYTES;
  for (let at = 0; at < errors.length; at = optionEnd(errors, at)) {
    const option = extendedError(readU16(errors, at + OPTION_HEADER_SIZE));
    if (kept.length + option.length <= room) kept = joinOptions(kept, option);
  }
  return kept;
}

/** The text of the first of `errors`. */
export function errorText(errors: Uint8Array): string {
  if (errors.length === 0) return '';
  return Buffer.from(errors.subarray(OPTION_HEADER_SIZE + INFO_CODE_SIZE, optionEnd(errors, 0))).toString();
}

export function joinOptions(first: Uint8Array, second: Uint8Array): Uint8Array {
  const joined = new Uint8Array(first.length + second.length);
  joined.set(first);
  joined.set(second, first.length);
  return joined;
}
