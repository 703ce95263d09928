/** The forwarder toward its upstreams: a requestor that falls back (RFC 6891 §6.2.2, §6.2.5). */
import type { Config } from '../config/config.js';
import type { Request } from '../ingress/request.js';
import type { ExchangeContext } from '../exchange/context.js';
import { Exchange } from '../exchange/exchange.js';
import { serverFailure } from '../exchange/failures.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import { copyOf } from '../wire/bytes.js';
import { HEADER_SIZE, Rcode } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import { InfoCode } from '../wire/options/extended-error.js';
import { answerFrom, failureAnswer, type Answer, type AnswerReceiver } from './answer.js';
import type { Dossier } from './dossier.js';
import { learnFrom } from './evidence.js';
import { afterReply, afterSilence, overTcp, type Plan, type Step } from './plan.js';
import { PlannedAttempt } from './planned-attempt.js';
import type { Question } from './question.js';
import { subnetIn } from './subnet.js';

const NEEDS_EDNS = serverFailure(InfoCode.NOT_SUPPORTED, 'DNSSEC needs EDNS, which the upstream rejects');
const UNUSABLE = serverFailure(InfoCode.INVALID_DATA, 'no usable reply from the upstream');

export interface ResolutionHost {
  readonly context: ExchangeContext;
  readonly config: Config;
  dossierOf(upstream: Upstream): Dossier;
}

/** Gets the answer to one question. `request` is that of the first client who asked, and may be answered already. */
export function resolve(
  host: ResolutionHost,
  question: Question,
  pool: Pool,
  request: Request,
  receiver: AnswerReceiver,
): void {
  new Resolution(host, question, pool, request, receiver).begin();
}

class Resolution extends Exchange<PlannedAttempt> {
  /** What to answer if no other upstream does better. */
  private lastResort: Answer | undefined = undefined;
  /** The first upstream that answered SERVFAIL or REFUSED. */
  private failedAt: Upstream | undefined = undefined;

  constructor(
    private readonly host: ResolutionHost,
    readonly question: Question,
    pool: Pool,
    { origin, observation }: Request,
    private readonly receiver: AnswerReceiver,
  ) {
    super(host.context, pool, origin, observation);
  }

  begin(): void {
    const speaksEdns = (upstream: Upstream): boolean => !this.host.dossierOf(upstream).knowledge.has('no_edns');
    this.start(this.pool.pick(this.question.dnssecOk ? speaksEdns : undefined));
  }

  override expire(): void {
    const { lastResort } = this;
    if (lastResort && !this.pool.members.some((member) => this.isHopeful(member))) this.conclude(lastResort);
    else super.expire();
  }

  protected attemptAt(upstream: Upstream): PlannedAttempt | undefined {
    const dossier = this.host.dossierOf(upstream);
    const earlier =
      this.attempts.length === 0 ? this.attempts : this.attempts.filter((attempt) => attempt.upstream === upstream);
    if (earlier.length === 0) {
      const plan = dossier.knowledge.firstPlan(dossier.ladder, this.question.dnssecOk);
      const stream = plan.stream || !upstream.hasDatagrams || !this.datagramsLeft;
      if (stream && !upstream.hasStreams) return undefined;
      return new PlannedAttempt(this, dossier, this.question, stream === plan.stream ? plan : { ...plan, stream });
    }
    if (this.isExhausted(upstream)) return undefined;
    const step = this.stepAfter(earlier, dossier);
    return step.plan.stream && !this.mayStreamTo(upstream) ? undefined : this.attemptFor(step, dossier);
  }

  /**
   * A query that was granted one resend may go on to TCP, or under load none would get there to show what is wrong.
   * Once that is known, the queries that set out before may all follow.
   */
  protected override isUnrationed({ fallback, plan, upstream, dossier: { knowledge } }: PlannedAttempt): boolean {
    if (fallback === 'smaller_size') return plan.size >= knowledge.sizeLimit;
    if (fallback !== 'tcp' || this.hasStreamedTo(upstream)) return false;
    return this.attempts.length > 1 || knowledge.has('udp_blocked');
  }

  protected override observe(attempt: PlannedAttempt, reply: Message): void {
    attempt.dossier.observe(reply, attempt.datagram);
  }

  protected take(attempt: PlannedAttempt, reply: Message): void {
    if (attempt.fallback !== undefined) this.reportFallback(attempt);
    const decision = afterReply(attempt.plan, attempt.read(reply));
    if (decision === 'use') this.use(attempt, reply);
    else if (typeof decision === 'object') this.stepDown(attempt, decision);
    else this.moveOn(attempt, failureAnswer(decision === 'needs_edns' ? NEEDS_EDNS : UNUSABLE));
  }

  protected onGiveUp(failure: Failure): void {
    this.deliver(this.lastResort ?? failureAnswer(failure));
  }

  private conclude(answer: Answer): void {
    this.finish();
    this.deliver(answer);
  }

  private deliver(answer: Answer): void {
    this.lastResort = undefined;
    this.receiver.onAnswer(answer);
  }

  /** Each upstream has its own place on the ladder. `earlier` are the attempts there, and the last got no reply. */
  private stepAfter(earlier: readonly PlannedAttempt[], { ladder, upstream, knowledge }: Dossier): Step {
    const { plan, failure, fallback, reason } = earlier.at(-1)!;
    if (plan.stream && upstream.hasDatagrams && this.datagramsLeft) {
      const datagrams = earlier.filter((attempt) => attempt.datagram);
      // UDP was skipped as blocked, and that may have changed.
      if (datagrams.length === 0) return { plan: { ...plan, stream: false }, reason: failure?.kind ?? 'timeout' };
      // TCP is blocked, but the first datagram may simply have been lost.
      const lost = datagrams.find((attempt) => attempt.waiting);
      if (failure && lost) return { plan: { ...plan, stream: false, size: lost.plan.size }, reason: failure.kind };
    }
    if (failure || plan.stream) return { plan, reason: reason ?? failure?.kind ?? 'timeout', to: fallback };
    if (knowledge.has('udp_blocked') && !this.hasStreamedTo(upstream)) return overTcp({ plan, reason: 'timeout' });
    const step = afterSilence(plan, ladder);
    return step.plan.stream && !upstream.hasStreams ? { plan, reason: 'timeout' } : step;
  }

  private attemptFor(wanted: Step, dossier: Dossier): PlannedAttempt | undefined {
    const step = wanted.plan.stream || this.datagramsLeft ? wanted : overTcp(wanted);
    if (step.plan.stream && !dossier.upstream.hasStreams) return undefined;
    const attempt = new PlannedAttempt(this, dossier, this.question, step.plan);
    attempt.reason = step.reason;
    attempt.fallback = step.to;
    return attempt;
  }

  private stepDown(attempt: PlannedAttempt, wanted: Step): void {
    const { upstream, plan } = attempt;
    const awaited = this.attempts.filter((other) => other.upstream === upstream && other.waiting);
    // Two attempts can draw the same objection. The second needs no step of its own.
    if (awaited.some((other) => covers(other.plan, wanted.plan))) return;
    // Without TCP, the hope after TC is that a datagram with a larger size was simply lost, or is slow.
    const larger = wanted.plan.stream && !upstream.hasStreams && awaited.find((other) => other.plan.size > plan.size);
    const step = larger ? { plan: { ...plan, size: larger.plan.size }, reason: wanted.reason } : wanted;
    const next = this.attemptsLeft ? this.attemptFor(step, attempt.dossier) : undefined;
    if (next) this.retry(attempt, next, step.reason);
    else if (!larger) this.moveOn(attempt, failureAnswer(UNUSABLE));
  }

  private use(attempt: PlannedAttempt, reply: Message): void {
    if (this.attempts.length > 1) learnFrom(this.attempts, attempt, reply);
    const answer = answerFrom(reply, this.question, this.scopeOf(attempt, reply));
    if (answer === undefined) return this.moveOn(attempt, failureAnswer(UNUSABLE));
    const failed = answer.rcode === Rcode.SERVFAIL || answer.rcode === Rcode.REFUSED;
    // One more upstream may do better. If two agree, the fault lies with the name.
    if (failed && (this.failedAt ??= attempt.upstream) === attempt.upstream) {
      this.lastResort = undefined; // The upstream's own word says more than an error of ours.
      return this.moveOn(attempt, answer);
    }
    this.conclude(answer);
  }

  /** The prefix length of the clients that the reply is meant for. Without the option it suits all (RFC 7871 §7.3). */
  private scopeOf(attempt: PlannedAttempt, reply: Message): number {
    const { subnet } = this.question;
    if (subnet === undefined) return 0;
    if (attempt.sentSubnet) return subnetIn(reply)?.scope ?? 0;
    // Only this subnet was refused. The others can still get answers of their own.
    return this.attempts.some(({ reason }) => reason === 'refused') ? subnet.prefix : 0;
  }

  /** This upstream has no more to offer. Another that is up is asked, or waited for; otherwise the query has failed. */
  private moveOn(attempt: PlannedAttempt, answer: Answer): void {
    attempt.exhausted = true;
    this.lastResort ??= { ...answer, records: copyOf(answer.records) };
    if (this.attempts.some((other) => other.waiting && this.isHopeful(other.upstream))) return;
    const next = this.nextAttempt();
    if (next && this.isHopeful(next.upstream) && this.context.mayResend()) this.retry(attempt, next, 'bad_reply');
    else this.conclude(this.lastResort);
  }

  /** A suspect counts, since one slow recursion makes one. */
  private isHopeful(upstream: Upstream): boolean {
    return upstream.health.up && !this.isExhausted(upstream);
  }

  private hasStreamedTo(upstream: Upstream): boolean {
    return this.attempts.some((attempt) => attempt.upstream === upstream && !attempt.datagram);
  }

  private isExhausted(upstream: Upstream): boolean {
    return this.attempts.some((attempt) => attempt.upstream === upstream && attempt.exhausted);
  }

  private reportFallback({ upstream, fallback, reason }: PlannedAttempt): void {
    upstream.metrics.countFallback(fallback!, reason!);
    this.context.telemetry.fallbacks.add(() => ({
      name: nameText(this.question.query.bytes, HEADER_SIZE),
      peer: upstream.name,
      outcome: fallback!,
      reason: reason!,
    }));
  }
}

function covers(made: Plan, wanted: Plan): boolean {
  const sameQuery =
    made.edns === wanted.edns && made.options === wanted.options && made.freshCookie === wanted.freshCookie;
  return sameQuery && (made.stream || !wanted.stream);
}
