/** Builds queries, also those that break the rules on purpose. */
import { randomInt } from 'node:crypto';
import { writeU16 } from '../wire/bytes.js';
import { ARCOUNT_AT, FLAGS_AT, HEADER_SIZE, ID_AT, MIN_UDP_SIZE, QDCOUNT_AT, RD } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { EDNS_FLAGS_AT, OPT_SIZE, VERSION_AT, writeOpt } from '../wire/opt.js';
import { CLASS_IN, QUESTION_FIELDS_SIZE } from '../wire/record.js';
import { walk } from '../wire/walk.js';

export interface NameAndType {
  /** In wire form. */
  readonly name: Uint8Array;
  readonly type: number;
}

interface Edns {
  /** 512 unless given, so that a path which loses large replies cannot spoil a test of something else. */
  readonly size?: number;
  readonly version?: number;
  readonly flags?: number;
  readonly options?: readonly Uint8Array[];
}

/** How a query differs from a plain, recursive one without an OPT. */
export interface QueryForm {
  readonly flags?: number;
  readonly type?: number;
  readonly headerOnly?: boolean;
  readonly edns?: Edns;
}

export function encodeQuery(question: NameAndType, form: QueryForm): Message {
  const { flags = RD, type = question.type, headerOnly = false, edns } = form;
  const header = new Uint8Array(HEADER_SIZE);
  writeU16(header, ID_AT, randomInt(0x10000));
  writeU16(header, FLAGS_AT, flags);
  if (headerOnly) return walk(header);

  writeU16(header, QDCOUNT_AT, 1);
  writeU16(header, ARCOUNT_AT, edns ? 1 : 0);
  const fields = new Uint8Array(QUESTION_FIELDS_SIZE);
  writeU16(fields, writeU16(fields, 0, type), CLASS_IN);
  return walk(Buffer.concat([header, question.name, fields, ...(edns ? [encodeOpt(edns)] : [])]));
}

function encodeOpt({ size = MIN_UDP_SIZE, version = 0, flags = 0, options = [] }: Edns): Uint8Array {
  const opt = Buffer.concat([new Uint8Array(OPT_SIZE), ...options]);
  writeOpt(opt, 0, size, 0, false, opt.length - OPT_SIZE);
  const fields = opt.subarray(1);
  fields[VERSION_AT] = version;
  writeU16(fields, EDNS_FLAGS_AT, flags);
  return opt;
}
