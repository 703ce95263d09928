import { Timer } from '../time/wheel.js';
import { Attempt, type Requestor } from '../transport/attempt.js';
import type { Upstream } from '../upstream/upstream.js';
import { MAX_RESEND_MS } from '../upstream/latency.js';
import { probeQuery } from '../upstream/probe.js';
import { Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import type { Dossier } from './dossier.js';
import type { Lesson } from './knowledge.js';
import { Question } from './question.js';

const TRIES = 2;

/** Tries, in the background, what a lesson says will fail. If it works now, the lesson is dropped. */
export class Recheck extends Timer implements Requestor<Upstream> {
  readonly attempts: Attempt<Upstream>[] = [];
  readonly parties = undefined;

  constructor(
    private readonly dossier: Dossier,
    private readonly lesson: Lesson,
  ) {
    super();
  }

  expire(): void {
    if (this.attempts.length === TRIES) return this.abort();
    const { dossier, lesson } = this;
    const { upstream, knowledge, ladder, witness } = dossier;
    const question =
      lesson === 'black_hole'
        ? witness!
        : new Question(
            probeQuery(upstream.tag, 0),
            { id: 0, settings: dossier.current.config.cache },
            undefined,
            undefined,
          );
    const usual = knowledge.firstPlan(ladder, question.dnssecOk);
    const plan = {
      edns: usual.edns || lesson !== 'udp_blocked',
      options: usual.options || lesson === 'no_options',
      size: ladder[0]!,
    };
    const datagram = upstream.hasDatagrams && (!usual.stream || lesson === 'udp_blocked' || lesson === 'black_hole');
    const attempt = new Attempt(
      this,
      upstream,
      question.toQuery(plan, dossier.cookieOption, upstream.encrypted),
      datagram,
    );
    this.attempts.push(attempt);
    upstream.wheel.schedule(this, upstream.clock.now + MAX_RESEND_MS);
    upstream.send(attempt);
  }

  onReply(attempt: Attempt<Upstream>, reply: Message): void {
    const { dossier, lesson } = this;
    this.abort();
    dossier.observe(reply, attempt.datagram);
    const tookOptions = reply.hasWellFormedOpt && reply.rcode !== Rcode.FORMERR && reply.rcode !== Rcode.BADVERS;
    // If the witness's answer has shrunk, the evidence is gone. A hole that is still there will show itself again.
    if (lesson === 'black_hole' || (lesson === 'no_options' && tookOptions)) dossier.knowledge.forget(lesson);
  }

  onFailure(): void {
    // As good as silence: the lesson stands.
  }

  abort(): void {
    this.dossier.upstream.wheel.cancel(this);
    for (const attempt of this.attempts) attempt.release();
  }
}
