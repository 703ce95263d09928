import type { Fallback, IgnoredReply, RetryReason } from '../telemetry/families.js';
import { Attempt, type Requestor } from '../transport/attempt.js';
import type { Upstream } from '../upstream/upstream.js';
import { Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { judgeReply, type ReplyOutcome } from '../wire/outcome.js';

/** How an upstream is asked. A mode may add to it. */
export interface Plan {
  readonly stream: boolean;
}

/** `unreadable` and `bad_cookie` are replies that are not believed. */
export type Outcome = ReplyOutcome | 'truncated' | 'unreadable' | 'bad_cookie';

export interface Step<P extends Plan> {
  readonly plan: P;
  readonly reason?: RetryReason;
  /** The fallback that it is, for the metrics. A mere resend has none. */
  readonly to?: Fallback;
  /** It follows from a reply, or tries another way after an error, so waiting would gain nothing. */
  readonly atOnce?: boolean;
  readonly exemptFromBudget?: boolean;
}

/** An attempt for a client, and what has come of it. */
export class ExchangeAttempt<P extends Plan = Plan> extends Attempt<Upstream> {
  outcome: Outcome | undefined = undefined;
  rcode = 0;
  /** The reply's OPT. */
  opt: 'none' | 'well_formed' | 'broken' = 'none';
  /** A copy of the reply, if that did not end the exchange. */
  kept: Message | undefined = undefined;
  /** It has been out for longer than the delay before a resend. */
  overdue = false;
  /** It is a retry, made before its upstream had replied to any attempt at this query. */
  afterSilence = false;
  /** It is a copy of the query for a demoted upstream. */
  trial = false;
  /** When it left, the upstream had not just failed another name. */
  readonly credible: boolean;
  /** Kept in the first attempt at each upstream: whether the query has been counted against that. */
  blame: 'none' | 'struck' | 'settled' = 'none';

  constructor(
    requestor: Requestor<Upstream>,
    upstream: Upstream,
    query: Message,
    readonly plan: P,
  ) {
    super(requestor, upstream, query, !plan.stream);
    this.credible = upstream.state.reliability.credible;
  }

  /** An attempt on a silent connection has been given up on, but may yet be answered. */
  get open(): boolean {
    return this.holder !== undefined && (this.failure === undefined || this.failure.kind === 'stalled');
  }

  /** Its reply is awaited, and a resend is not due yet. */
  get pending(): boolean {
    return this.waiting && !this.overdue && this.outcome === undefined;
  }

  /** The reply does not count as a failure of the upstream. */
  get succeeded(): boolean {
    return this.outcome === 'answer' || this.outcome === 'verdict' || this.outcome === 'truncated';
  }

  /** The reply is such as a server gives to an OPT, an option or a flag that it does not know (RFC 2671 §5.3). */
  get rejected(): boolean {
    if (this.outcome !== 'failure') return this.outcome === 'unreadable' || this.rcode === Rcode.BADVERS;
    if (this.rcode !== Rcode.SERVFAIL && this.rcode !== Rcode.REFUSED) return this.rcode !== Rcode.NOERROR;
    return this.query.hasOpt && this.opt !== 'well_formed';
  }

  /** A failure that is an empty NOERROR and no referral. musl takes it for a denial, so it serves better than an error. */
  get mayBeDenial(): boolean {
    return this.rcode === Rcode.NOERROR && this.kept?.recordsStart === this.kept?.additionalStart;
  }

  read(reply: Message, objection: IgnoredReply | undefined): void {
    this.rcode = reply.rcode;
    this.opt = !reply.hasOpt ? 'none' : reply.hasWellFormedOpt ? 'well_formed' : 'broken';
    if (objection !== undefined) this.outcome = objection === 'cookie' ? 'bad_cookie' : 'unreadable';
    else this.outcome = reply.truncated ? 'truncated' : this.judge(reply);
  }

  protected judge(reply: Message): Outcome {
    return judgeReply(this.query, reply);
  }
}
