/** The cache's entries, for an operator to read. */
import { Endpoint } from '../../net/endpoint.js';
import { writeRange, writeU16 } from '../../wire/bytes.js';
import {
  ANCOUNT_AT,
  ARCOUNT_AT,
  CD,
  FLAGS_AT,
  HEADER_SIZE,
  NSCOUNT_AT,
  QDCOUNT_AT,
  QR,
  RCODE_BITS,
  RD,
} from '../../wire/header.js';
import { Family, type Subnet } from '../../wire/options/client-subnet.js';
import { ageTtls } from '../../wire/ttl.js';
import { DNSSEC_OK } from '../question.js';
import type { Entry } from './entry.js';
import type { StoredKey } from './key.js';

/** Plain data, so that a worker can send it. */
export interface ListedEntry {
  /** A whole reply without an OPT, with its TTLs counted down. It has the RD and CD of the queries that it is for. */
  readonly bytes: Uint8Array;
  /** All 12 bits. */
  readonly rcode: number;
  readonly state: 'fresh' | 'stale' | 'failure';
  /** Seconds until it expires, or less than 1 if it has. */
  readonly expiresIn: number;
  /** The name of the route that is answered from it. */
  readonly route: string;
  readonly dnssecOk: boolean;
  /** Set if it serves only these clients. In CIDR form. */
  readonly subnet: string | undefined;
  /** Set if it serves only this client. */
  readonly client: string | undefined;
}

export function listEntry(key: StoredKey, entry: Entry, isFailure: boolean, route: string): ListedEntry {
  const { question, subnet, flags } = key;
  const { records, rcode } = entry;
  const bytes = new Uint8Array(HEADER_SIZE + question.length + records.length);
  writeU16(bytes, FLAGS_AT, QR | entry.flags | (flags & (RD | CD)) | (rcode & RCODE_BITS));
  writeU16(bytes, QDCOUNT_AT, 1);
  writeU16(bytes, ANCOUNT_AT, entry.answerCount);
  writeU16(bytes, NSCOUNT_AT, entry.authorityCount);
  writeU16(bytes, ARCOUNT_AT, entry.additionalCount);
  const start = writeRange(bytes, HEADER_SIZE, question, 0, question.length);
  bytes.set(records, start);
  ageTtls(bytes, start, bytes.length, entry.age, 0);
  return {
    bytes,
    rcode,
    state: isFailure ? 'failure' : entry.stale ? 'stale' : 'fresh',
    expiresIn: entry.ttl - entry.age,
    route,
    dnssecOk: (flags & DNSSEC_OK) !== 0,
    subnet: subnet && subnetText(subnet),
    client: key.client?.host,
  };
}

function subnetText({ family, prefix, address }: Subnet): string {
  const whole = new Uint8Array(family === Family.IPV4 ? 4 : 16);
  whole.set(address);
  return `${Endpoint.fromBytes(whole, 0).host}/${prefix}`;
}
