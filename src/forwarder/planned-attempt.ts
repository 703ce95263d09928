import type { IgnoredReply } from '../telemetry/families.js';
import { Attempt, type Requestor } from '../transport/attempt.js';
import type { Upstream } from '../upstream/upstream.js';
import { isAnswer } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OptionCode } from '../wire/opt.js';
import { sameSubnet } from '../wire/options/client-subnet.js';
import type { Dossier } from './dossier.js';
import type { Outcome, Plan } from './plan.js';
import type { Question } from './question.js';
import { subnetIn } from './subnet.js';

/** An attempt with a query of our own. */
export class PlannedAttempt extends Attempt<Upstream> {
  /** It was answered with TC. */
  truncated = false;
  /** It was answered, and the upstream has no more to offer. */
  exhausted = false;
  readonly sentSubnet: boolean;
  private readonly sentCookie: boolean;

  constructor(
    requestor: Requestor<Upstream>,
    readonly dossier: Dossier,
    private readonly question: Question,
    readonly plan: Plan,
  ) {
    super(
      requestor,
      dossier.upstream,
      question.toQuery(plan, dossier.cookieOption, dossier.upstream.encrypted),
      !plan.stream,
    );
    this.sentCookie = plan.edns && plan.options && dossier.cookieOption.length > 0;
    this.sentSubnet = plan.edns && plan.options && question.subnet !== undefined;
  }

  override objection(reply: Message): IgnoredReply | undefined {
    const objection = super.objection(reply);
    if (objection !== undefined || reply.optEnd === reply.optionsStart) return objection;
    // RFC 7873 §5.3. Nobody off the path can forge a reply on a stream.
    if (this.sentCookie && this.datagram && this.dossier.cookie.check(reply) === 'wrong') return 'cookie';
    // RFC 7871 §7.3
    if (!this.sentSubnet || reply.findOption(OptionCode.client_subnet) === NO_OPTION) return undefined;
    const echoed = subnetIn(reply);
    return echoed && sameSubnet(echoed.subnet, this.question.subnet!) ? undefined : 'subnet';
  }

  /** Sums up a reply for the policy, and keeps the server cookie in it. */
  read(reply: Message): Outcome {
    const { cookie } = this.dossier;
    const hasCookie = this.sentCookie && cookie.check(reply) === 'right';
    const cookieMissing = this.sentCookie && !hasCookie && cookie.expectsServerCookie;
    if (hasCookie) cookie.remember(reply);
    // It has really stopped sending cookies, or there is no TCP to ask over.
    else if (cookieMissing && (!this.datagram || !this.upstream.hasStreams)) cookie.forget();
    this.truncated = reply.truncated;
    return {
      rcode: reply.rcode,
      truncated: reply.truncated,
      opt: !reply.hasOpt ? 'none' : reply.hasWellFormedOpt ? 'sound' : 'broken',
      // Servers leave the cookie out of some errors, and a forged error gains an attacker little.
      cookieMissing: cookieMissing && this.upstream.hasStreams && isAnswer(reply.rcode),
      dnssecOk: this.question.dnssecOk,
      sentOptions: this.query.optEnd > this.query.optionsStart,
      sentSubnet: this.sentSubnet,
    };
  }
}
