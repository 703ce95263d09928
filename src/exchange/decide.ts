/** Which upstream to ask next, and when to stop. It holds for both modes, and changes nothing. */
import type { Upstream } from '../upstream/upstream.js';
import type { ExchangeAttempt, Plan, Step } from './attempt.js';
import { attemptsAt, type Situation, type Strategy } from './strategy.js';

const MAX_ATTEMPTS = 12;

/** A reply that was not final, a transport's error, or the end of the delay before a resend. */
export type Trigger = 'reply' | 'error' | 'silence';

interface Move<P extends Plan> {
  readonly upstream: Upstream;
  readonly step: Step<P>;
  /** It may be made only if the budget for resends allows. */
  readonly rationed: boolean;
}

type Decision<P extends Plan> = Move<P> | 'wait' | 'done';

/** `cause` is the attempt that the trigger is about. Without `budget`, no rationed move is made. */
export function decide<P extends Plan>(
  strategy: Strategy<P>,
  situation: Situation<P>,
  trigger: Trigger,
  cause: ExchangeAttempt<P>,
  budget = true,
): Decision<P> {
  const { attempts } = situation;
  // Some attempt, trials aside, is still within its delay before a resend.
  const isPending = attempts.some((attempt) => attempt.pending && !attempt.trial);
  if (cause.trial && isPending) return 'wait';
  // An answer with a forbidden label is not kept.
  if (!isPending && attempts.some(({ trial, outcome, kept }) => trial && outcome === 'answer' && kept)) return 'done';

  const holdsReply = attempts.some(({ outcome }) => outcome !== undefined);
  // A reply in hand is not held back for an upstream that is unlikely to give a better one.
  const isWorthWaitingFor = (upstream: Upstream): boolean =>
    !holdsReply || (upstream.state.mayStillAnswer && situation.suits(upstream));
  const isUntried = (upstream: Upstream): boolean => attemptsAt(upstream, attempts).length === 0;
  const isFollowUp = ({ upstream, step }: Move<P>): boolean => upstream === cause.upstream && step.atOnce === true;
  const isAffordable = ({ rationed }: Move<P>): boolean => budget || !rationed;
  const upstreams = attempts.length < MAX_ATTEMPTS ? situation.upstreams : [];
  const moves = upstreams.flatMap((upstream) => {
    const step = strategy.stepAt(upstream, situation);
    return step ? [{ upstream, step, rationed: isRationed(upstream, step, trigger, cause, isUntried(upstream)) }] : [];
  });

  // A fallback at the same upstream comes first. After a transport's error, other upstreams do, unless one is being asked.
  const followUp = moves.find(isFollowUp);
  if (followUp && (trigger === 'reply' || isPending)) return followUp;

  if (!twoAgree(attempts)) {
    const useful = moves.filter(({ upstream }) => isUntried(upstream) || isWorthWaitingFor(upstream));
    // After an error the same query goes to the same upstream only after the usual delay, which can bridge a restart.
    const isDue = (move: Move<P>): boolean => !isPending && (isUntried(move.upstream) || isFollowUp(move));
    const next = useful.find((move) => isAffordable(move) && (trigger === 'silence' || isDue(move)));
    if (next) return next;
    if (attempts.some((attempt) => isAwaited(attempt, attempts, isWorthWaitingFor(attempt.upstream)))) return 'wait';
    // The moves that are left fall due after the delay. Without a reply to pass on, the budget may have refilled by then.
    if (holdsReply ? useful.some(isAffordable) : useful.length > 0) return 'wait';
  } else if (isPending) return 'wait';

  for (const upstream of upstreams) {
    const step = strategy.lastStepAt?.(upstream, situation);
    if (step && (budget || step.exemptFromBudget)) return { upstream, step, rationed: !step.exemptFromBudget };
  }
  // A fallback that a reply called for is awaited even if overdue: an upstream that only fails has no measured latency.
  const calledFor = attempts.filter(({ fallback, afterSilence }) => fallback !== undefined && !afterSilence);
  return calledFor.some((each) => isAwaited(each, attempts, isWorthWaitingFor(each.upstream))) ? 'wait' : 'done';
}

/** The budget keeps an outage from multiplying the load. Moving from an upstream that fails to one that works does not. */
function isRationed<P extends Plan>(
  upstream: Upstream,
  step: Step<P>,
  trigger: Trigger,
  cause: ExchangeAttempt,
  isUntried: boolean,
): boolean {
  if (step.exemptFromBudget || trigger === 'error') return false;
  // A stub that gets an error asks each of its other servers, so a first attempt at one is free.
  if (trigger === 'reply') return upstream !== cause.upstream && !isUntried && !upstream.state.healthy;
  const isFailover = isUntried && upstream.state.healthy && !cause.upstream.state.healthy;
  return !isFailover;
}

/** Two upstreams have failed the query alike, and not both are known to fail other names too. So the name is at fault. */
function twoAgree(attempts: readonly ExchangeAttempt[]): boolean {
  // TC shows that the name has an answer after all.
  if (attempts.some(({ outcome }) => outcome === 'truncated')) return false;
  // A trial is expected to fail, and without it the next upstream would have been asked.
  const failures = attempts.filter(({ outcome, rejected, trial }) => outcome === 'failure' && !rejected && !trial);
  return failures.some(
    ({ credible, upstream, rcode }) =>
      credible && failures.some((other) => other.upstream !== upstream && other.rcode === rcode),
  );
}

function isAwaited(attempt: ExchangeAttempt, attempts: readonly ExchangeAttempt[], evenIfOverdue: boolean): boolean {
  if (!attempt.open) return false;
  // After a reply that is not believed, the true one cannot be far behind.
  if (attempt.outcome !== undefined) return !attempt.overdue;
  if (attempt.overdue && !evenIfOverdue) return false;
  return !attemptsAt(attempt.upstream, attempts).some((other) => supersedes(other, attempt));
}

/** Whether the reply to `replied` shows what the same upstream would say to `attempt`, or that it has lost that. */
function supersedes(replied: ExchangeAttempt, attempt: ExchangeAttempt): boolean {
  const isIncomplete = replied.outcome === 'truncated' || replied.outcome === 'unreadable';
  // Only a stream can do better than an incomplete datagram, and nothing than an incomplete reply on a stream.
  if (isIncomplete) return attempt.overdue && (attempt.datagram || !replied.datagram);
  if (replied.outcome !== 'failure') return false;
  // A recursion that has been running for longer can still succeed: resolvers fail duplicates when they are busy.
  if (replied.sentAt > attempt.sentAt) return replied.rejected;
  return attempt.afterSilence;
}
