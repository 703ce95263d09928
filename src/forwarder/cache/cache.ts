/** What is kept, for whom and for how long. */
import type { Config } from '../../config/config.js';
import type { Metrics } from '../../telemetry/metrics.js';
import { NO_BYTES } from '../../wire/bytes.js';
import { isAnswer } from '../../wire/header.js';
import { subnetOf } from '../../wire/options/client-subnet.js';
import { InfoCode, extendedError, joinOptions } from '../../wire/options/extended-error.js';
import type { Answer } from '../answer.js';
import type { Question } from '../question.js';
import { Key } from './key.js';
import { NONE } from './ring.js';
import { Store } from './store.js';

// A value is these fields, the records and the extended errors. Times are in milliseconds.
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
const REQUIRED_SIZE = 28;
const ERRORS_SIZE = 30;
const SCOPE = 32;
const RECORDS = 33;

const CACHED_ERROR = extendedError(InfoCode.CACHED_ERROR);

/** Good only until the cache is next written to. */
export interface Entry extends Answer {
  /** In whole seconds. */
  readonly age: number;
  readonly stale: boolean;
  readonly failedLately: boolean;
  readonly wantsRefresh: boolean;
}

/** The last tenth of a life. That of a short one is easily missed, so it gets a second, or at most its last quarter. */
function refreshAge(lifetime: number): number {
  return lifetime - Math.max(lifetime / 10, Math.min(1000, lifetime / 4));
}

export class Cache {
  private readonly values: Store;
  private readonly view: DataView;
  private readonly bytes: Uint8Array;
  private readonly key = new Key();
  /** The question whose full key `key` holds, to spare a miss from building it twice. */
  private keyed: Question | undefined = undefined;
  /** By address family, the scopes that answers have had, longest first. */
  private readonly scopes: number[][] = [[], [], []];

  constructor(
    private settings: Config['cache'],
    { cache, families }: Metrics,
  ) {
    // The system backs this memory only as it is written to, so a relay pays nothing for it.
    const values = (this.values = new Store(settings.size, () => cache.evictions.inc()));
    this.view = new DataView(values.memory);
    this.bytes = new Uint8Array(values.memory);
    families.cacheEntries.with().sources.add(() => values.entries);
    families.cacheSize.with().sources.add(() => values.usedBytes);
    families.cacheCapacity.with().sources.add(() => values.memory.byteLength);
  }

  configure(settings: Config['cache']): void {
    this.settings = settings;
    if (!settings.enabled) this.dropPartitions(() => true);
  }

  dropPartitions(test: (id: number) => boolean): void {
    if (this.values.entries > 0) this.values.removeWhere(test);
  }

  /** Equal for equal questions. */
  hashOf(question: Question): number {
    return this.fullKey(question).hash;
  }

  find(question: Question, now: number): Entry | undefined {
    const entry = this.locate(question, now);
    return entry === NONE ? undefined : this.read(entry, now);
  }

  /** An answer that may not be cached still displaces the one before it, which must not come back as stale. */
  store(question: Question, answer: Answer, now: number): void {
    if (!this.settings.enabled) return;
    if (answer.ttl === 0 || question.subnet) {
      const old = this.locate(question, now);
      if (old !== NONE) this.values.remove(old);
    }
    if (answer.ttl > 0) this.write(this.keyFor(question, answer.scope), answer, answer.ttl * 1000, now);
  }

  /** Remembers a failure briefly (RFC 9520 §3.2). An earlier answer stays, and is returned to stand in (RFC 8767). */
  storeFailure(question: Question, failure: Answer, now: number): Entry | undefined {
    const { enabled, failureTtl } = this.settings;
    const old = this.locate(question, now);
    const at = old === NONE ? NONE : this.values.valueAt(old);
    if (at !== NONE && isAnswer(this.view.getUint16(at + RCODE))) {
      this.view.setUint32(at + RETRY_AGE, now - this.view.getFloat64(at + STORED_AT) + failureTtl);
      return this.read(old, now);
    }
    if (enabled)
      this.write(
        this.fullKey(question),
        { ...failure, errors: joinOptions(CACHED_ERROR, failure.errors) },
        failureTtl,
        now,
      );
    return undefined;
  }

  /** The entry with the longest scope that holds the client (RFC 7871 §7.3.2). A fresh one goes before a stale one. */
  private locate(question: Question, now: number): number {
    const { subnet } = question;
    let best = this.usable(this.fullKey(question), now);
    if (subnet === undefined) return best;
    for (const scope of this.scopes[subnet.family]!) {
      if (best !== NONE && this.timeLeft(best, now) > 0) break;
      const entry = scope <= subnet.prefix ? this.usable(this.scopedKey(question, scope), now) : NONE;
      if (entry !== NONE && (best === NONE || this.timeLeft(entry, now) > 0)) best = entry;
    }
    return best;
  }

  private usable(key: Key, now: number): number {
    const entry = this.values.find(key);
    if (entry === NONE) return NONE;
    const grace = isAnswer(this.view.getUint16(this.values.valueAt(entry) + RCODE)) ? this.settings.stale : 0;
    if (this.timeLeft(entry, now) + grace > 0) return entry;
    this.values.remove(entry);
    return NONE;
  }

  private timeLeft(entry: number, now: number): number {
    const at = this.values.valueAt(entry);
    return this.view.getFloat64(at + STORED_AT) + this.view.getUint32(at + LIFETIME) - now;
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

  private read(entry: number, now: number): Entry {
    const { view, values } = this;
    const at = values.valueAt(entry);
    const age = now - view.getFloat64(at + STORED_AT);
    const lifetime = view.getUint32(at + LIFETIME);
    const rcode = view.getUint16(at + RCODE);
    const recordsSize = view.getUint16(at + RECORDS_SIZE);
    const errorsSize = view.getUint16(at + ERRORS_SIZE);
    const failedLately = age < view.getUint32(at + RETRY_AGE);
    const popular = values.use(entry);
    return {
      rcode,
      flags: view.getUint16(at + FLAGS),
      records: new Uint8Array(values.memory, at + RECORDS, recordsSize),
      answerCount: view.getUint16(at + ANSWER_COUNT),
      authorityCount: view.getUint16(at + AUTHORITY_COUNT),
      additionalCount: view.getUint16(at + ADDITIONAL_COUNT),
      requiredSize: view.getUint16(at + REQUIRED_SIZE),
      ttl: Math.floor(lifetime / 1000),
      errors: errorsSize === 0 ? NO_BYTES : new Uint8Array(values.memory, at + RECORDS + recordsSize, errorsSize),
      scope: view.getUint8(at + SCOPE),
      age: Math.floor(age / 1000),
      stale: age >= lifetime,
      failedLately,
      wantsRefresh:
        age >= refreshAge(lifetime) && popular && !failedLately && this.settings.prefetch && isAnswer(rcode),
    };
  }

  private write(key: Key, answer: Answer, lifetime: number, now: number): void {
    const { view, values } = this;
    const { records, errors } = answer;
    const at = values.valueAt(values.put(key, RECORDS + records.length + errors.length));
    view.setFloat64(at + STORED_AT, now);
    view.setUint32(at + LIFETIME, lifetime);
    view.setUint32(at + RETRY_AGE, 0);
    view.setUint16(at + RCODE, answer.rcode);
    view.setUint16(at + FLAGS, answer.flags);
    view.setUint16(at + ANSWER_COUNT, answer.answerCount);
    view.setUint16(at + AUTHORITY_COUNT, answer.authorityCount);
    view.setUint16(at + ADDITIONAL_COUNT, answer.additionalCount);
    view.setUint16(at + RECORDS_SIZE, records.length);
    view.setUint16(at + REQUIRED_SIZE, answer.requiredSize);
    view.setUint16(at + ERRORS_SIZE, errors.length);
    view.setUint8(at + SCOPE, answer.scope);
    this.bytes.set(records, at + RECORDS);
    if (errors.length > 0) this.bytes.set(errors, at + RECORDS + records.length);
  }
}
