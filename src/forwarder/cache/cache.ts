/** What is kept, for whom and for how long. Times are in milliseconds. */
import type { Metrics } from '../../telemetry/metrics.js';
import { RD, Rcode } from '../../wire/header.js';
import { subnetOf } from '../../wire/options/client-subnet.js';
import { InfoCode, extendedError, joinOptions } from '../../wire/options/extended-error.js';
import type { Answer } from '../answer.js';
import type { Question } from '../question.js';
import { Values, valueSize, type Entry } from './entry.js';
import { GoneNames } from './gone-names.js';
import { Key, StoredKey } from './key.js';
import { NONE } from './ring.js';
import { Store } from './store.js';

/** How long a stale answer is served without asking, after its refresh has failed (RFC 8767 §5). */
const RECHECK_MS = 30_000;
/** A failure that repeats is kept twice as long each time, up to this multiple: a mended name must come back soon. */
const MAX_BACKOFF = 4;
/** RFC 9520 §3.2 */
const MAX_FAILURE_MS = 300_000;
/** A failure this long after the last one has expired starts afresh. */
const FAILURE_MEMORY_MS = 60_000;

const CACHED_ERROR = extendedError(InfoCode.CACHED_ERROR);

export class Cache {
  private readonly entries: Store;
  private readonly values: Values;
  private readonly goneNames: GoneNames;
  private readonly key = new Key();
  /** The question whose full key `key` holds, to spare a miss from building it twice. */
  private keyed: Question | undefined = undefined;
  /** By address family, the scopes that answers have had, longest first. */
  private readonly scopes: number[][] = [[], [], []];

  constructor(size: number, { cache, families }: Metrics) {
    // The system backs this memory only as it is written to, so a relay pays nothing for it.
    const entries = (this.entries = new Store(size, () => cache.evictions.inc()));
    this.values = new Values(entries.memory);
    this.goneNames = new GoneNames(entries);
    families.cacheEntries.with().sources.add(() => entries.entries);
    families.cacheSize.with().sources.add(() => entries.usedBytes);
    families.cacheCapacity.with().sources.add(() => entries.memory.byteLength);
  }

  /** Equal for equal questions. */
  hashOf(question: Question): number {
    return this.fullKey(question).hash;
  }

  /** Counts as a use of the entry. */
  find(question: Question, now: number): Entry | undefined {
    const { entries, values } = this;
    const { enabled, prefetch, rotate } = question.partition.settings;
    const entry = enabled ? this.locate(question, now) : NONE;
    if (entry === NONE) return undefined;
    const at = entries.valueAt(entry);
    if (rotate) values.rotate(at);
    const found = values.read(at, now, entries.use(entry) && prefetch);
    return found.stale && values.isFailure(at) ? undefined : found;
  }

  /** Takes what came from upstream. Returns the earlier answer, if that is to be served in its place (RFC 8767). */
  store(question: Question, answer: Answer, now: number): Entry | undefined {
    if (!question.partition.settings.enabled) return undefined;
    if (answer.outcome === 'answer') {
      this.storeAnswer(question, answer, now);
      return undefined;
    }
    const { entries, values } = this;
    const old = this.locate(question, now);
    const at = old === NONE ? NONE : entries.valueAt(old);
    const hasAnswer = old !== NONE && !values.isFailure(at);
    if (hasAnswer && answer.outcome !== 'verdict') {
      values.retryAfter(at, now + RECHECK_MS);
      return this.find(question, now);
    }
    if (answer.outcome === 'incomplete') return undefined;
    if (hasAnswer) entries.remove(old);
    this.storeFailure(question, answer, old === NONE || hasAnswer ? undefined : values.lifetime(at), now);
    return undefined;
  }

  /** Removes the entries whose keys `test` picks, a slice at a time. Returns how many there were. */
  async removeWhere(test: (key: StoredKey) => boolean): Promise<number> {
    let removed = 0;
    await this.sweep((key, entry) => {
      if (!test(key)) return;
      if (!key.isNameOnly) removed++;
      this.entries.remove(entry);
    });
    return removed;
  }

  /** Shows `visit` the entries for a name in wire form, without counting a use. Its arguments are lent. */
  visitName(
    name: Uint8Array,
    now: number,
    visit: (key: StoredKey, entry: Entry, isFailure: boolean) => void,
  ): Promise<void> {
    return this.sweep((key, entry) => {
      if (key.isNameOnly || !key.hasName(name)) return;
      const at = this.entries.valueAt(entry);
      visit(key, this.values.read(at, now, false), this.values.isFailure(at));
    });
  }

  private sweep(visit: (key: StoredKey, entry: number) => void): Promise<void> {
    const { entries } = this;
    const key = new StoredKey(entries.memory);
    return entries.sweep((entry) => visit(key.moveTo(entries.keyAt(entry)), entry));
  }

  /** An answer that may not be cached still displaces the one before it, which must not come back as stale. */
  private storeAnswer(question: Question, answer: Answer, now: number): void {
    if (answer.ttl === 0 || question.subnet) {
      const old = this.locate(question, now);
      if (old !== NONE) this.entries.remove(old);
    }
    if (answer.rcode === Rcode.NXDOMAIN) this.goneNames.noteGone(question, now);
    else if (answer.ttl > 0) this.goneNames.noteData(question);
    if (answer.ttl > 0) this.write(this.keyFor(question, answer.scope), answer, answer.ttl * 1000, now);
  }

  /** RFC 9520 §3.2. `previous` is how long the failure before it was kept, if there was one. */
  private storeFailure(question: Question, failure: Answer, previous: number | undefined, now: number): void {
    const { failureTtl } = question.partition.settings;
    const backedOff = Math.min(Math.max(failureTtl, 2 * (previous ?? 0)), MAX_BACKOFF * failureTtl, MAX_FAILURE_MS);
    // The upstream may still be resolving the name, and a stub asks again at once. So a first timeout is only remembered.
    const lifetime = previous === undefined && failure.timedOut ? 0 : backedOff;
    // A name that is blocked or bogus is so for every type. The refusal of a query without RD says nothing of the name.
    if (failure.outcome === 'verdict' && (question.flags & RD) !== 0) this.goneNames.noteGone(question, now);
    // RFC 8914 §4.14 defines that code for SERVFAIL alone.
    const errors = failure.rcode === Rcode.SERVFAIL ? joinOptions(CACHED_ERROR, failure.errors) : failure.errors;
    this.write(this.fullKey(question), { ...failure, errors }, lifetime, now);
  }

  /** The entry with the longest scope that holds the client (RFC 7871 §7.3.2). A fresh one goes before a stale one. */
  private locate(question: Question, now: number): number {
    const { subnet } = question;
    let best = this.unexpired(this.fullKey(question), question, now);
    if (subnet === undefined) return best;
    for (const scope of this.scopes[subnet.family]!) {
      if (best !== NONE && this.isFresh(best, now)) break;
      const entry = scope <= subnet.prefix ? this.unexpired(this.scopedKey(question, scope), question, now) : NONE;
      if (entry === NONE) continue;
      if (best === NONE || this.isFresh(entry, now) || this.values.isFailure(this.entries.valueAt(best))) best = entry;
    }
    return best;
  }

  /** The entry for `key` if it is fresh, may be served stale, or is a failure that is still remembered. */
  private unexpired(key: Key, question: Question, now: number): number {
    const entry = this.entries.find(key);
    if (entry === NONE || this.isFresh(entry, now) || this.outlivesTtl(entry, question, now)) return entry;
    this.entries.remove(entry);
    return NONE;
  }

  private isFresh(entry: number, now: number): boolean {
    return this.values.timeLeft(this.entries.valueAt(entry), now) > 0;
  }

  private outlivesTtl(entry: number, question: Question, now: number): boolean {
    const { values } = this;
    const at = this.entries.valueAt(entry);
    const overdue = -values.timeLeft(at, now);
    if (values.isFailure(at)) return overdue < FAILURE_MEMORY_MS;
    if (overdue >= question.partition.settings.stale) return false;
    return values.rcode(at) === Rcode.NXDOMAIN || !this.goneNames.isGoneSince(question, values.storedAt(at));
  }

  /** The key for just those who send this very question. */
  private fullKey(question: Question): Key {
    if (this.keyed !== question) this.key.set(question, question.subnet, true);
    this.keyed = question;
    return this.key;
  }

  private scopedKey(question: Question, scope: number): Key {
    const { family, address } = question.subnet!;
    this.keyed = undefined;
    return this.key.set(question, subnetOf(family, address, scope));
  }

  /** RFC 7871 §7.3.1 */
  private keyFor(question: Question, scope: number): Key {
    const { subnet } = question;
    if (subnet === undefined || subnet.prefix === 0 || (subnet.shortened && scope > subnet.prefix))
      return this.fullKey(question);
    const kept = Math.min(scope, subnet.prefix);
    const scopes = this.scopes[subnet.family]!;
    if (!scopes.includes(kept)) this.scopes[subnet.family] = [...scopes, kept].sort((a, b) => b - a);
    return this.scopedKey(question, kept);
  }

  private write(key: Key, answer: Answer, lifetime: number, now: number): void {
    const { entries } = this;
    this.values.write(entries.valueAt(entries.put(key, valueSize(answer))), answer, lifetime, now);
  }
}
