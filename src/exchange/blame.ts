/** Records a query as failed in the state of each upstream that did not answer it. */
import { rcodeName } from '../wire/header.js';
import type { ExchangeAttempt } from './attempt.js';
import { attemptsAt } from './strategy.js';

export interface Answered {
  readonly attempt: ExchangeAttempt;
  readonly size: number;
}

export function causeOf({ outcome, rcode, failure }: ExchangeAttempt): string {
  if (outcome === undefined) return failure === undefined ? 'timeout' : (failure.code ?? failure.kind);
  if (outcome !== 'failure') return outcome === 'bad_cookie' ? 'a wrong cookie' : 'a malformed reply';
  return rcode === 0 ? 'a referral upward' : (rcodeName(rcode) ?? `RCODE ${rcode}`);
}

/**
 * Call it when the client has its reply, and again after each late one. `isOver` says that no more are awaited.
 * An upstream that is merely overdue gets its strike at once, so that few clients wait for it. A late answer withdraws it.
 */
export function blame(attempts: readonly ExchangeAttempt[], answered: Answered | undefined, isOver: boolean): void {
  for (const upstream of new Set(attempts.map((attempt) => attempt.upstream))) {
    const own = attemptsAt(upstream, attempts);
    const first = own[0]!;
    const { reliability } = upstream.state;
    if (first.blame === 'settled') continue;
    if (own.some((attempt) => attempt.succeeded)) {
      if (first.blame === 'struck') reliability.withdrawStrike();
      first.blame = 'settled';
      continue;
    }

    // Until it is certain, a strike is all that the upstream gets.
    const isCertain = isOver || !own.some((attempt) => attempt.open && attempt.outcome === undefined);
    const rival = answered?.attempt.upstream.state.reliability;
    if (rival && first.blame === 'none' && (isCertain || first.overdue)) {
      if (reliability.strike(rival, first.sentAt, upstream.clock.now)) first.blame = 'struck';
    }
    if (!isCertain) continue;

    const struck = first.blame === 'struck';
    first.blame = 'settled';
    const replied = own.find(({ outcome }) => outcome !== undefined);
    const { query, datagram, sentAt } = first;
    const manner = replied ? (replied.rejected ? 'rejected' : 'other') : 'silent';
    const cause = causeOf(replied ?? first);
    const chosen = attempts[0]!.upstream.state;
    const isFairSample = first === attempts[0] || chosen.reliability.failing || !chosen.inRotation;
    upstream.state.onFailed(
      { query, datagram, sentAt, cause, manner, isFairSample, answerSize: answered?.size },
      struck,
    );
  }
}
