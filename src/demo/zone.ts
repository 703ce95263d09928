/**
 * The made-up names that every demo resolver serves. Only the first label counts: `missing` does not exist, `broken`
 * fails, and a number has a TXT record that makes the reply that many bytes long. All others have an address.
 */
import packet, { type Answer } from 'dns-packet';
import { HEADER_SIZE, Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { POINTER, POINTER_SIZE } from '../wire/name.js';
import { RDATA_AT, Type } from '../wire/record.js';

const TTL = 30;
const MAX_SIZE = 65_000;
const MAX_STRING = 255;
const TIMERS = { refresh: TTL, retry: TTL, expire: TTL, minimum: TTL };
const SOA = recordOfRoot({ type: 'SOA', data: { mname: '.', rname: '.', serial: 1, ...TIMERS } });

type RecordData = Pick<Extract<Answer, { data: unknown }>, 'type' | 'data'>;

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
  const data = dataFor(query.qtype, label, frameSize);
  if (data === undefined) return { rcode: Rcode.NOERROR, authority: SOA };
  // dns-packet does not compress, so a pointer to the question takes the place of the root.
  const answer = Buffer.concat([Uint8Array.of(POINTER, HEADER_SIZE), recordOfRoot(data).subarray(1)]);
  return { rcode: Rcode.NOERROR, answer };
}

function dataFor(type: number, label: string, frameSize: number): RecordData | undefined {
  if (type === Type.A) return { type: 'A', data: '192.0.2.1' };
  if (type === Type.AAAA) return { type: 'AAAA', data: '2001:db8::1' };
  if (type !== Type.TXT || !/^\d+$/.test(label)) return undefined;
  const size = Math.min(Number(label), MAX_SIZE) - frameSize - POINTER_SIZE - RDATA_AT;
  return { type: 'TXT', data: filler(Math.max(1, size)) };
}

/** Character strings that take `size` bytes in all, with their lengths. */
function filler(size: number): string[] {
  const strings = [];
  for (let left = size; left > 0; left -= 1 + MAX_STRING) strings.push('x'.repeat(Math.min(MAX_STRING, left - 1)));
  return strings;
}

function recordOfRoot(data: RecordData): Uint8Array {
  return packet.encode({ answers: [{ name: '.', ttl: TTL, ...data } as Answer] }).subarray(HEADER_SIZE);
}
