/** Takes the steps of the fallback table in turn, within the limits on time, datagrams and connections. */
import type { ExchangeAttempt, Step } from '../exchange/attempt.js';
import { UNUSABLE, serverFailure } from '../exchange/failures.js';
import { MAX_STREAM_TRIES, attemptsAt, countDatagrams, countStreamTries } from '../exchange/strategy.js';
import type { Situation, Strategy } from '../exchange/strategy.js';
import { QUERY_QUIRKS, RECENT_MS, provokes } from '../upstream/capabilities.js';
import type { Upstream } from '../upstream/upstream.js';
import { readU16 } from '../wire/bytes.js';
import { ANCOUNT_AT, MAX_MESSAGE_SIZE, Rcode, isAnswer } from '../wire/header.js';
import { InfoCode } from '../wire/options/extended-error.js';
import { afterReply, afterSilence, overTcp, plainest, reasonOf, rejectsEdns } from './fallback.js';
import { isPlainest, sameForm, type Form } from './form.js';

const MAX_DATAGRAMS = 4;
/** Ordinary loss and a slow recursion are usually over by then, and should not cost an answer its AD or its subnet. */
const PLAINEST_AFTER_MS = 1000;
/** With less time than this left, or a quarter of the timeout, the plainest form goes before all else. */
const LAST_CHANCE_MS = 400;

const NEEDS_EDNS = serverFailure(InfoCode.NOT_SUPPORTED, 'DNSSEC needs EDNS, which the upstream rejects');

type Tried = ExchangeAttempt<Form>;

/** It replies to other queries and not to this one, which it has yet to get in the plainest form. */
function mayBeDeaf(upstream: Upstream, attempts: readonly Tried[]): boolean {
  const own = attemptsAt(upstream, attempts);
  if (!own[0]?.datagram || own.some(({ outcome, plan }) => outcome !== undefined || isPlainest(plan))) return false;
  return upstream.state.reachability.hasRepliedSince(own[0].sentAt);
}

/** An upstream that is of no use must not take the datagrams of those that are untried, or may only be deaf. */
function keptForOthers(upstream: Upstream, { upstreams, attempts }: Situation<Form>): number {
  const isUntried = (other: Upstream): boolean => attemptsAt(other, attempts).length === 0;
  const waiting = upstreams.filter((other) => other.hasDatagrams && other.state.mayStillAnswer && isUntried(other));
  const yields = !mayBeDeaf(upstream, attempts) && upstreams.some((other) => mayBeDeaf(other, attempts));
  return Math.min(waiting.length + Number(yields), MAX_DATAGRAMS / 2);
}

/** The attempts so far, as they bear on one upstream. */
class Progress {
  readonly own: readonly Tried[];
  readonly datagramsLeft: number;
  readonly streamsLeft: number;

  constructor(
    readonly upstream: Upstream,
    readonly situation: Situation<Form>,
  ) {
    this.own = attemptsAt(upstream, situation.attempts);
    const taken = countDatagrams(situation.attempts) + (this.own.length > 0 ? keptForOthers(upstream, situation) : 0);
    this.datagramsLeft = upstream.hasDatagrams ? Math.max(MAX_DATAGRAMS - taken, 0) : 0;
    this.streamsLeft = upstream.hasStreams ? MAX_STREAM_TRIES - countStreamTries(this.own) : 0;
  }

  /** No upstream has been asked in the plainest form, or this one has not and may be deaf to the others. */
  get isPlainestOwed(): boolean {
    const { attempts } = this.situation;
    return !attempts.some(({ plan }) => isPlainest(plan)) || mayBeDeaf(this.upstream, attempts);
  }

  /** The last datagram is kept for the plainest form. */
  get datagramReserve(): number {
    return Number(this.isPlainestOwed);
  }

  /** So is the last try on a stream, at each upstream. A plain datagram does not stand in for it: it may get TC. */
  get streamReserve(): number {
    return Number(!this.own.some(({ plan }) => plan.stream && isPlainest(plan)));
  }

  /** `step` as it can be taken now: over TCP if no datagram is left. Nothing if it has been taken, or cannot be. */
  fresh(step: Step<Form>): Step<Form> | undefined {
    // TC and BADCOOKIE say what is wrong. Their cure may take the plainest form's datagram, or one past the limit.
    const isCure = step.to === 'larger_size' || (step.to === 'no_options' && step.reason === 'badcookie');
    const mayExceed = isCure && this.upstream.hasDatagrams && countDatagrams(this.situation.attempts) <= MAX_DATAGRAMS;
    const datagramsLeft = this.datagramsLeft + Number(mayExceed);
    const isAboutSize = step.to === 'smaller_size' || step.to === 'larger_size';
    const stream = step.plan.stream || (datagramsLeft === 0 && !isAboutSize);
    const plan = { ...step.plan, stream };
    if (this.own.some((attempt) => sameForm(attempt.plan, plan))) return undefined;
    const isHalfway = step.to !== undefined && !isCure && !isPlainest(plan);
    const reserve = stream ? this.streamReserve : this.datagramReserve;
    const left = (stream ? this.streamsLeft : datagramsLeft) - (isHalfway ? reserve : 0);
    return left > 0 ? { ...step, plan } : undefined;
  }

  /** The latest attempt that got no reply and may be made again. */
  repetition(): Step<Form> | undefined {
    const { own, upstream } = this;
    const lost = own.findLast(({ outcome, datagram, plan, failure }) => {
      const alike = own.filter((other) => sameForm(other.plan, plan));
      if (outcome !== undefined || alike.some((other) => other.outcome !== undefined)) return false;
      if (datagram) return this.datagramsLeft > this.datagramReserve;
      // Silence may be for something in the query, where a connection that breaks seldom is.
      const isRoutine = failure?.kind !== 'stalled' && (upstream.hasDatagrams || failure?.retryAtOnce);
      const reserve = isRoutine ? 0 : this.streamReserve;
      return this.streamsLeft > reserve && !alike.some(({ waiting }) => waiting);
    });
    return lost && { plan: lost.plan, to: lost.fallback, reason: lost.fallback && lost.reason };
  }

  plainest(cause: Tried): Step<Form> | undefined {
    const reason = cause.outcome ? reasonOf(cause) : (cause.failure?.kind ?? 'timeout');
    // It goes the way on which a reply has come, or else the way that has not failed outright.
    const isUdpClosed = this.own.every(({ datagram, failure }) => !datagram || failure) && this.streamsLeft > 0;
    const isUdpBlocked = this.upstream.state.capabilities.has('udp_blocked') && this.streamsLeft > 0;
    const stream = cause.outcome && cause.outcome !== 'truncated' ? cause.plan.stream : isUdpClosed || isUdpBlocked;
    if (this.own.some(({ plan }) => isPlainest(plan) && (plan.stream === stream || cause.outcome))) return undefined;
    return this.fresh(plainest({ ...this.own[0]!.plan, stream }, reason));
  }
}

function firstFresh(progress: Progress, steps: readonly Step<Form>[]): Step<Form> | undefined {
  return steps.map((step) => progress.fresh(step)).find((step) => step !== undefined);
}

function stepAfterReply(progress: Progress, replied: Tried): Step<Form> | undefined {
  const { own } = progress;
  const next = firstFresh(progress, afterReply(replied, !own.some(rejectsEdns)));
  if (next) return next;
  // SERVFAIL and REFUSED are for another upstream first.
  const isAboutName = replied.outcome === 'failure' && !replied.rejected;
  // An attempt that stays silent keeps the query open until the timeout, when it is too late for the last step.
  const { attempts, elapsed } = progress.situation;
  const isHeldUp = attempts.some(({ open, outcome }) => open && !outcome) && elapsed >= PLAINEST_AFTER_MS;
  const isLastWord = isAboutName && own.at(-1) === replied && !isHeldUp;
  const isStreamSlow = own.some(({ datagram, waiting }) => !datagram && waiting);
  const isEarly = isStreamSlow && elapsed < PLAINEST_AFTER_MS;
  return isLastWord || isEarly ? undefined : progress.plainest(replied);
}

function stepAfterSilence(progress: Progress): Step<Form> | undefined {
  const { own, upstream, situation } = progress;
  const { elapsed, remaining } = situation;
  const first = own[0]!;
  const latest = own.at(-1)!;
  // A query that was granted one resend may go on, or under load none would get far enough to show what is wrong.
  const exemptFromBudget = own.length > 1;
  const plain = progress.plainest(latest);
  const isLastChance = remaining < Math.max((elapsed + remaining) / 4, LAST_CHANCE_MS);
  if (plain && isLastChance && progress.isPlainestOwed) return { ...plain, exemptFromBudget };

  // What has been learned since the query set out holds for it too.
  const { capabilities } = upstream.state;
  const current = situation.firstPlan(upstream);
  // A cookie that is merely paused is no reason to ask again.
  const usual = { ...current, options: first.plan.options && current.edns && !capabilities.has('no_options') };
  const isNews = capabilities.hasQuirks && !sameForm(usual, first.plan);
  const learned = isNews
    ? progress.fresh({ plan: usual, reason: 'timeout', to: changeTo(usual, first.plan) })
    : undefined;
  if (learned) return { ...learned, exemptFromBudget: true };

  const steps = first.datagram
    ? latest.failure
      ? [overTcp(first.plan, latest.failure.kind)]
      : afterSilence(first.plan, capabilities.ladder)
    : // UDP was skipped as blocked, and that may have changed.
      [{ plan: { ...first.plan, stream: false } }];
  const next = firstFresh(progress, steps);
  if (next)
    return { ...next, atOnce: latest.failure !== undefined, exemptFromBudget: exemptFromBudget && next.to === 'tcp' };

  const isSilent = own.some(({ waiting }) => waiting);
  if (plain && isSilent && elapsed >= PLAINEST_AFTER_MS) return { ...plain, exemptFromBudget };
  // With UDP blocked, a connection that is silent too may be so for what we added.
  const plainOverTcp = isPlainest(latest.plan) && latest.waiting && own.some((each) => !each.datagram && each.open);
  if (plainOverTcp)
    return progress.fresh({ ...plainest({ ...latest.plan, stream: true }, 'timeout'), exemptFromBudget });
  return progress.repetition() ?? (isSilent ? undefined : plain);
}

function changeTo(form: Form, from: Form): Step<Form>['to'] {
  if (form.stream !== from.stream) return form.stream ? 'tcp' : undefined;
  if (form.edns !== from.edns) return form.edns ? undefined : 'no_edns';
  return form.size < from.size ? 'smaller_size' : from.options && !form.options ? 'no_options' : undefined;
}

/** Whether the upstream has lately answered queries with all that this one has. */
function answersThisForm({ upstream, query }: Tried): boolean {
  const { reliability, capabilities } = upstream.state;
  const times = QUERY_QUIRKS.filter((quirk) => provokes(query, quirk)).map((quirk) => capabilities.handledAt[quirk]);
  return upstream.clock.now - Math.min(reliability.answeredAt, ...times) < RECENT_MS;
}

export const FORWARDER: Strategy<Form> = {
  isFinal: ({ outcome }) => outcome === 'answer' || outcome === 'verdict',

  stepAt(upstream, situation) {
    const progress = new Progress(upstream, situation);
    const { own } = progress;
    const latest = own.at(-1);
    if (!latest) return progress.fresh({ plan: situation.firstPlan(upstream) });

    const repetition = progress.repetition();
    if (latest.failure?.retryAtOnce && repetition?.plan === latest.plan) return { ...repetition, atOnce: true };
    const replied = own.findLast(({ outcome }) => outcome !== undefined);
    if (!replied) return latest.pending ? undefined : stepAfterSilence(progress);
    // A step that an earlier reply called for is under way.
    if (own.some(({ pending, afterSilence }) => pending && !afterSilence)) return undefined;
    const step = stepAfterReply(progress, replied);
    if (step) return { ...step, atOnce: true, exemptFromBudget: true };
    // An upstream that has failed the question as it stands would only do so again.
    return replied.outcome === 'failure' && own.at(-1)!.afterSilence ? undefined : repetition;
  },

  lastStepAt(upstream, situation) {
    const progress = new Progress(upstream, situation);
    const failed = progress.own.findLast(({ outcome }) => outcome === 'failure');
    if (!failed || progress.own.some(({ plan }) => isPlainest(plan))) return undefined;
    // If two upstreams fail a name and answer others in this form, the form is not the cause. Only a subnet goes further.
    const isShared = situation.attempts.some(
      (other) => other.outcome === 'failure' && other.upstream !== upstream && answersThisForm(other),
    );
    const step = isShared && answersThisForm(failed) && !failed.plan.subnet ? undefined : progress.plainest(failed);
    return step && { ...step, exemptFromBudget: progress.isPlainestOwed };
  },

  worth({ outcome, rcode, opt, kept, mayBeDenial }) {
    if (outcome === 'answer' || outcome === 'verdict') return Infinity;
    // Whole records in a truncated or damaged reply are all that some stubs need. Best is one that has answers, then one
    // whose OPT has not displaced any, then the longest.
    if (outcome === 'truncated' || (outcome === 'unreadable' && isAnswer(rcode))) {
      const rank = 2 * Math.sign(readU16(kept!.bytes, ANCOUNT_AT)) + Number(opt !== 'broken');
      return rank * MAX_MESSAGE_SIZE + kept!.bytes.length;
    }
    // The other errors speak of our query or our cookie, and would mislead a client, whose own were well formed.
    const isForClient = rcode <= Rcode.REFUSED && rcode !== Rcode.FORMERR;
    return outcome === 'failure' && isForClient ? 1 + Number(mayBeDenial) : 0;
  },

  failure(attempts) {
    return attempts.some(({ plan, rejected, opt }) => plan.dnssecOk && rejected && opt !== 'well_formed')
      ? NEEDS_EDNS
      : UNUSABLE;
  },
};
