/** Models of stub resolvers: what each sends, which replies it takes, and what it makes of them. */
import { randomInt } from 'node:crypto';
import { FLAG, RCODE, TYPE, query, questionOf, type OptFields } from '../support/messages.js';
import type { Transport } from './server.js';

/** Sends a query, and resolves to the first reply that `accepts` takes. Undefined if none comes in time. */
export type Channel = (
  message: Buffer,
  transport: Transport,
  accepts: (reply: Buffer) => boolean,
) => Promise<Buffer | undefined>;

export interface Stub {
  readonly edns?: OptFields;
  readonly flags?: number;
  /** It reads no more of a datagram. */
  readonly buffer: number;
  readonly tcp: 'never' | 'after TC' | 'after TC or a full buffer' | 'always';
  /** It matches replies by ID alone, takes any NOERROR, and keeps the addresses before a record that it cannot read. */
  readonly lenient?: boolean;
  readonly tries: number;
  /** For all tries together, in milliseconds. */
  readonly patience: number;
}

const GLIBC: Stub = { buffer: 65_535, tcp: 'after TC', tries: 2, patience: 10_000 };
const MUSL: Stub = { buffer: 512, tcp: 'never', lenient: true, tries: 3, patience: 5000 };

export const STUBS: Record<string, Stub> = {
  glibc: GLIBC,
  'glibc with edns0 and trust-ad': { ...GLIBC, edns: { size: 1200 }, flags: FLAG.AD },
  'glibc with use-vc': { ...GLIBC, tcp: 'always', tries: 1 },
  'musl 1.2.3': MUSL,
  'musl 1.2.5': { ...MUSL, buffer: 4800, tcp: 'after TC or a full buffer' },
  Go: { ...GLIBC, edns: { size: 1232 }, buffer: 1232 },
};

/** Addresses, or none for a name without that type. */
export type Result = Buffer[] | 'no such name' | 'failure';

export async function lookUp(stub: Stub, channel: Channel, host: string, type: number): Promise<Result> {
  const asked = query(host, { id: randomInt(0x10000), type, edns: stub.edns, flags: FLAG.RD | (stub.flags ?? 0) });
  for (let tries = 0; tries < stub.tries; tries++) {
    const reply = await exchange(stub, channel, asked);
    if (reply === undefined) continue;
    const rcode = reply[3]! & 15;
    if (rcode === RCODE.NXDOMAIN) return 'no such name';
    if (rcode === RCODE.NOERROR && (stub.lenient || !isLame(reply))) return addressesIn(reply, type, stub);
    if (rcode === RCODE.FORMERR) break;
  }
  return 'failure';
}

async function exchange(stub: Stub, channel: Channel, asked: Buffer): Promise<Buffer | undefined> {
  const folded = (message: Buffer): string => questionOf(message).toString('latin1').toLowerCase();
  const accepts = (reply: Buffer): boolean =>
    reply.readUInt16BE() === asked.readUInt16BE() && (stub.lenient || folded(reply) === folded(asked));
  if (stub.tcp !== 'always') {
    const reply = await channel(asked, 'udp', accepts);
    if (reply === undefined) return undefined;
    const overflows = stub.tcp === 'after TC or a full buffer' && reply.length > stub.buffer;
    const isCut = (reply.readUInt16BE(2) & FLAG.TC) !== 0 || overflows;
    if (!isCut || stub.tcp === 'never') return reply.subarray(0, stub.buffer);
  }
  return channel(asked, 'tcp', accepts);
}

function isLame(reply: Buffer): boolean {
  const isEmpty = reply.readUInt16BE(6) === 0 && reply.readUInt16BE(10) === 0;
  return isEmpty && (reply.readUInt16BE(2) & (FLAG.AA | FLAG.RA)) === 0;
}

/** Only the answer section is read. */
function addressesIn(reply: Buffer, type: number, { lenient }: Stub): Result {
  const found: Buffer[] = [];
  let at = reply.readUInt16BE(4) > 0 ? skipName(reply, 12) + 4 : 12;
  for (let left = reply.readUInt16BE(6); left > 0; left--) {
    const fields = skipName(reply, at);
    at = fields + 10 <= reply.length ? fields + 10 + reply.readUInt16BE(fields + 8) : Infinity;
    if (at > reply.length) return lenient && found.length > 0 ? found : 'failure';
    const data = reply.subarray(fields + 10, at);
    if (reply.readUInt16BE(fields) === type && data.length === (type === TYPE.A ? 4 : 16)) found.push(data);
  }
  return found;
}

function skipName(reply: Buffer, start: number): number {
  let at = start;
  while (reply[at]! > 0 && reply[at]! < 0xc0) at += reply[at]! + 1;
  return at + (reply[at] === 0 ? 1 : 2);
}
