/** The forwarder toward its upstreams: a requestor that falls back (RFC 6891 §6.2.2, §6.2.5). */
import type { Config } from '../config/config.js';
import type { ExchangeAttempt } from '../exchange/attempt.js';
import type { ExchangeContext } from '../exchange/context.js';
import { Exchange, type ExchangeClient } from '../exchange/exchange.js';
import type { Request } from '../ingress/request.js';
import type { Requestor } from '../transport/attempt.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { answerFrom, failureAnswer, type Answer, type AnswerReceiver } from './answer.js';
import { learnFrom } from './evidence.js';
import type { Form } from './form.js';
import { ForwardedAttempt } from './forwarded-attempt.js';
import type { Question } from './question.js';
import { FORWARDER } from './strategy.js';
import { subnetIn } from './subnet.js';

export interface ResolutionHost {
  readonly context: ExchangeContext;
  readonly config: Config;
}

/** Gets the answer to one question. `request` is that of the first client who asked, and may be answered already. */
export function resolve(
  host: ResolutionHost,
  question: Question,
  pool: Pool,
  request: Request,
  receiver: AnswerReceiver,
): void {
  const resolution = new Resolution(host, question, pool, request, receiver);
  if (request.origin.transport === 'udp') host.context.latest.forwarder = { request, resolution };
  resolution.exchange.start(pool.pick(resolution));
}

class Resolution implements ExchangeClient<Form> {
  readonly strategy = FORWARDER;
  readonly allowsTrial = true;
  readonly exchange: Exchange<Form>;
  private readonly cookiesEnabled: boolean;
  private delivered = false;

  constructor(
    { context, config }: ResolutionHost,
    private readonly question: Question,
    pool: Pool,
    request: Request,
    private readonly receiver: AnswerReceiver,
  ) {
    this.exchange = new Exchange(context, pool, this, request);
    this.cookiesEnabled = config.cookies.enabled;
  }

  get query(): Message {
    return this.question.query;
  }

  suits({ state }: Upstream): boolean {
    return !this.question.dnssecOk || !state.capabilities.has('no_edns');
  }

  /** AD is set so that one answer serves the clients who want that bit and those who do not. With DO it comes anyway. */
  firstPlan({ state, clock, encrypted, hasDatagrams }: Upstream): Form {
    const { capabilities } = state;
    const { dnssecOk, subnet } = this.question;
    const edns = dnssecOk || !capabilities.has('no_edns');
    const takesOptions = edns && !capabilities.has('no_options');
    return {
      stream: !hasDatagrams || capabilities.has('udp_blocked'),
      edns,
      dnssecOk,
      size: capabilities.firstSize,
      options: takesOptions && (encrypted || (this.cookiesEnabled && !state.cookie.isPaused(clock.now))),
      subnet: takesOptions && subnet !== undefined,
      ad: !dnssecOk && !capabilities.has('no_ad'),
      freshCookie: false,
      lastResort: false,
    };
  }

  createAttempt(requestor: Requestor<Upstream>, upstream: Upstream, form: Form): ForwardedAttempt {
    return new ForwardedAttempt(requestor, upstream, this.question, form, this.cookiesEnabled);
  }

  onReply(attempt: ExchangeAttempt<Form>, reply: Message): boolean {
    const { attempts } = this.exchange;
    const size = reply.bytes.length;
    const answer = answerFrom(reply, this.question, this.scopeOf(attempt, reply), attempt.age);
    if (answer === undefined) return false;
    if (attempts.length > 1) learnFrom(attempts, attempt, size);
    this.deliver(answer);
    return true;
  }

  onFailure(failure: Failure): void {
    this.deliver(failureAnswer(failure));
  }

  private deliver(answer: Answer): void {
    if (this.delivered) return;
    this.delivered = true;
    this.receiver.onAnswer(this.exchange.remaining > 0 ? answer : { ...answer, timedOut: true });
  }

  /** The prefix length of the clients that the reply is meant for. Without the option it suits all (RFC 7871 §7.3). */
  private scopeOf({ plan }: ExchangeAttempt<Form>, reply: Message): number {
    const { subnet } = this.question;
    if (subnet === undefined) return 0;
    // The next query may well go out with its subnet, and get an answer of its own.
    return plan.subnet ? (subnetIn(reply)?.scope ?? 0) : subnet.prefix;
  }
}
