/** What the fallbacks of one answered query show about the upstream that answered it. */
import type { ExchangeAttempt } from '../exchange/attempt.js';
import { causeOf } from '../exchange/blame.js';
import { attemptsAt } from '../exchange/strategy.js';
import { askAgain } from '../upstream/quirk-tests.js';
import { hasOptions, type Form } from './form.js';

type Tried = ExchangeAttempt<Form>;

/** `size` is that of the winner's answer. */
export function learnFrom(attempts: readonly Tried[], winner: Tried, size: number): void {
  const own = attemptsAt(winner.upstream, attempts);
  if (winner.outcome !== 'answer' || own.length === 1) return;
  // The plainest form differs in several things at once, and only probes can tell which one mattered.
  if (winner.plan.lastResort) winner.upstream.state.diagnosis.examine(own[0]!.query, own[0]!.datagram);
  else learnFromRejection(own, winner);
  if (!winner.datagram) learnFromStream(own, winner, size);
}

function learnFromRejection(own: readonly Tried[], { plan, upstream }: Tried): void {
  if (hasOptions(plan)) return;
  const rejected = own.findLast(
    (attempt) => attempt.rejected && (plan.edns ? hasOptions(attempt.plan) : attempt.plan.edns),
  );
  if (!rejected) return;
  const quirk = plan.edns ? 'no_options' : 'no_edns';
  upstream.state.capabilities.sawRejection(quirk, rejected.query, causeOf(rejected), upstream.clock.now);
}

function learnFromStream(own: readonly Tried[], { upstream, query }: Tried, size: number): void {
  const { capabilities, diagnosis } = upstream.state;
  const { now } = upstream.clock;
  const datagrams = own.filter((attempt) => attempt.datagram);
  if (datagrams.length > 0 && datagrams.every(({ outcome }) => outcome === undefined)) {
    capabilities.sawOnlyTcp(query, now);
    // The lost datagrams may also be for something in them, and then a plain probe still gets through.
    if (!capabilities.has('udp_blocked')) diagnosis.onLost(datagrams[0]!, 0);
    return;
  }
  const cut = datagrams.find(({ outcome, plan }) => outcome === 'truncated' && plan.edns && plan.size < size);
  const lost = datagrams.find(({ waiting, outcome, plan }) => waiting && !outcome && plan.edns && plan.size >= size);
  if (cut && lost) capabilities.sawBlackHole(askAgain(lost.query), size, cut.plan.size, now);
}
