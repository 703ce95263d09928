/** Messages built byte by byte, so that tests can build broken ones, and read by dns-packet. Nothing here uses src/. */
import type { Readable } from 'node:stream';
import packet from 'dns-packet';

/** Bytes, a list of bytes, or text as Latin-1. */
export type Part = Uint8Array | readonly number[] | string;
/** A dotted name, or a name in wire form. */
export type Name = string | Uint8Array;

export const TYPE = {
  A: 1,
  NS: 2,
  CNAME: 5,
  SOA: 6,
  PTR: 12,
  MX: 15,
  TXT: 16,
  SIG: 24,
  AAAA: 28,
  SRV: 33,
  OPT: 41,
  RRSIG: 46,
  TSIG: 250,
  IXFR: 251,
  AXFR: 252,
  ANY: 255,
};
export const FLAG = { QR: 0x8000, AA: 0x400, TC: 0x200, RD: 0x100, RA: 0x80, Z: 0x40, AD: 0x20, CD: 0x10 };
export const RCODE = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  BADVERS: 16,
  BADCOOKIE: 23,
};
export const OPTION = { NSID: 3, SUBNET: 8, COOKIE: 10, KEEPALIVE: 11, PADDING: 12, EDE: 15 };
/** The HTTP header of a message. */
export const DNS_MESSAGE = { 'content-type': 'application/dns-message' };

export function bytes(...parts: Part[]): Buffer {
  return Buffer.concat(
    parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : Buffer.from(part))),
  );
}

export const hex = (text: string): Buffer => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const u16 = (value: number): Buffer => bytes([value >> 8, value]);
export const u32 = (value: number): Buffer => bytes(u16(value >>> 16), u16(value));

/** `\[xd074/14]`, the example of RFC 2673. A whole name is `bytes(BINARY_LABEL, name('example'))`. */
export const BINARY_LABEL = hex('41 0e d074');

/** Plain labels without the root, for a pointer or more labels to follow. */
export function labels(text: string): Buffer {
  const parts = text.split('.').filter((label) => label !== '');
  return bytes(...parts.flatMap((label) => [[label.length], label]));
}

export const name = (text: Name): Buffer => (typeof text === 'string' ? bytes(labels(text), [0]) : bytes(text));
export const pointer = (target: number): Buffer => u16(0xc000 | target);
/** A pointer to the question's name. */
export const QNAME = pointer(12);

export function question(owner: Name = 'www.example', type = TYPE.A, klass = 1): Buffer {
  return bytes(name(owner), u16(type), u16(klass));
}

export function record(owner: Name, type: number, rdata: Part, { ttl = 300, klass = 1 } = {}): Buffer {
  return bytes(name(owner), u16(type), u16(klass), u32(ttl), u16(rdata.length), rdata);
}

/** An A record, by default for the question's name. */
export function address(ip = '192.0.2.1', { owner = QNAME as Name, ttl = 300 } = {}): Buffer {
  return record(owner, TYPE.A, ip.split('.').map(Number), { ttl });
}

/** A TXT record for the question's name that takes exactly `size` bytes, 13 or more. */
export function filler(size: number, ttl = 300): Buffer {
  const rdata = Buffer.alloc(size - 12, 'x');
  for (let at = 0; at < rdata.length; at += 256) rdata[at] = Math.min(255, rdata.length - at - 1);
  return record(QNAME, TYPE.TXT, rdata, { ttl });
}

export function soa(zone: Name = 'example', { serial = 1, ttl = 300, minimum = 60 } = {}): Buffer {
  const numbers = [serial, 3600, 600, 86400, minimum].map(u32);
  return record(zone, TYPE.SOA, bytes(name('ns.example'), name('admin.example'), ...numbers), { ttl });
}

export function option(code: number, data: Part = []): Buffer {
  return bytes(u16(code), u16(data.length), data);
}

export interface OptFields {
  size?: number;
  version?: number;
  dnssecOk?: boolean;
  /** The flags beside DO. */
  flags?: number;
  /** All 12 bits, of which the OPT takes the upper 8. */
  rcode?: number;
  options?: Part[];
  owner?: Name;
}

export function opt(fields: OptFields = {}): Buffer {
  const { size = 1232, version = 0, dnssecOk = false, flags = 0, rcode = 0, options = [], owner = '.' } = fields;
  const ttl = ((rcode >> 4) << 24) | (version << 16) | (dnssecOk ? 0x8000 : 0) | flags;
  return record(owner, TYPE.OPT, bytes(...options), { ttl, klass: size });
}

export interface MessageFields {
  id?: number;
  flags?: number;
  opcode?: number;
  /** The header takes the lower 4 bits. Give `opt` the same number for the rest. */
  rcode?: number;
  questions?: Part[];
  answers?: Part[];
  authorities?: Part[];
  additionals?: Part[];
  /** The four counts, where they are to differ from the truth. */
  counts?: number[];
  trailing?: Part;
}

export function message(fields: MessageFields = {}): Buffer {
  const { id = 0x1234, flags = 0, opcode = 0, rcode = 0, trailing = [] } = fields;
  const sections = [fields.questions, fields.answers, fields.authorities, fields.additionals].map((list) => list ?? []);
  const counts = fields.counts ?? sections.map((section) => section.length);
  return bytes(u16(id), u16(flags | (opcode << 11) | (rcode & 15)), ...counts.map(u16), ...sections.flat(), trailing);
}

export interface QueryFields extends MessageFields {
  type?: number;
  /** Appends an OPT. `{}` gives the usual one. */
  edns?: OptFields;
}

/** A query with RD, and without an OPT unless `edns` is given. */
export function query(owner: Name = 'www.example', { type, edns, ...fields }: QueryFields = {}): Buffer {
  const additionals = [...(fields.additionals ?? []), ...(edns ? [opt(edns)] : [])];
  return message({ flags: FLAG.RD, questions: [question(owner, type)], ...fields, additionals });
}

/** The first question of a message, in which it is made of plain labels. */
export function questionOf(source: Uint8Array): Buffer {
  let at = 12;
  while (source[at]! > 0) at += source[at]! + 1;
  return bytes(source.subarray(12, at + 5));
}

/** A reply with the ID, opcode, RD and question of `asked`. `flags` are set besides QR and RA. */
export function reply(asked: Uint8Array, { edns, flags = 0, ...fields }: Omit<QueryFields, 'type'> = {}): Buffer {
  const header = bytes(asked.subarray(0, 12));
  return message({
    id: header.readUInt16BE(0),
    flags: FLAG.QR | FLAG.RA | (header.readUInt16BE(2) & (0x7800 | FLAG.RD)) | flags,
    questions: header.readUInt16BE(4) > 0 ? [questionOf(asked)] : [],
    ...fields,
    additionals: [...(fields.additionals ?? []), ...(edns ? [opt({ rcode: fields.rcode, ...edns })] : [])],
  });
}

/** A reply with one address. */
export const answer = (asked: Uint8Array): Buffer => reply(asked, { answers: [address()] });

export const withId = (source: Uint8Array, id: number): Buffer => bytes(u16(id), source.subarray(2));

/** With the length in front, as on a stream. */
export const frame = (source: Uint8Array): Buffer => bytes(u16(source.length), source);

/** The whole messages at the start of a stream's bytes. */
export function unframe(stream: Uint8Array): Buffer[] {
  const messages = [];
  for (let rest = bytes(stream); rest.length >= 2 && rest.length >= 2 + rest.readUInt16BE(0);) {
    messages.push(rest.subarray(2, 2 + rest.readUInt16BE(0)));
    rest = rest.subarray(2 + rest.readUInt16BE(0));
  }
  return messages;
}

/** Calls `onMessage` with each whole message that arrives on a stream. */
export function onFrames(stream: Readable, onMessage: (message: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  stream.on('data', (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 2 && rest.length >= 2 + rest.readUInt16BE()) {
      const message = rest.subarray(2, 2 + rest.readUInt16BE());
      rest = rest.subarray(2 + message.length);
      onMessage(message);
    }
  });
}

/** What dns-packet makes of a message, with the OPT set apart, `rcode` as all 12 bits, and `flags` as all 16. */
export function read(source: Uint8Array) {
  const buffer = bytes(source);
  const { questions = [], answers = [], authorities = [], additionals = [] } = packet.decode(buffer);
  const flags = buffer.readUInt16BE(2);
  const opts = additionals.filter((entry) => entry.type === 'OPT');
  const edns = opts[0] && readOpt(opts[0]);
  return {
    id: buffer.readUInt16BE(0),
    flags,
    opcode: (flags >> 11) & 15,
    truncated: (flags & FLAG.TC) !== 0,
    rcode: ((opts[0]?.extendedRcode ?? 0) << 4) | (flags & 15),
    questions,
    answers,
    authorities,
    additionals: additionals.filter((entry) => entry.type !== 'OPT'),
    optCount: opts.length,
    edns,
  };
}

function readOpt(entry: packet.OptAnswer) {
  const options = entry.options.map(({ code, data }) => ({ code: code as number, data: data ?? Buffer.alloc(0) }));
  return {
    size: entry.udpPayloadSize,
    version: entry.ednsVersion,
    dnssecOk: entry.flag_do,
    flags: entry.flags & 0x7fff,
    options,
    /** The Extended DNS Errors. */
    errors: options
      .filter(({ code }) => code === OPTION.EDE)
      .map(({ data }) => ({ code: data.readUInt16BE(0), text: data.toString('utf8', 2) })),
  };
}
