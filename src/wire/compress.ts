/** Copies a message name by name, with compression (RFC 1035 §4.1.4). So any of its records can be left out. */
import { readU16, writeRange, writeU16 } from './bytes.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE } from './header.js';
import { MAX_POINTER_TARGET, POINTER, fold, pointerTarget, skipName } from './name.js';
import { NO_NAME, isCompressible, rdataNames } from './rdata.js';
import { QUESTION_FIELDS_SIZE, RDATA_AT, RDLENGTH_AT, SECTIONS, recordEnd, type Section } from './record.js';

/** Whether to copy the record of the source whose fixed fields begin at `fields`. */
export type RecordFilter = (section: Section, fields: number) => boolean;

export interface CompressOptions {
  readonly keep: RecordFilter;
  /** The copy ends before the first record that would take it past this size. */
  readonly limit: number;
  /** A name may take on the letter case of an earlier one. */
  readonly anyCase: boolean;
}

export interface Compressed {
  /** With the right counts. They are lent until the next call. */
  readonly bytes: Uint8Array;
  /** The section in which the limit was reached, if it was. */
  readonly cutIn: Section | undefined;
}

/** `source` has one question, and the walk has accepted it. Every pointer in the copy leads to a name of the copy. */
export function compress(source: Uint8Array, options: CompressOptions): Compressed {
  return new Compressor(source, options).copyMessage();
}

/** A name, as its first label and the rest. Equal names share one object. */
interface Name {
  readonly id: number;
  /** Where the source has the label. */
  readonly label: number;
  /** Undefined for the root. */
  readonly parent: Name | undefined;
  /** Where the copy has the name within the reach of a pointer, or 0. */
  copiedAt: number;
}

const ROOT: Name = { id: 0, label: 0, parent: undefined, copiedAt: 0 };
const target = new Uint8Array(MAX_MESSAGE_SIZE);

class Compressor {
  private readonly byText = new Map<string, Name>();
  /** No label or pointer of the source is read twice, which keeps the work linear in its length. */
  private readonly byOffset = new Map<number, Name>();
  /** It counts on past the limit, where nothing is written. */
  private size = 0;

  constructor(
    private readonly source: Uint8Array,
    private readonly options: CompressOptions,
  ) {}

  copyMessage(): Compressed {
    const { source } = this;
    const { keep, limit } = this.options;
    this.copy(0, HEADER_SIZE);
    const questionFields = this.copyName(HEADER_SIZE, false);
    let at = this.copy(questionFields, questionFields + QUESTION_FIELDS_SIZE);
    for (const section of SECTIONS) writeU16(target, section, 0);

    for (const section of SECTIONS) {
      for (let left = readU16(source, section); left > 0; left--) {
        const fields = skipName(source, at);
        if (keep(section, fields)) {
          const before = this.size;
          this.copyRecord(at, fields);
          if (this.size > limit) return { bytes: target.subarray(0, before), cutIn: section };
          writeU16(target, section, readU16(target, section) + 1);
        }
        at = recordEnd(source, fields);
      }
    }
    return { bytes: target.subarray(0, this.size), cutIn: undefined };
  }

  private copyRecord(start: number, fields: number): void {
    const { source } = this;
    const type = readU16(source, fields);
    const end = recordEnd(source, fields);
    this.copyName(start, true);
    const copiedFields = this.size;
    let at = this.copy(fields, fields + RDATA_AT);
    const names = at < end ? rdataNames(type) : undefined;
    const firstName = names?.first(source, at, end) ?? NO_NAME;
    if (names && firstName !== NO_NAME) {
      at = this.copy(at, firstName);
      for (let i = 0; i < names.count && at < end && this.size <= this.options.limit; i++) {
        // Where the sender compressed against RFC 3597 §4, writing the name out could make the reply too large.
        at = this.copyName(at, isCompressible(type) || endsInPointer(source, at));
      }
    }
    this.copy(at, end);
    writeU16(target, copiedFields + RDLENGTH_AT, this.size - copiedFields - RDATA_AT);
  }

  /** Returns where the name's own bytes end in the source. */
  private copyName(start: number, mayPoint: boolean): number {
    const { source } = this;
    let name = this.nameAt(start);
    for (let at = start; name.parent !== undefined && !(mayPoint && name.copiedAt !== 0); name = name.parent) {
      if (name.copiedAt === 0 && this.size <= MAX_POINTER_TARGET) name.copiedAt = this.size;
      // The name's own labels keep their letter case, which a signature may cover (RFC 6840 §5.1).
      if (source[at]! < POINTER) at = this.copy(at, at + source[at]! + 1);
      else this.copy(name.label, name.label + source[name.label]! + 1);
    }
    if (name === ROOT) target[this.size++] = 0;
    else this.size = writeU16(target, this.size, (POINTER << 8) | name.copiedAt);
    return skipName(source, start);
  }

  private nameAt(start: number): Name {
    const { source, byOffset } = this;
    const unread: number[] = [];
    let at = start;
    while (source[at] !== 0 && !byOffset.has(at)) {
      unread.push(at);
      at = source[at]! >= POINTER ? pointerTarget(source, at) : at + source[at]! + 1;
    }
    let name = byOffset.get(at) ?? ROOT;
    for (const offset of unread.reverse()) {
      if (source[offset]! < POINTER) name = this.childOf(name, offset);
      byOffset.set(offset, name);
    }
    return name;
  }

  private childOf(parent: Name, label: number): Name {
    const { source, byText } = this;
    let text = `${parent.id} `;
    for (let at = label + 1; at <= label + source[label]!; at++) {
      text += String.fromCharCode(this.options.anyCase ? fold(source[at]!) : source[at]!);
    }
    let name = byText.get(text);
    if (name === undefined) byText.set(text, (name = { id: byText.size + 1, label, parent, copiedAt: 0 }));
    return name;
  }

  private copy(start: number, end: number): number {
    if (this.size + end - start <= this.options.limit) writeRange(target, this.size, this.source, start, end);
    this.size += end - start;
    return end;
  }
}

function endsInPointer(bytes: Uint8Array, start: number): boolean {
  let at = start;
  while (bytes[at] !== 0 && bytes[at]! < POINTER) at += bytes[at]! + 1;
  return bytes[at] !== 0;
}
