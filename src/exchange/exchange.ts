import type { Parties } from '../net/proxy-protocol.js';
import type { RetryReason } from '../telemetry/families.js';
import type { Observation } from '../telemetry/observer.js';
import { Timer } from '../time/wheel.js';
import type { Attempt, Requestor } from '../transport/attempt.js';
import type { TransportFailure } from '../transport/failure.js';
import type { Failure } from '../wire/local-reply.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import type { ExchangeContext } from './context.js';
import { BY_TRANSPORT_ERROR, FORBIDDEN_LABEL, NO_UPSTREAM, STOPPING, TIMED_OUT } from './failures.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';

const MAX_DATAGRAMS = 3;
const MAX_STREAM_FAILURES = 3;
const MAX_ATTEMPTS = 12;
const LINGER_MS = 2000;
const MAX_LINGERING = 4096;

const NO_ATTEMPTS: readonly never[] = [];

/**
 * Gets one query answered: sends, waits, sends again and gives up. Earlier attempts stay valid throughout.
 * The modes differ only in what they send next, and in what they make of a reply.
 */
export abstract class Exchange<A extends Attempt<Upstream>> extends Timer implements Requestor<Upstream> {
  attempts: readonly A[] = NO_ATTEMPTS;
  protected deadline: number;
  private state: 'asking' | 'lingering' | 'over' = 'asking';
  private resends = 0;

  constructor(
    protected readonly context: ExchangeContext,
    protected readonly pool: Pool,
    readonly parties: Parties,
    private readonly observation: Observation | undefined,
  ) {
    super();
    this.deadline = context.clock.now + context.timeout;
  }

  /** What to send to this upstream now, if anything. It must change nothing, as the attempt may not be made. */
  protected abstract attemptAt(upstream: Upstream): A | undefined;
  /** Takes a reply that holds no forbidden label. It ends in `finish`, in a further attempt, or in more waiting. */
  protected abstract take(attempt: A, reply: Message): void;
  protected abstract onGiveUp(failure: Failure): void;
  /** Sees every reply, even one that comes too late. */
  protected observe?(attempt: A, reply: Message): void;
  /** Whether this attempt after silence may go ahead without the budget for resends. */
  protected isUnrationed?(next: A): boolean;

  start(upstream: Upstream | undefined): void {
    const attempt = upstream && (this.attemptAt(upstream) ?? this.nextAttempt());
    if (attempt) this.send(attempt);
    else this.giveUp(NO_UPSTREAM);
  }

  onReply(attempt: A, reply: Message): void {
    this.observation?.onReply(attempt, reply);
    this.observe?.(attempt, reply);
    if (this.state !== 'asking') return this.hasWaiting() ? undefined : this.end();
    this.context.earnResend();
    if (!isLabelFault(reply.fault)) return this.take(attempt, reply);

    const { telemetry } = this.context;
    telemetry.metrics.rejected.label_in_reply.inc();
    const fields = { upstream: attempt.upstream.name, name: nameText(reply.bytes, reply.fault!.within) };
    telemetry
      .limited('label')
      ?.warn(fields, 'withheld a reply with a binary label or an unknown label type (RFC 6891 §5)');
    this.giveUp(FORBIDDEN_LABEL);
  }

  onFailure(attempt: A, failure: TransportFailure): void {
    if (this.state !== 'asking') return;
    this.observation?.onFailure(attempt, failure.cause);
    const next = this.nextAttempt();
    // The same upstream is asked again only after the usual delay, which can bridge its restart.
    if (next && (failure.retryAtOnce || this.triesAt(next.upstream) === 0)) this.retry(attempt, next, failure.kind);
    else if (!next && !this.hasWaiting()) this.giveUp(BY_TRANSPORT_ERROR[failure.kind]);
  }

  expire(): void {
    if (this.state !== 'asking') return this.end();
    const latest = this.attempts.at(-1)!;
    const { health } = latest.upstream;
    if (latest.waiting) health.missed(latest.sentAt);
    if (this.context.clock.now >= this.deadline) {
      health.checkForLoop();
      if (!latest.failure) latest.upstream.logFailure(`a query timed out after ${this.context.timeout} ms`);
      return this.giveUp(latest.failure ? BY_TRANSPORT_ERROR[latest.failure.kind] : TIMED_OUT, false);
    }

    const next = this.nextAttempt();
    this.resends = Math.min(this.resends + 1, MAX_DATAGRAMS);
    // Moving from an upstream that fails to one that works amplifies nothing, and must not be rationed.
    const isFailover = health.state !== 'sound' && next?.upstream.health.state === 'sound';
    const mayGo = next && (isFailover || this.isUnrationed?.(next) || this.context.mayResend());
    if (mayGo) this.retry(latest, next, latest.failure?.kind ?? 'timeout');
    else this.wait(latest.upstream);
  }

  abort(): void {
    if (this.state === 'asking') this.giveUp(STOPPING, false);
    else this.end();
  }

  protected get datagramsLeft(): boolean {
    return this.attempts.length < MAX_DATAGRAMS || this.count((attempt) => attempt.datagram) < MAX_DATAGRAMS;
  }

  protected get attemptsLeft(): boolean {
    return this.attempts.length < MAX_ATTEMPTS;
  }

  /** A stream loses nothing, so it is worth another attempt only after the last one there failed. */
  protected mayStreamTo(upstream: Upstream): boolean {
    if (!upstream.hasStreams) return false;
    const earlier = this.attempts.filter((attempt) => attempt.upstream === upstream && !attempt.datagram);
    const failures = earlier.filter(({ failure }) => failure && !failure.retryAtOnce).length;
    return failures < MAX_STREAM_FAILURES && !earlier.some((attempt) => attempt.waiting);
  }

  protected triesAt(upstream: Upstream): number {
    return this.count((attempt) => attempt.upstream === upstream);
  }

  /** An attempt on a silent connection has been given up on, but may yet be answered. */
  protected hasWaiting(): boolean {
    for (const attempt of this.attempts) {
      if (attempt.holder !== undefined && (attempt.waiting || attempt.failure?.kind === 'stalled')) return true;
    }
    return false;
  }

  protected nextAttempt(): A | undefined {
    if (!this.attemptsLeft) return undefined;
    for (const upstream of this.pool.ranked((member) => this.triesAt(member))) {
      const attempt = this.attemptAt(upstream);
      if (attempt) return attempt;
    }
    return undefined;
  }

  protected retry(cause: A, next: A, reason: RetryReason): void {
    cause.upstream.metrics.countRetry(reason);
    next.reason ??= reason;
    this.send(next);
  }

  protected giveUp(failure: Failure, mayLinger = true): void {
    this.finish(mayLinger);
    this.onGiveUp(failure);
  }

  /** Late replies still tell of an upstream's health and of the path, so unanswered attempts stay a little longer. */
  protected finish(mayLinger = true): void {
    const { context } = this;
    if (
      !mayLinger ||
      !this.hasWaiting() ||
      context.lingering >= MAX_LINGERING ||
      this.attempts.some((attempt) => attempt.exclusive)
    ) {
      return this.end();
    }
    this.state = 'lingering';
    context.lingering++;
    context.wheel.schedule(this, context.clock.now + LINGER_MS);
  }

  private send(attempt: A): void {
    const { upstream } = attempt;
    this.attempts = this.attempts.length === 0 ? [attempt] : [...this.attempts, attempt];
    this.wait(upstream);
    upstream.send(attempt);
    this.observation?.onAttempt(attempt, upstream.transportOf(attempt));
  }

  private wait({ latency }: Upstream): void {
    const { wheel, clock } = this.context;
    wheel.schedule(this, Math.min(clock.now + latency.resendDelay(this.resends), this.deadline));
  }

  private end(): void {
    if (this.state === 'lingering') this.context.lingering--;
    this.state = 'over';
    this.context.wheel.cancel(this);
    for (const attempt of this.attempts) attempt.release();
  }

  private count(matches: (attempt: A) => boolean): number {
    return this.attempts.filter(matches).length;
  }
}
