import type { Request } from '../ingress/request.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { IgnoredReply, RetryReason } from '../telemetry/families.js';
import type { Observation } from '../telemetry/observer.js';
import { Timer } from '../time/wheel.js';
import type { Requestor } from '../transport/attempt.js';
import type { TransportFailure } from '../transport/failure.js';
import { MAX_RESEND_MS, MIN_RESEND_MS } from '../upstream/latency.js';
import type { Demand, Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import { copyOf } from '../wire/bytes.js';
import type { Failure } from '../wire/local-reply.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { walk } from '../wire/walk.js';
import type { ExchangeAttempt, Plan, Step } from './attempt.js';
import { blame, causeOf, type Answered } from './blame.js';
import type { ExchangeContext } from './context.js';
import { decide, type Trigger } from './decide.js';
import { BY_TRANSPORT_ERROR, FORBIDDEN_LABEL, INTERNAL_ERROR, NO_UPSTREAM, STOPPING, TIMED_OUT } from './failures.js';
import { attemptsAt, type Situation, type Strategy } from './strategy.js';

const LINGER_MS = 2000;
const MAX_LINGERING = 4096;

const NO_ATTEMPTS: readonly never[] = [];

/** What a mode gives an exchange. The exchange ends in one `onReply` that returns true, or in `onFailure`. */
export interface ExchangeClient<P extends Plan> extends Demand {
  readonly strategy: Strategy<P>;
  /** Whether a copy may go to a second upstream unasked. */
  readonly allowsTrial: boolean;
  firstPlan(upstream: Upstream): P;
  createAttempt(requestor: Requestor<Upstream>, upstream: Upstream, plan: P): ExchangeAttempt<P>;
  /** Returns false if it cannot use the reply after all. It may change the reply's bytes. */
  onReply(attempt: ExchangeAttempt<P>, reply: Message): boolean;
  onFailure(failure: Failure): void;
}

/** Gets one query answered: sends, waits, sends again and gives up. Earlier attempts stay valid throughout. */
export class Exchange<P extends Plan> extends Timer implements Requestor<Upstream>, Situation<P> {
  attempts: readonly ExchangeAttempt<P>[] = NO_ATTEMPTS;
  readonly parties: Parties;
  private readonly observation: Observation | undefined;
  private readonly startedAt: number;
  private state: 'asking' | 'lingering' | 'over' = 'asking';
  private resends = 0;
  private answered: Answered | undefined = undefined;

  constructor(
    private readonly context: ExchangeContext,
    private readonly pool: Pool,
    private readonly client: ExchangeClient<P>,
    { origin, observation }: Pick<Request, 'origin' | 'observation'>,
  ) {
    super();
    this.parties = origin;
    this.observation = observation;
    this.startedAt = context.clock.now;
  }

  get upstreams(): readonly Upstream[] {
    return this.pool.ranked(this.client, (upstream) => attemptsAt(upstream, this.attempts).length);
  }

  get elapsed(): number {
    return this.context.clock.now - this.startedAt;
  }

  get remaining(): number {
    return this.context.timeout - this.elapsed;
  }

  firstPlan(upstream: Upstream): P {
    return this.client.firstPlan(upstream);
  }

  suits(upstream: Upstream): boolean {
    return this.client.suits(upstream);
  }

  start(upstream: Upstream | undefined): void {
    const { client, pool } = this;
    try {
      if (upstream === undefined) this.fail(NO_UPSTREAM);
      else {
        this.wait(upstream);
        this.send(client.createAttempt(this, upstream, client.firstPlan(upstream)));
        if (pool.members.length > 1 && client.allowsTrial) this.sendTrial(pool.takeTrial(upstream, client));
      }
      pool.onDemand(client.query);
    } catch (error) {
      this.onBug(error);
    }
  }

  onReply(attempt: ExchangeAttempt<P>, reply: Message, objection: IgnoredReply | undefined): void {
    // Only the first reply that is not believed leads to anything, so a flood of them costs no more.
    if (objection !== undefined && attempt.outcome !== undefined) return;
    try {
      this.observation?.onReply(attempt, reply);
      attempt.read(reply, objection);
      if (attempt.succeeded) attempt.upstream.state.onAnswer(attempt, attempt.opt === 'well_formed');
      if (this.state === 'asking') this.take(attempt, reply);
      else this.linger();
    } catch (error) {
      this.onBug(error);
    }
  }

  onFailure(attempt: ExchangeAttempt<P>, failure: TransportFailure): void {
    try {
      if (!failure.retryAtOnce)
        attempt.upstream.state.onMissed(attempt.query, this.context.clock.now, causeOf(attempt));
      if (this.state !== 'asking') return this.linger();
      this.observation?.onFailure(attempt, failure.cause);
      this.proceed('error', attempt);
    } catch (error) {
      this.onBug(error);
    }
  }

  expire(): void {
    try {
      if (this.state === 'asking') return this.onSilence();
      blame(this.attempts, this.answered, true);
      this.end();
    } catch (error) {
      this.onBug(error);
    }
  }

  abort(): void {
    this.fail(STOPPING);
  }

  private take(attempt: ExchangeAttempt<P>, reply: Message): void {
    const { context, client } = this;
    context.earnResend();
    if (attempt.fallback !== undefined) context.reportFallback(attempt);
    const isForbidden = isLabelFault(reply.fault);
    if (isForbidden) {
      context.reportForbiddenLabel(attempt.upstream.name, reply);
      if (!attempt.trial) return this.fail(FORBIDDEN_LABEL);
    } else if (!attempt.trial && client.strategy.isFinal(attempt, this.attempts)) {
      if (this.deliver(attempt, reply)) return;
    } else attempt.kept = walk(copyOf(reply.bytes));
    this.proceed('reply', attempt);
  }

  private onSilence(): void {
    const { now } = this.context.clock;
    for (const attempt of this.attempts) {
      const { upstream, query, sentAt } = attempt;
      if (attempt.waiting && now - sentAt >= MAX_RESEND_MS) upstream.state.onUnanswered(query, sentAt);
      if (attempt.pending) upstream.state.onMissed(query, sentAt, 'timeout');
      attempt.overdue = true;
    }
    const latest = this.attempts.findLast(({ trial }) => !trial)!;
    this.resends++;
    if (this.remaining > 0) return this.proceed('silence', latest);

    if (latest.waiting) latest.upstream.logFailure(`a query timed out after ${this.context.timeout} ms`);
    latest.upstream.state.loops.check();
    this.conclude();
  }

  private proceed(trigger: Trigger, cause: ExchangeAttempt<P>): void {
    const { strategy } = this.client;
    let decision = decide(strategy, this, trigger, cause);
    if (typeof decision === 'object' && decision.rationed && !this.context.mayResend())
      decision = decide(strategy, this, trigger, cause, false);

    if (decision === 'done') return this.conclude();
    if (decision === 'wait') return trigger === 'silence' ? this.wait(cause.upstream) : undefined;
    const reason = trigger === 'reply' ? 'bad_reply' : (cause.failure?.kind ?? 'timeout');
    this.retry(cause, decision.upstream, decision.step, reason);
  }

  private retry(cause: ExchangeAttempt<P>, upstream: Upstream, step: Step<P>, otherwise: RetryReason): void {
    const attempt = this.client.createAttempt(this, upstream, step.plan);
    attempt.reason = step.reason ?? otherwise;
    attempt.fallback = step.to;
    attempt.afterSilence = attemptsAt(upstream, this.attempts).every(({ outcome }) => outcome === undefined);
    cause.upstream.metrics.countRetry(attempt.reason);
    // A connection takes a round trip of its own.
    this.wait(upstream, Number(step.to === 'tcp'));
    this.send(attempt);
  }

  private sendTrial(upstream: Upstream | undefined): void {
    if (upstream === undefined) return;
    const attempt = this.client.createAttempt(this, upstream, this.client.firstPlan(upstream));
    attempt.trial = true;
    attempt.reason = 'trial';
    upstream.metrics.countRetry('trial');
    this.send(attempt);
  }

  private send(attempt: ExchangeAttempt<P>): void {
    const { upstream } = attempt;
    this.attempts = this.attempts.length === 0 ? [attempt] : [...this.attempts, attempt];
    upstream.send(attempt);
    this.observation?.onAttempt(attempt, upstream.transportOf(attempt));
  }

  /** The delay shrinks toward the timeout, so that the last steps still come in good time. */
  private wait({ state }: Upstream, doublings = 0): void {
    const { wheel, clock } = this.context;
    const { remaining } = this;
    const longest = Math.min(Math.max(remaining / 3, MIN_RESEND_MS), remaining);
    wheel.schedule(this, clock.now + Math.min(state.latency.resendDelay(this.resends + doublings), longest));
  }

  /** No final reply has come, so the client gets the best of the others. */
  private conclude(): void {
    const { attempts } = this;
    const { strategy } = this.client;
    const passable = attempts.filter((attempt) => attempt.kept && strategy.worth(attempt) > 0);
    for (const attempt of passable.sort((a, b) => strategy.worth(b) - strategy.worth(a))) {
      if (this.deliver(attempt, attempt.kept!)) return;
    }
    this.client.onFailure(this.ownFailure());
    this.linger();
  }

  private ownFailure(): Failure {
    const { attempts } = this;
    if (attempts.some(({ outcome }) => outcome !== undefined)) return this.client.strategy.failure(attempts);
    const { failure } = attempts.at(-1)!;
    return failure ? BY_TRANSPORT_ERROR[failure.kind] : TIMED_OUT;
  }

  private deliver(attempt: ExchangeAttempt<P>, reply: Message): boolean {
    const size = reply.bytes.length;
    if (!this.client.onReply(attempt, reply)) {
      attempt.outcome = 'unreadable';
      return false;
    }
    if (this.attempts.length === 1 && attempt.succeeded) this.end();
    else {
      if (attempt.succeeded) this.answered = { attempt, size };
      this.linger();
    }
    return true;
  }

  /** Late replies still tell of an upstream and of the path, so open attempts stay a little longer. */
  private linger(): void {
    const { context, attempts } = this;
    if (this.state === 'over') return;
    const isTimedOut = this.state === 'asking' && this.remaining <= 0;
    blame(attempts, this.answered, isTimedOut);
    const isOpen = attempts.some((attempt) => attempt.open);
    const holdsOwnSocket = attempts.some((attempt) => attempt.exclusive);
    if (!isOpen || holdsOwnSocket || isTimedOut) return this.end();
    if (this.state === 'lingering') return;
    if (context.lingering >= MAX_LINGERING) return this.end();
    this.state = 'lingering';
    context.lingering++;
    context.wheel.schedule(this, context.clock.now + LINGER_MS);
  }

  private fail(failure: Failure): void {
    const wasAsking = this.state === 'asking';
    this.end();
    if (wasAsking) this.client.onFailure(failure);
  }

  private onBug(error: unknown): void {
    this.context.telemetry.reportBug(error);
    try {
      this.fail(INTERNAL_ERROR);
    } catch (further) {
      this.context.telemetry.reportBug(further);
    }
  }

  /** Releases the attempts, except one that a transfer has taken over. */
  private end(): void {
    if (this.state === 'lingering') this.context.lingering--;
    this.state = 'over';
    this.context.wheel.cancel(this);
    for (const attempt of this.attempts) if (attempt.requestor === this) attempt.release();
  }
}
