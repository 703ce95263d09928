/** Messages built to waste time, at any size. Each is a query, and a reply once QR is set. */
import {
  BINARY_LABEL,
  OPTION,
  QNAME,
  TYPE,
  address,
  bytes,
  filler,
  labels,
  opt,
  option,
  pointer,
  query,
  question,
  record,
  u16,
  type QueryFields,
} from '../../test/support/messages.js';
import { numberedName } from './corpus.js';

const NAME = numberedName(0);
export const RECORDS_START = query(NAME).length;
/** Where the first record's RDATA starts, if a pointer owns it. */
const FIRST_RDATA = RECORDS_START + 12;
const MAX_TARGET = 0x3fff;
const [OPAQUE, HIP] = [65280, 55];
/** What comes before a HIP record's names, with an empty tag and key. */
const HIP_FIELDS = Buffer.alloc(4);
const LONG_LABELS = labels('a.'.repeat(118));

function fill(room: number, part: Buffer): Buffer[] {
  return new Array<Buffer>(Math.floor(room / part.length)).fill(part);
}

/** A record of pointers that each lead to the one before, as far as pointers reach, and a pointer to the last. */
function chain(room: number, type = OPAQUE, fields: Buffer = Buffer.alloc(0)): [Buffer, Buffer] {
  const first = FIRST_RDATA + fields.length;
  const links = Math.floor(Math.min(room / 2, MAX_TARGET - first) / 2);
  const pointers = Array.from({ length: links }, (_, i) => (i === 0 ? QNAME : pointer(first + 2 * (i - 1))));
  return [record(QNAME, type, bytes(fields, ...pointers)), pointer(first + 2 * (links - 1))];
}

/** HIP holds any number of names, so a name can take as little as its two bytes. */
function manyNames(room: number, name: Buffer): Buffer {
  return record(QNAME, HIP, bytes(HIP_FIELDS, ...fill(room - 16, name)));
}

const LAYOUTS: Record<string, (room: number) => QueryFields> = {
  'one long record': (room) => ({ answers: [filler(room)] }),
  'thousands of records': (room) => ({ answers: fill(room, record('.', OPAQUE, [])) }),
  'thousands of questions': (room) => ({ opcode: 2, questions: [question(NAME), ...fill(room, question(QNAME))] }),
  'thousands of OPTs': (room) => ({ additionals: fill(room, opt()) }),
  'thousands of options': (room) => ({ edns: { options: fill(room - 11, option(65001)) } }),
  'thousands of extended errors': (room) => ({ edns: { options: fill(room - 11, option(OPTION.EDE, u16(0))) } }),
  'thousands of binary labels': (room) => ({
    answers: [address(undefined, { owner: bytes(...fill(room - 15, BINARY_LABEL), [0]) })],
  }),
  'OPT first, so that every name moves': (room) => ({
    additionals: [opt(), ...fill(room - 11, record(QNAME, TYPE.NS, QNAME))],
  }),
  'owners at the end of a pointer chain': (room) => {
    const [links, last] = chain(room);
    return { answers: [links, ...fill(room - links.length, record(last, OPAQUE, []))] };
  },
  'addresses at the end of a chain of names': (room) => {
    const [links, last] = chain(room, HIP, HIP_FIELDS);
    return { answers: [links, ...fill(room - links.length, address(undefined, { owner: last }))] };
  },
  'two-byte names at the end of a pointer chain': (room) => {
    const [links, last] = chain(room);
    return { answers: [links, manyNames(room - links.length, last)] };
  },
  'pointers to a long name that is written out each time': (room) => {
    // Beyond the reach of pointers, a name that is moved cannot be pointed to.
    const first = record(QNAME, OPAQUE, bytes(LONG_LABELS, QNAME, Buffer.alloc(Math.min(room / 2, MAX_TARGET))));
    return { answers: [first, manyNames(room - first.length, pointer(FIRST_RDATA))] };
  },
};

/** Each fills `size` bytes, the last few with trailing bytes. */
export function worstMessages(size: number): Map<string, Buffer> {
  const layouts = Object.entries(LAYOUTS);
  return new Map(
    layouts.map(([name, layout]) => [name, Buffer.concat([query(NAME, layout(size - RECORDS_START))], size)]),
  );
}
