import { readU16, sameRange } from './bytes.js';
import {
  FLAGS_AT,
  HEADER_SIZE,
  ID_AT,
  MIN_UDP_SIZE,
  OPCODE_BITS,
  OPCODE_SHIFT,
  Opcode,
  QDCOUNT_AT,
  RCODE_BITS,
  TC,
} from './header.js';
import { isInZone, sameName } from './name.js';
import { EXTENDED_RCODE_AT, NO_OPTION, OPTION_HEADER_SIZE, optionEnd, optionFits } from './opt.js';
import { QUESTION_FIELDS_SIZE, RDATA_AT, Type } from './record.js';

export type FaultKind = 'binary_label' | 'label_type' | 'cut_short' | 'name_too_long' | 'bad_pointer';

export interface Fault {
  readonly kind: FaultKind;
  /** The offending byte. */
  readonly at: number;
  /** The start of the name or record that holds it. */
  readonly within: number;
}

export function isLabelFault(fault: Fault | undefined): boolean {
  return fault?.kind === 'binary_label' || fault?.kind === 'label_type';
}

/** A message's bytes, and the offsets that the walk found in them. An offset of 0 means "none". */
export class Message {
  /** As it arrived. The ID in `bytes` is overwritten when they are sent on. */
  readonly id: number;
  readonly flags: number;
  readonly questionCount: number;

  /** The end of the first question, if it is well formed. Its name follows the header and has no pointer. */
  questionEnd = 0;
  qtype = 0;
  /** Where the answer section starts. */
  recordsStart = 0;
  additionalStart = 0;
  /** The end of the last record. What follows is trailing bytes. */
  end = 0;

  /** OPT records seen, whole or not. */
  optCount = 0;
  /** The first whole OPT: its owner name, its fixed fields and its end. */
  optStart = 0;
  optFields = 0;
  optEnd = 0;
  /** What that OPT says. The size is as written. */
  advertisedSize = 0;
  ednsVersion = 0;
  dnssecOk = false;

  /** It ends in a TSIG or SIG(0), which covers the ID. */
  signed = false;
  /** Anywhere, though only the end is right. */
  hasTsig = false;
  /** A pointer leads to another pointer, or into bytes that are no name. The names must be rewritten before any edit. */
  hasStrayPointer = false;
  /** A forbidden label if there is one, otherwise the first fault. */
  fault: Fault | undefined = undefined;

  /** `bytes` holds at least a header. */
  constructor(public bytes: Uint8Array) {
    this.id = readU16(bytes, ID_AT);
    this.flags = readU16(bytes, FLAGS_AT);
    this.questionCount = readU16(bytes, QDCOUNT_AT);
  }

  get opcode(): number {
    return (this.flags & OPCODE_BITS) >> OPCODE_SHIFT;
  }

  get truncated(): boolean {
    return (this.flags & TC) !== 0;
  }

  /** All 12 bits. */
  get rcode(): number {
    const upper = this.optFields === 0 ? 0 : this.bytes[this.optFields + EXTENDED_RCODE_AT]!;
    return (upper << 4) | (this.flags & RCODE_BITS);
  }

  /** The end of the first question's name. */
  get qnameEnd(): number {
    return this.questionEnd - QUESTION_FIELDS_SIZE;
  }

  /** The question's type is AXFR or IXFR, whatever the opcode. */
  get asksForTransfer(): boolean {
    const { qtype } = this;
    return qtype === Type.AXFR || qtype === Type.IXFR;
  }

  get isTransfer(): boolean {
    return this.asksForTransfer && this.opcode === Opcode.QUERY;
  }

  get hasOpt(): boolean {
    return this.optCount > 0;
  }

  /** The largest datagram that the sender can take (RFC 6891 §6.2.3). */
  get udpSize(): number {
    return Math.max(MIN_UDP_SIZE, this.advertisedSize);
  }

  /** Options run from here to `optEnd`. Without an OPT that range is empty. */
  get optionsStart(): number {
    return this.optFields === 0 ? 0 : this.optFields + RDATA_AT;
  }

  /** One OPT, owned by the root, in the additional section, and exactly filled by its options (RFC 6891 §6.1). */
  get hasWellFormedOpt(): boolean {
    if (this.optCount !== 1 || this.optFields !== this.optStart + 1) return false;
    if (this.additionalStart === 0 || this.optStart < this.additionalStart) return false;
    let at = this.optionsStart;
    while (optionFits(this.bytes, at, this.optEnd)) at = optionEnd(this.bytes, at);
    return at === this.optEnd;
  }

  /** The offset of the first whole option with this code, or NO_OPTION. */
  findOption(code: number): number {
    const { bytes, optEnd } = this;
    for (let at = this.optionsStart; optionFits(bytes, at, optEnd); at = optionEnd(bytes, at)) {
      if (readU16(bytes, at) === code) return at;
    }
    return NO_OPTION;
  }

  /** The data of the first whole option with this code. It shares the message's bytes. */
  optionData(code: number): Uint8Array | undefined {
    const at = this.findOption(code);
    return at === NO_OPTION ? undefined : this.bytes.subarray(at + OPTION_HEADER_SIZE, optionEnd(this.bytes, at));
  }

  /** The codes of the whole options, in order. It allocates, so it is for logs and reports. */
  optionCodes(): number[] {
    const { bytes, optEnd } = this;
    const codes = [];
    for (let at = this.optionsStart; optionFits(bytes, at, optEnd); at = optionEnd(bytes, at)) {
      codes.push(readU16(bytes, at));
    }
    return codes;
  }

  /** Whether its first question is about `zone`, in wire form, or a name below it. */
  asksWithin(zone: Uint8Array): boolean {
    return this.questionEnd !== 0 && isInZone(this.bytes, HEADER_SIZE, this.qnameEnd, zone);
  }

  /** Whether both ask the same first question, in any letter case. */
  asksSameAs(other: Message): boolean {
    if (this.questionEnd !== other.questionEnd || this.questionEnd === 0) return false;
    const { qnameEnd } = this;
    return (
      sameName(this.bytes, HEADER_SIZE, other.bytes, HEADER_SIZE, qnameEnd - HEADER_SIZE) &&
      sameRange(this.bytes, qnameEnd, other.bytes, qnameEnd, QUESTION_FIELDS_SIZE)
    );
  }
}
