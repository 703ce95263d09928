/**
 * The made-up names that every demo resolver serves. Only the first label counts: `missing` does not exist, `broken`
 * fails, and a number has a TXT record that makes the reply that many bytes long. All others have an address.
 */
import { HEADER_SIZE, Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { POINTER, POINTER_SIZE } from '../wire/name.js';
import { CLASS_IN, RDATA_AT, Type } from '../wire/record.js';

const TTL = 30;
const MAX_SIZE = 65_000;
const MAX_STRING = 255;
const IPV4 = Buffer.from([192, 0, 2, 1]);
const IPV6 = Buffer.from('20010db8000000000000000000000001', 'hex');
const ROOT = [0];
const QUESTION_NAME = [POINTER, HEADER_SIZE];
/** Two root names, then the serial and the four timers. */
const SOA = record(ROOT, Type.SOA, Buffer.from([0, 0, ...[1, TTL, TTL, TTL, TTL].flatMap((n) => [0, 0, 0, n])]));

export interface Lookup {
  readonly rcode: number;
  readonly answer?: Uint8Array;
  readonly authority?: Uint8Array;
}

export function firstLabelText({ bytes }: Message): string {
  const start = HEADER_SIZE + 1;
  return String.fromCharCode(...bytes.subarray(start, start + bytes[HEADER_SIZE]!)).toLowerCase();
}

/** `frameSize` is what the reply takes without records. */
export function lookUp(query: Message, frameSize: number): Lookup {
  const label = firstLabelText(query);
  if (label === 'missing') return { rcode: Rcode.NXDOMAIN, authority: SOA };
  if (label === 'broken') return { rcode: Rcode.SERVFAIL };
  const rdata = rdataFor(query.qtype, label, frameSize);
  if (rdata === undefined) return { rcode: Rcode.NOERROR, authority: SOA };
  return { rcode: Rcode.NOERROR, answer: record(QUESTION_NAME, query.qtype, rdata) };
}

function rdataFor(type: number, label: string, frameSize: number): Uint8Array | undefined {
  if (type === Type.A) return IPV4;
  if (type === Type.AAAA) return IPV6;
  if (type !== Type.TXT || !/^\d+$/.test(label)) return undefined;
  return filler(Math.max(1, Math.min(Number(label), MAX_SIZE) - frameSize - POINTER_SIZE - RDATA_AT));
}

/** Character strings that take `size` bytes in all. */
function filler(size: number): Uint8Array {
  const strings = Buffer.alloc(size, 'x');
  for (let at = 0; at < size; at += 1 + MAX_STRING) strings[at] = Math.min(MAX_STRING, size - at - 1);
  return strings;
}

function record(owner: readonly number[], type: number, rdata: Uint8Array): Uint8Array {
  const fields = [type, CLASS_IN, 0, TTL, rdata.length].flatMap((word) => [word >> 8, word & 0xff]);
  return Buffer.concat([Buffer.from([...owner, ...fields]), rdata]);
}
