import type { Message } from '../wire/message.js';
import { hashQuestionName } from '../wire/query.js';

const SLOTS = 4096;
/** So many copies of one question in flight are a crowd of clients, or a loop. */
const MANY = 32;
const MAX_FAILED_KEPT = 64;

/**
 * Counts the copies of each question that are being relayed. A relay merges nothing, so a query in a loop would go round for ever,
 * and each resend would start another.
 */
export class Copies {
  private readonly counts = new Uint32Array(SLOTS);
  /** The questions that failed while they had many copies, and until when that is held against them. */
  private readonly failed = new Map<number, number>();

  static keyOf(query: Message): number {
    return hashQuestionName(query) ^ query.qtype;
  }

  /** One more copy would only keep a loop going, or wait for the same failure. */
  isFutile(key: number, now: number): boolean {
    return this.counts[key % SLOTS]! >= MANY && now < (this.failed.get(key) ?? 0);
  }

  has(key: number): boolean {
    return this.counts[key % SLOTS]! > 0;
  }

  /** Returns true each time that the count reaches a multiple of `MANY`. */
  add(key: number): boolean {
    return ++this.counts[key % SLOTS]! % MANY === 0;
  }

  /** `failedUntil` is given if the query failed. */
  remove(key: number, failedUntil: number | undefined): void {
    const wereMany = this.counts[key % SLOTS]!-- >= MANY;
    if (!wereMany) return;
    if (failedUntil === undefined) return void this.failed.delete(key);
    if (this.failed.size >= MAX_FAILED_KEPT) this.failed.clear();
    this.failed.set(key, failedUntil);
  }
}
