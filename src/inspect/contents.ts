/** What a message holds, as far as it can be read. */
import { readU16 } from '../wire/bytes.js';
import { AA, AD, ANCOUNT_AT, ARCOUNT_AT, CD, HEADER_SIZE, NSCOUNT_AT, QR, RA, RD, TC, Z } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { DO } from '../wire/opt.js';
import { Type } from '../wire/record.js';
import { Cursor, attempt } from './cursor.js';
import { className, opcodeName, statusName, typeName } from '../wire/mnemonics.js';
import { readOption, type OptionReport } from './option-text.js';
import { rdataText } from './rdata-text.js';

export const RECORD_SECTIONS = ['answer', 'authority', 'additional'] as const;
export type RecordSection = (typeof RECORD_SECTIONS)[number];

export interface QuestionEntry {
  readonly name: string;
  readonly class: string;
  readonly type: string;
}

export interface ResourceRecord extends QuestionEntry {
  readonly ttl: number;
  readonly data: string;
}

export interface Opt {
  readonly offset: number;
  readonly section: RecordSection;
  readonly owner: string;
  readonly version: number;
  readonly udpSize: number;
  readonly dnssecOk: boolean;
  /** The flags beside DO. */
  readonly otherFlags: number;
  readonly options: OptionReport[];
  /** The offset of an option that does not fit in the record. */
  readonly overrunAt?: number;
}

export interface Contents extends Record<RecordSection, ResourceRecord[]> {
  readonly id: number;
  readonly opcode: string;
  readonly status: string;
  readonly flags: string[];
  /** As the header gives them. */
  readonly counts: Record<'question' | RecordSection, number>;
  readonly question: QuestionEntry[];
  /** Every OPT, of which a well-formed message has at most one. */
  readonly edns: Opt[];
  readonly trailingBytes: number;
}

const FLAGS = { qr: QR, aa: AA, tc: TC, rd: RD, ra: RA, z: Z, ad: AD, cd: CD };

export function contentsOf(message: Message): Contents {
  const { bytes } = message;
  const contents: Contents = {
    id: message.id,
    opcode: opcodeName(message.opcode),
    status: statusName(message.rcode),
    flags: Object.entries(FLAGS).flatMap(([name, bit]) => ((message.flags & bit) === 0 ? [] : name)),
    counts: {
      question: message.questionCount,
      answer: readU16(bytes, ANCOUNT_AT),
      authority: readU16(bytes, NSCOUNT_AT),
      additional: readU16(bytes, ARCOUNT_AT),
    },
    question: [],
    answer: [],
    authority: [],
    additional: [],
    edns: [],
    trailingBytes: message.end === 0 ? 0 : bytes.length - message.end,
  };
  const cursor = new Cursor(bytes, HEADER_SIZE);
  attempt(() => {
    for (let i = 0; i < contents.counts.question; i++) contents.question.push(readQuestion(cursor));
    for (const section of RECORD_SECTIONS) {
      for (let i = 0; i < contents.counts[section]; i++) addRecord(contents, section, cursor);
    }
  });
  return contents;
}

function readQuestion(cursor: Cursor): QuestionEntry {
  return { name: cursor.name(), type: typeName(cursor.u16()), class: className(cursor.u16()) };
}

function addRecord(contents: Contents, section: RecordSection, cursor: Cursor): void {
  const offset = cursor.at;
  const name = cursor.name();
  const code = cursor.u16();
  if (code === Type.OPT) {
    contents.edns.push({ offset, section, owner: name, ...readOptFields(cursor) });
    return;
  }
  const type = typeName(code);
  const fields = { name, type, class: className(cursor.u16()), ttl: cursor.u32() };
  contents[section].push({ ...fields, data: rdataText(type, cursor.part(cursor.u16())) });
}

function readOptFields(cursor: Cursor): Omit<Opt, 'offset' | 'section' | 'owner'> {
  const udpSize = cursor.u16();
  // The byte before the version is part of the status.
  const version = cursor.u16() & 0xff;
  const flags = cursor.u16();
  const rdata = cursor.part(cursor.u16());
  const opt = { version, udpSize, dnssecOk: (flags & DO) !== 0, otherFlags: flags & ~DO };
  const options = [];
  while (rdata.left > 0) {
    const overrunAt = rdata.at;
    const option = attempt(() => readOption(rdata));
    if (!option) return { ...opt, options, overrunAt };
    options.push(option);
  }
  return { ...opt, options };
}
