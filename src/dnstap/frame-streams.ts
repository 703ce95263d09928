/** Frame Streams, dnstap's container: data frames with a length in front, between control frames. */
import { readU32, writeU32 } from '../wire/bytes.js';

export const Control = { ACCEPT: 1, START: 2, STOP: 3, READY: 4, FINISH: 5 } as const;

export const LENGTH_SIZE = 4;
/** A control frame starts with a length of 0, and then its real one. */
const CONTROL_HEADER_SIZE = 2 * LENGTH_SIZE;
const MAX_CONTROL_SIZE = 512;
const CONTENT_TYPE_FIELD = 1;
const CONTENT_TYPE = Buffer.from('protobuf:dnstap.Dnstap');

export function controlFrame(type: number): Uint8Array {
  const content = type === Control.STOP ? [] : [...words(CONTENT_TYPE_FIELD, CONTENT_TYPE.length), ...CONTENT_TYPE];
  return Uint8Array.of(...words(0, LENGTH_SIZE + content.length, type), ...content);
}

/** Whether a collector's first bytes are an ACCEPT of dnstap. One that names no content type takes any. */
export function readAccept(bytes: Buffer): 'accepted' | 'incomplete' | 'invalid' {
  if (bytes.length < CONTROL_HEADER_SIZE) return 'incomplete';
  const length = readU32(bytes, LENGTH_SIZE);
  if (readU32(bytes, 0) !== 0 || length < LENGTH_SIZE || length > MAX_CONTROL_SIZE) return 'invalid';
  if (bytes.length < CONTROL_HEADER_SIZE + length) return 'incomplete';
  const takesDnstap = length === LENGTH_SIZE || bytes.includes(CONTENT_TYPE);
  return readU32(bytes, CONTROL_HEADER_SIZE) === Control.ACCEPT && takesDnstap ? 'accepted' : 'invalid';
}

function words(...values: number[]): Uint8Array {
  const bytes = new Uint8Array(LENGTH_SIZE * values.length);
  values.forEach((value, i) => writeU32(bytes, LENGTH_SIZE * i, value));
  return bytes;
}
