/** How an answer is laid out in the store's memory. Times are in milliseconds. */
import { NO_BYTES, writeBytes } from '../../wire/bytes.js';
import { AA, RA } from '../../wire/header.js';
import { rotateAddresses } from '../../wire/rrset.js';
import type { Answer, ReplyContent } from '../answer.js';

// A value is these fields, the records and the extended errors.
const STORED_AT = 0;
const LIFETIME = 8;
/** The age until which the upstream is left alone after a failed refresh. */
const RETRY_AGE = 12;
const RCODE = 16;
const FLAGS = 18;
const ANSWER_COUNT = 20;
const AUTHORITY_COUNT = 22;
const ADDITIONAL_COUNT = 24;
const RECORDS_SIZE = 26;
const ERRORS_SIZE = 28;
const ADDRESS_COUNT = 30;
const ADDRESS_OFFSET = 32;
const ADDRESS_STRIDE = 34;
const ADDRESS_SIZE = 36;
const SCOPE = 37;
const SPELLS_OUT_NAME = 38;
const IS_FAILURE = 39;
const RECORDS = 40;

/** Good only until the cache is next written to. */
export interface Entry extends ReplyContent {
  /** In whole seconds, like `age`. */
  readonly ttl: number;
  readonly age: number;
  readonly stale: boolean;
  readonly failedLately: boolean;
  readonly wantsRefresh: boolean;
}

/** The last tenth of a life. That of a short one is easily missed, so it gets a second, or at most its last quarter. */
function refreshAge(lifetime: number): number {
  return lifetime - Math.max(lifetime / 10, Math.min(1000, lifetime / 4));
}

export function valueSize({ records, errors }: Answer): number {
  return RECORDS + records.length + errors.length;
}

/** Reads and writes the values in one block of memory. `at` is where a value starts. */
export class Values {
  private readonly view: DataView;
  private readonly bytes: Uint8Array;

  constructor(private readonly memory: ArrayBuffer) {
    this.view = new DataView(memory);
    this.bytes = new Uint8Array(memory);
  }

  storedAt(at: number): number {
    return this.view.getFloat64(at + STORED_AT);
  }

  lifetime(at: number): number {
    return this.view.getUint32(at + LIFETIME);
  }

  timeLeft(at: number, now: number): number {
    return this.storedAt(at) + this.lifetime(at) - now;
  }

  rcode(at: number): number {
    return this.view.getUint16(at + RCODE);
  }

  /** A verdict counts as one. */
  isFailure(at: number): boolean {
    return this.bytes[at + IS_FAILURE] === 1;
  }

  retryAfter(at: number, time: number): void {
    this.view.setUint32(at + RETRY_AGE, time - this.storedAt(at));
  }

  rotate(at: number): void {
    const { view } = this;
    const count = view.getUint16(at + ADDRESS_COUNT);
    if (count === 0) return;
    const first = at + RECORDS + view.getUint16(at + ADDRESS_OFFSET);
    rotateAddresses(view, first, view.getUint8(at + ADDRESS_SIZE), view.getUint16(at + ADDRESS_STRIDE), count);
  }

  read(at: number, now: number, mayRefresh: boolean): Entry {
    const { view, memory } = this;
    const age = now - this.storedAt(at);
    const lifetime = this.lifetime(at);
    const recordsSize = view.getUint16(at + RECORDS_SIZE);
    const errorsSize = view.getUint16(at + ERRORS_SIZE);
    const failedLately = age < view.getUint32(at + RETRY_AGE);
    return {
      rcode: view.getUint16(at + RCODE),
      flags: view.getUint16(at + FLAGS),
      records: new Uint8Array(memory, at + RECORDS, recordsSize),
      answerCount: view.getUint16(at + ANSWER_COUNT),
      authorityCount: view.getUint16(at + AUTHORITY_COUNT),
      additionalCount: view.getUint16(at + ADDITIONAL_COUNT),
      spellsOutName: view.getUint8(at + SPELLS_OUT_NAME) === 1,
      errors: errorsSize === 0 ? NO_BYTES : new Uint8Array(memory, at + RECORDS + recordsSize, errorsSize),
      scope: view.getUint8(at + SCOPE),
      ttl: Math.floor(lifetime / 1000),
      age: Math.floor(age / 1000),
      stale: age >= lifetime,
      failedLately,
      wantsRefresh: age >= refreshAge(lifetime) && mayRefresh && !failedLately && !this.isFailure(at),
    };
  }

  write(at: number, answer: Answer, lifetime: number, now: number): void {
    const { view } = this;
    const { flags, records, errors, addresses } = answer;
    view.setFloat64(at + STORED_AT, now);
    view.setUint32(at + LIFETIME, lifetime);
    view.setUint32(at + RETRY_AGE, 0);
    view.setUint16(at + RCODE, answer.rcode);
    // A cache is no authority. But glibc and Go discard an empty reply that has neither AA nor RA.
    view.setUint16(at + FLAGS, (flags & RA) === 0 ? flags : flags & ~AA);
    view.setUint16(at + ANSWER_COUNT, answer.answerCount);
    view.setUint16(at + AUTHORITY_COUNT, answer.authorityCount);
    view.setUint16(at + ADDITIONAL_COUNT, answer.additionalCount);
    view.setUint16(at + RECORDS_SIZE, records.length);
    view.setUint16(at + ERRORS_SIZE, errors.length);
    view.setUint16(at + ADDRESS_COUNT, addresses?.count ?? 0);
    if (addresses) {
      view.setUint16(at + ADDRESS_OFFSET, addresses.offset);
      view.setUint16(at + ADDRESS_STRIDE, addresses.stride);
      view.setUint8(at + ADDRESS_SIZE, addresses.size);
    }
    view.setUint8(at + SCOPE, answer.scope);
    view.setUint8(at + SPELLS_OUT_NAME, Number(answer.spellsOutName));
    view.setUint8(at + IS_FAILURE, Number(answer.outcome !== 'answer'));
    const end = writeBytes(this.bytes, at + RECORDS, records);
    if (errors.length > 0) writeBytes(this.bytes, end, errors);
  }
}
