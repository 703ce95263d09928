/** The truth that every upstream serves. A name's first label says what it has, so no upstream needs a zone file. */
import { QNAME, RCODE, TYPE, bytes, name, pointer, questionOf, record, soa } from '../support/messages.js';

export interface Subject {
  readonly type: 'A' | 'AAAA';
  /** 0 is a name without that type, and -1 a name that does not exist. */
  readonly addresses: number;
  /** The CNAME records that lead to them. */
  readonly aliases: number;
}

const IPV6_PREFIX = [0x20, 1, 0x0d, 0xb8, ...Buffer.alloc(11)];

export const ZONE = 'some-namespace.svc.example';

/** `serial` tells apart names that have the same records. */
export function nameOf({ addresses, aliases }: Subject, serial: number, zone: string): string {
  return `Host${serial}_${aliases}_${addresses}.${zone}`;
}

export function addressData(type: number, index: number): Buffer {
  return Buffer.from([...(type === TYPE.A ? [198, 51, 100] : IPV6_PREFIX), index]);
}

export interface Style {
  compressed: boolean;
  ttlOf: (index: number) => number;
}

/** Any other name, such as that of a probe, does not exist. */
export function recordsFor(query: Buffer, { compressed, ttlOf }: Style) {
  const question = questionOf(query);
  const type = question.readUInt16BE(question.length - 4);
  const [, aliases = 0, addresses = -1] = /^.host\d+_(\d)_(-?\d+)/is.exec(firstLabel(question))?.map(Number) ?? [];
  const answers: Buffer[] = [];
  let owner = compressed ? QNAME : question.subarray(0, -4);
  for (let i = 0; i < aliases; i++) {
    const target = name(`edge-${i}.a-content-network.example`);
    answers.push(record(owner, TYPE.CNAME, target, { ttl: ttlOf(i) }));
    owner = compressed ? pointer(12 + question.length + bytes(...answers).length - target.length) : target;
  }
  // Copies of one record, since building each anew would take most of the test's time.
  const model = record(owner, type, addressData(type, 0));
  for (let i = 0; i < addresses; i++) {
    const copy = Buffer.from(model);
    copy.writeUInt32BE(ttlOf(i), owner.length + 4);
    copy[copy.length - 1] = i;
    answers.push(copy);
  }
  return { rcode: addresses < 0 ? RCODE.NXDOMAIN : RCODE.NOERROR, answers, authorities: addresses > 0 ? [] : [soa()] };
}

const firstLabel = (question: Buffer): string => question.toString('latin1', 0, question[0]! + 1);
