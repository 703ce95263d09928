/** Forwarder mode (RFC 6891 §6.2.6): answers from the cache, or from a transaction of our own. */
import type { Config } from '../config/config.js';
import { OVERLOADED, type Request } from '../ingress/request.js';
import type { Metrics } from '../telemetry/metrics.js';
import { ChainedTable } from '../transport/chained-table.js';
import type { ExchangeContext } from '../exchange/context.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import { isAnswer } from '../wire/header.js';
import { failureAnswer, type Answer } from './answer.js';
import { Cache, type Entry } from './cache/cache.js';
import type { CachePartition } from './cache/partition.js';
import { Dossier } from './dossier.js';
import { PendingQuery, type PendingQueryOwner } from './pending-query.js';
import { Question } from './question.js';
import { Recheck } from './recheck.js';
import { resolve, type ResolutionHost } from './resolution.js';
import { Responder, STALE } from './responder.js';
import { subnetToSend } from './subnet.js';

export class Forwarder implements PendingQueryOwner, ResolutionHost {
  readonly cache: Cache;
  private responder: Responder;
  private readonly metrics: Metrics;
  private readonly dossiers = new WeakMap<Upstream, Dossier>();
  private readonly pendingQueries = new ChainedTable<PendingQuery>(8192);

  /** `ownSecret` makes the cookies if the configuration has no secret. */
  constructor(
    readonly context: ExchangeContext,
    public config: Config,
    private readonly ownSecret: string,
  ) {
    this.metrics = context.telemetry.metrics;
    this.cache = new Cache(config.cache, this.metrics);
    this.responder = this.createResponder();
  }

  configure(config: Config): void {
    this.config = config;
    this.cache.configure(config.cache);
    this.responder = this.createResponder();
  }

  dossierOf(upstream: Upstream): Dossier {
    let dossier = this.dossiers.get(upstream);
    if (dossier === undefined) this.dossiers.set(upstream, (dossier = new Dossier(upstream, this)));
    const expired = dossier.knowledge.takeExpired(upstream.clock.now);
    if (expired !== undefined) upstream.wheel.schedule(new Recheck(dossier, expired), upstream.clock.now);
    return dossier;
  }

  /** `request` has passed the gate. */
  handle(request: Request, pool: Pool, partition: CachePartition): void {
    const { query, origin } = request;
    if (query.questionCount === 0) return this.responder.respondWithCookie(request);
    const { clientSubnet } = this.config;
    const subnet = clientSubnet.enabled ? subnetToSend(query, origin.client, clientSubnet) : undefined;
    const question = new Question(query, partition, subnet, pool.revealsClient ? origin.client : undefined);

    const entry = this.cache.find(question, this.context.clock.now);
    if (entry === undefined || entry.stale) return this.miss(request, question, pool, entry);
    this.metrics.cache.hits.inc();
    request.observation?.onCache('hit');
    this.responder.respond(request, entry, entry.age);
    if (entry.wantsRefresh) this.refresh(request, question, pool);
  }

  complete(pending: PendingQuery, answer: Answer): void {
    const { question, waiters } = pending;
    const { now } = this.context.clock;
    this.pendingQueries.remove(pending);
    let standIn: Entry | undefined;
    if (isAnswer(answer.rcode)) this.cache.store(question, answer, now);
    else standIn = this.cache.storeFailure(question, answer, now);
    for (const request of waiters) {
      if (standIn) this.respondFrom(standIn, request);
      else this.responder.respond(request, answer, 0);
    }
    waiters.length = 0;
  }

  onOverdue(pending: PendingQuery): void {
    const entry = this.cache.find(pending.question, this.context.clock.now);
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
      return this.responder.respond(request, failureAnswer(OVERLOADED), 0);
    }
    this.metrics.cache.misses.inc();
    request.observation?.onCache(pending ? 'merged' : 'miss');
    if (pending) {
      this.metrics.cache.merged.inc();
      pending.waiters.push(request);
      if (stale) pending.startStaleTimer(this.context.clock.now);
      return;
    }
    const started = new PendingQuery(this, this.context.wheel, question, hash, [request]);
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
    const pending = new PendingQuery(this, this.context.wheel, question, hash, []);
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

  private createResponder(): Responder {
    const { secrets } = this.config.cookies;
    return new Responder(this.config, secrets.length > 0 ? secrets : [this.ownSecret], this.metrics);
  }
}
