/** Takes the OPT out of a reply, so that another can be appended and TTLs can be changed without harming a name. */
import { readU16, writeRange, writeU16 } from './bytes.js';
import { ANCOUNT_AT, ARCOUNT_AT, HEADER_SIZE, MAX_MESSAGE_SIZE, NSCOUNT_AT } from './header.js';
import type { Message } from './message.js';
import { MAX_NAME_SIZE, MAX_POINTER_TARGET, POINTER, pointerTarget, skipName } from './name.js';
import { NO_NAME, rdataNames } from './rdata.js';
import { QUESTION_FIELDS_SIZE, RDATA_AT, RDLENGTH_AT, Type, recordEnd } from './record.js';

/**
 * The reply without its OPT and trailing bytes, or undefined if that cannot be had within the size of a message.
 * `reply` has no fault, one question, and a well-formed OPT if any. Its bytes may be reused for the result.
 */
export function withoutOpt(reply: Message): Uint8Array | undefined {
  const inPlace = !reply.hasStrayPointer && (!reply.hasOpt || reply.optEnd === reply.end);
  const bytes = inPlace ? reply.bytes.subarray(0, reply.optStart || reply.end) : new Mover(reply.bytes).moveAll();
  if (bytes && reply.hasOpt) writeU16(bytes, ARCOUNT_AT, readU16(bytes, ARCOUNT_AT) - 1);
  return bytes;
}

/** Labels and pointers that one message may make us visit. Only one built to waste time has more. */
const MAX_STEPS = 2 * MAX_MESSAGE_SIZE;

/** Copies a message name by name. Every pointer in the copy leads to a name of the copy. */
class Mover {
  /** One record's overshoot fits, so the size is checked once for each name and record. */
  private readonly target = new Uint8Array(2 * MAX_MESSAGE_SIZE + 2 * MAX_NAME_SIZE);
  private readonly movedTo = new Map<number, number>();
  private written = 0;
  private steps = 0;

  constructor(private readonly source: Uint8Array) {}

  moveAll(): Uint8Array | undefined {
    const { source } = this;
    this.copy(0, HEADER_SIZE);
    const fields = this.moveName(HEADER_SIZE);
    let at = this.copy(fields, fields + QUESTION_FIELDS_SIZE);
    const count = readU16(source, ANCOUNT_AT) + readU16(source, NSCOUNT_AT) + readU16(source, ARCOUNT_AT);
    for (let i = 0; i < count && this.withinLimits(); i++) at = this.moveRecord(at);
    return this.withinLimits() ? this.target.slice(0, this.written) : undefined;
  }

  private withinLimits(): boolean {
    return this.written <= MAX_MESSAGE_SIZE && this.steps <= MAX_STEPS;
  }

  private moveRecord(start: number): number {
    const { source } = this;
    const fields = skipName(source, start);
    const type = readU16(source, fields);
    const end = recordEnd(source, fields);
    if (type === Type.OPT) return end;

    this.moveName(start);
    const movedFields = this.written;
    let at = this.copy(fields, fields + RDATA_AT);
    const names = at < end ? rdataNames(type) : undefined;
    const firstName = names?.first(source, at, end) ?? NO_NAME;
    if (names && firstName !== NO_NAME) {
      at = this.copy(at, firstName);
      for (let i = 0; i < names.count && at < end && this.withinLimits(); i++) at = this.moveName(at);
    }
    this.copy(at, end);
    writeU16(this.target, movedFields + RDLENGTH_AT, this.written - movedFields - RDATA_AT);
    return end;
  }

  /** A pointer to a name that was moved follows it. What any other pointer leads to is written out. */
  private moveName(start: number): number {
    const { source } = this;
    const passed: [from: number, to: number][] = [];
    for (let at = start; ; this.steps++) {
      const first = source[at]!;
      if (first === 0) {
        this.copy(at, at + 1);
        break;
      }
      if (this.written <= MAX_POINTER_TARGET) passed.push([at, this.written]);
      if (first < POINTER) {
        at = this.copy(at, at + first + 1);
        continue;
      }
      at = pointerTarget(source, at);
      const moved = this.movedTo.get(at);
      if (moved !== undefined) {
        this.written = writeU16(this.target, this.written, (POINTER << 8) | moved);
        break;
      }
    }
    // Noted only now, so that no name can point into itself.
    for (const [from, to] of passed) this.movedTo.set(from, to);
    return skipName(source, start);
  }

  private copy(start: number, end: number): number {
    this.written = writeRange(this.target, this.written, this.source, start, end);
    return end;
  }
}
