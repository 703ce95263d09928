/** What the attempts of one answered query show about the upstream that answered it. */
import { isAnswer } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import type { PlannedAttempt } from './planned-attempt.js';
import { Question } from './question.js';

export function learnFrom(all: readonly PlannedAttempt[], winner: PlannedAttempt, reply: Message): void {
  const { dossier, plan } = winner;
  const { knowledge, upstream } = dossier;
  const { now } = upstream.clock;
  const attempts = all.filter((attempt) => attempt.dossier === dossier);

  if (isAnswer(reply.rcode)) {
    if (!plan.edns && attempts.some(({ fallback }) => fallback === 'no_edns')) knowledge.succeededWithoutEdns(now);
    // REFUSED was about one subnet, not about options.
    const optionsRejected = attempts.some(({ fallback, reason }) => fallback === 'no_options' && reason !== 'refused');
    if (plan.edns && !plan.options && optionsRejected) knowledge.succeededWithoutOptions(now);
  }
  if (!plan.stream) return;

  const datagrams = attempts.filter((attempt) => attempt.datagram);
  if (datagrams.length > 0 && datagrams.every(({ replies }) => replies === 0)) return knowledge.sawOnlyTcp(now);

  const size = reply.bytes.length;
  const cut = datagrams.find((attempt) => attempt.truncated && attempt.plan.edns && attempt.plan.size < size);
  if (cut && datagrams.some((attempt) => attempt.waiting && attempt.plan.edns && attempt.plan.size >= size)) {
    // Our own query, so that nothing of the client's is kept but the name and type.
    dossier.witness = new Question(
      winner.query,
      { id: 0, settings: dossier.current.config.cache },
      undefined,
      undefined,
    );
    knowledge.sawBlackHole(cut.plan.size, now);
  }
}
