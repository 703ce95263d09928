/** Makes a reply smaller, and truncates it only if nothing else helps (RFC 2181 §9). */
import { readU16, writeU16 } from '../wire/bytes.js';
import { compress, type RecordFilter } from '../wire/compress.js';
import { FLAGS_AT, RCODE_BITS, Rcode, TC } from '../wire/header.js';
import { skipName } from '../wire/name.js';
import { RDATA_AT, SECTIONS, Section, Type, recordEnd } from '../wire/record.js';

export interface Room {
  /** For the header, the question and the records. */
  readonly size: number;
  /** How much of that to keep free, if leaving out optional records can do it. */
  readonly spare: number;
  /** A truncated reply keeps the whole answer records that fit. */
  readonly keepsAnswers: boolean;
}

const EVERY_RECORD: RecordFilter = () => true;
const NO_ADDITIONAL: RecordFilter = (section) => section !== Section.ADDITIONAL;
const ANSWERS_ONLY: RecordFilter = (section) => section === Section.ANSWER;

/** Rewrites `reply`, which has no OPT yet, to fit. Returns its new length. */
export function fit(reply: Uint8Array, questionEnd: number, room: Room): number {
  const withoutNameServers: RecordFilter = (section, fields) =>
    section === Section.ANSWER || (section === Section.AUTHORITY && !isAboutNameServers(reply, fields));
  // A referral is useless without its glue (RFC 9471 §3).
  const filters = isReferral(reply, questionEnd) ? [EVERY_RECORD] : [EVERY_RECORD, NO_ADDITIONAL, withoutNameServers];
  for (const keep of filters) {
    const { bytes, cutIn } = compress(reply, { keep, limit: room.size, anyCase: true });
    if (cutIn === Section.ANSWER) break;
    if (cutIn !== undefined || (bytes.length > room.size - room.spare && keep !== filters.at(-1))) continue;
    reply.set(bytes);
    return bytes.length;
  }
  return truncate(reply, questionEnd, room);
}

export function truncate(reply: Uint8Array, questionEnd: number, { size, keepsAnswers }: Room): number {
  writeU16(reply, FLAGS_AT, readU16(reply, FLAGS_AT) | TC);
  if (!keepsAnswers) {
    for (const section of SECTIONS) writeU16(reply, section, 0);
    return questionEnd;
  }
  const { bytes } = compress(reply, { keep: ANSWERS_ONLY, limit: size, anyCase: true });
  reply.set(bytes);
  return bytes.length;
}

/** An NS record, or its signature. The rest of the authority section is an SOA or a proof, which a client needs. */
function isAboutNameServers(bytes: Uint8Array, fields: number): boolean {
  const type = readU16(bytes, fields);
  return type === Type.NS || (type === Type.RRSIG && readU16(bytes, fields + RDATA_AT) === Type.NS);
}

function isReferral(reply: Uint8Array, questionEnd: number): boolean {
  if ((readU16(reply, FLAGS_AT) & RCODE_BITS) !== Rcode.NOERROR || readU16(reply, Section.ANSWER) > 0) return false;
  let hasNs = false;
  for (let at = questionEnd, left = readU16(reply, Section.AUTHORITY); left > 0; left--) {
    const fields = skipName(reply, at);
    if (readU16(reply, fields) === Type.SOA) return false;
    hasNs ||= readU16(reply, fields) === Type.NS;
    at = recordEnd(reply, fields);
  }
  return hasNs;
}
