/** Forwarder mode (RFC 6891 §6.2.6): answers from the cache, or from a transaction of our own. */
import type { Config } from '../config/config.js';
import { OVERLOADED, type Request } from '../ingress/request.js';
import type { Metrics } from '../telemetry/metrics.js';
import { SleepClock } from '../time/sleep-clock.js';
import { ChainedTable } from '../transport/chained-table.js';
import type { ExchangeContext } from '../exchange/context.js';
import type { Pool } from '../upstream/pool.js';
import type { Answer } from './answer.js';
import { Cache } from './cache/cache.js';
import type { Entry } from './cache/entry.js';
import { listEntry, type ListedEntry } from './cache/listing.js';
import type { CachePartition } from './cache/partition.js';
import { CachePartitions } from './cache/partitions.js';
import { PendingQuery, type PendingQueryOwner } from './pending-query.js';
import { Question } from './question.js';
import { resolve, type ResolutionHost } from './resolution.js';
import { Responder, STALE } from './responder.js';
import { subnetToSend } from './subnet.js';

export class Forwarder implements PendingQueryOwner, ResolutionHost {
  readonly partitions: CachePartitions;
  /** Replaced at each reload. */
  responder: Responder;
  private readonly cache: Cache;
  private readonly metrics: Metrics;
  private readonly sleepClock = new SleepClock();
  private readonly pendingQueries = new ChainedTable<PendingQuery>(8192);

  /** `ownSecret` makes the cookies if the configuration has no secret. */
  constructor(
    readonly context: ExchangeContext,
    public config: Config,
    private readonly ownSecret: string,
  ) {
    this.metrics = context.telemetry.metrics;
    this.cache = new Cache(config.cache.size, this.metrics);
    this.partitions = new CachePartitions(this.cache);
    this.responder = new Responder(config, ownSecret, this.metrics);
  }

  configure(config: Config): void {
    this.config = config;
    this.responder = new Responder(config, this.ownSecret, this.metrics);
  }

  /** `request` has passed the gate. */
  handle(request: Request, pool: Pool, partition: CachePartition): void {
    const { query, origin } = request;
    if (query.questionCount === 0) return this.responder.respondWithCookie(request);
    const subnet = subnetToSend(query, origin.client, this.config.clientSubnet);
    const question = new Question(query, partition, subnet, pool.revealsClient ? origin.client : undefined);

    const entry = this.cache.find(question, this.cacheTime());
    if (entry === undefined || entry.stale) return this.miss(request, question, pool, entry);
    this.metrics.cache.hits.inc();
    request.observation?.onCache('hit');
    this.responder.respond(request, entry, entry.age);
    if (entry.wantsRefresh) this.refresh(request, question, pool);
  }

  /** The cache's entries for a name in wire form. */
  async show(name: Uint8Array): Promise<ListedEntry[]> {
    const listed: ListedEntry[] = [];
    this.context.clock.tick();
    await this.cache.visitName(name, this.cacheTime(), (key, entry, isFailure) => {
      const route = this.partitions.routeOf(key);
      if (route?.mode !== 'forwarder') return;
      if (entry.stale && (isFailure || 1000 * (entry.age - entry.ttl) >= route.cache.stale)) return;
      listed.push(listEntry(key, entry, isFailure, route.name));
    });
    return listed;
  }

  /** Removes the cache's entries at and below a zone in wire form, and says how many there were. */
  flush(zone: Uint8Array): Promise<number> {
    for (const pending of this.pendingQueries.values()) {
      if (!pending.question.query.asksWithin(zone)) continue;
      pending.flushed = true;
      this.pendingQueries.remove(pending);
    }
    return this.cache.removeWhere((key) => key.isWithin(zone));
  }

  complete(pending: PendingQuery, answer: Answer): void {
    const { question, waiters, flushed } = pending;
    if (!flushed) this.pendingQueries.remove(pending);
    const standIn = flushed ? undefined : this.cache.store(question, answer, this.cacheTime());
    for (const request of waiters) {
      if (standIn) this.respondFrom(standIn, request);
      else this.responder.respond(request, answer, 0);
    }
  }

  onOverdue(pending: PendingQuery): void {
    const entry = this.cache.find(pending.question, this.cacheTime());
    if (entry) for (const request of pending.waiters.splice(0)) this.respondFrom(entry, request);
  }

  private miss(request: Request, question: Question, pool: Pool, stale: Entry | undefined): void {
    const hash = this.cache.hashOf(question);
    const rival = this.pendingQueries.get(hash);
    const pending = rival?.question.equals(question) ? rival : undefined;
    if (stale && (stale.failedLately || pending?.overdue)) return this.respondFrom(stale, request);
    if (stale && !pool.healthy) {
      // The upstreams are known to fail, so nobody waits for them.
      this.respondFrom(stale, request);
      return this.refresh(request, question, pool);
    }

    if ((!pending && !this.hasRoom) || !request.hold(pool.healthy)) {
      if (stale) return this.respondFrom(stale, request);
      request.countOverload();
      pool.checkForLoops();
      return this.responder.fail(request, OVERLOADED);
    }
    this.metrics.cache.misses.inc();
    request.observation?.onCache(pending ? 'merged' : 'miss');
    if (pending) {
      this.metrics.cache.merged.inc();
      pending.waiters.push(request);
      if (stale) pending.startStaleTimer(this.context.clock.now);
      return;
    }
    const started = new PendingQuery(this, this.context.wheel, question, pool, hash, [request]);
    this.pendingQueries.add(started);
    if (stale) started.startStaleTimer(this.context.clock.now);
    resolve(this, question, pool, request, started);
  }

  /** Asks again in the background, after `request` was answered from the cache. */
  private refresh(request: Request, question: Question, pool: Pool): void {
    const hash = this.cache.hashOf(question);
    if (this.pendingQueries.get(hash) || !this.hasRoom) return;
    this.metrics.cache.prefetches.inc();
    question.detach();
    const pending = new PendingQuery(this, this.context.wheel, question, pool, hash, []);
    this.pendingQueries.add(pending);
    resolve(this, question, pool, request, pending);
  }

  /** Refreshes hold no place among the queries in flight, so they are counted apart. */
  private get hasRoom(): boolean {
    return this.pendingQueries.size < this.config.limits.queries;
  }

  private respondFrom(entry: Entry, request: Request): void {
    if (entry.stale) this.metrics.cache.stale.inc();
    if (entry.stale) request.observation?.onCache('stale');
    this.responder.respond(request, entry, entry.stale ? STALE : entry.age);
  }

  /** The time by which TTLs count down. */
  private cacheTime(): number {
    return this.sleepClock.at(this.context.clock.now);
  }
}
