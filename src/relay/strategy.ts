/** A relay sends the same bytes again, to the same upstream or another. Nothing falls back. */
import type { ExchangeAttempt, Plan } from '../exchange/attempt.js';
import { UNUSABLE } from '../exchange/failures.js';
import { MAX_STREAM_TRIES, attemptsAt, countDatagrams, countStreamTries, type Strategy } from '../exchange/strategy.js';
import { Opcode } from '../wire/header.js';

const MAX_DATAGRAMS = 3;

/**
 * Stubs use a reply that ends too early or counts a record too many. All that there is of it has been walked, so it hides
 * no forbidden label. On a stream nothing is cut on the way, so the answers that it holds must be whole.
 */
function isCutShort({ kept, datagram }: ExchangeAttempt): boolean {
  if (kept?.fault?.kind !== 'cut_short' || kept.asksForTransfer) return false;
  return kept.questionEnd !== 0 && (datagram || kept.additionalStart !== 0 || kept.fault.within === kept.bytes.length);
}

export const RELAY: Strategy<Plan> = {
  isFinal: ({ succeeded }) => succeeded,

  stepAt(upstream, situation) {
    const { attempts } = situation;
    // An update that was applied, and whose reply was lost, must not be applied again.
    if (attempts[0]!.query.opcode === Opcode.UPDATE && !attempts.every(({ failure }) => failure?.unsent)) return;
    const own = attemptsAt(upstream, attempts);
    // The first unreadable datagram may be damaged or forged. A second is how this upstream answers.
    const replies = own.filter(({ outcome }) => outcome !== undefined);
    if (replies.length > 1 || replies.some(({ outcome, datagram }) => outcome !== 'unreadable' || !datagram)) return;

    const plan = situation.firstPlan(upstream);
    if (!plan.stream) return countDatagrams(attempts) < MAX_DATAGRAMS ? { plan } : undefined;
    // A stream loses nothing, so it is worth another attempt only after the last one there failed.
    if (own.some(({ waiting }) => waiting) || countStreamTries(own) >= MAX_STREAM_TRIES) return;
    return { plan, atOnce: own.at(-1)?.failure?.retryAtOnce };
  },

  worth(attempt) {
    if (attempt.outcome === 'unreadable') return isCutShort(attempt) ? 4 : 0;
    // A client that sees its OPT rejected can still fall back.
    if (attempt.outcome === 'failure') return attempt.rejected ? 3 : 1 + Number(attempt.mayBeDenial);
    return attempt.outcome === 'answer' ? 6 : 5;
  },

  failure: () => UNUSABLE,
};
