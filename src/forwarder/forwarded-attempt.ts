import { ExchangeAttempt, type Outcome } from '../exchange/attempt.js';
import type { IgnoredReply } from '../telemetry/families.js';
import type { Requestor } from '../transport/attempt.js';
import { checkCookie, hasServerCookie } from '../upstream/client-cookie.js';
import type { Upstream } from '../upstream/upstream.js';
import { NO_BYTES, readU16 } from '../wire/bytes.js';
import { Rcode, isAnswer } from '../wire/header.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { EXTENDED_RCODE_AT, NO_OPTION, OPT_SIZE, OptionCode } from '../wire/opt.js';
import { sameSubnet } from '../wire/options/client-subnet.js';
import { Type } from '../wire/record.js';
import type { Form } from './form.js';
import type { Question } from './question.js';
import { subnetIn } from './subnet.js';

/** An attempt with a query of our own. */
export class ForwardedAttempt extends ExchangeAttempt<Form> {
  /** The option that it sent. It is empty if there was none. */
  private readonly cookie: Uint8Array;

  constructor(
    requestor: Requestor<Upstream>,
    upstream: Upstream,
    private readonly question: Question,
    form: Form,
    cookiesEnabled: boolean,
  ) {
    const cookie = form.options && cookiesEnabled ? upstream.state.cookie.option(upstream.clock.now) : NO_BYTES;
    super(requestor, upstream, question.toQuery(form, cookie, upstream.encrypted), form);
    this.cookie = cookie;
  }

  override objection(reply: Message): IgnoredReply | undefined {
    if (isLabelFault(reply.fault)) return undefined;
    // RFC 7873 §5.3. Nobody off the path can forge a reply on a stream.
    if (this.cookie.length > 0 && this.datagram) {
      const cookie = checkCookie(reply, this.cookie);
      if (cookie === 'wrong' || (cookie === 'none' && hasServerCookie(this.cookie))) return 'cookie';
    }
    // RFC 7871 §7.3
    if (this.plan.subnet && reply.findOption(OptionCode.client_subnet) !== NO_OPTION) {
      const echoed = subnetIn(reply);
      if (!echoed || !sameSubnet(echoed.subnet, this.question.subnet!)) return 'subnet';
    }
    return super.objection(reply);
  }

  override read(reply: Message, objection: IgnoredReply | undefined): void {
    super.read(reply, objection);
    if (this.cookie.length === 0 || objection !== undefined) return;
    const { state, clock, edns } = this.upstream;
    if (checkCookie(reply, this.cookie) === 'right') state.cookie.remember(reply, clock.now + edns.memory);
    else if (isAnswer(reply.rcode) && !reply.truncated) state.cookie.pause(clock.now + edns.memory);
  }

  /** An error about our OPT or our cookie is no verdict on the client's name. */
  protected override judge(reply: Message): Outcome {
    if (this.opt === 'broken') return 'unreadable';
    // Without its upper bits, BADVERS would read as NOERROR.
    this.rcode |= uncountedRcodeBits(reply);
    return isAboutEdns(this.rcode) ? 'failure' : super.judge(reply);
  }
}

/** YXRRSET means nothing to a query, but is what BADCOOKIE reads as when the reply has lost its OPT. */
function isAboutEdns(rcode: number): boolean {
  return rcode === Rcode.BADVERS || rcode === Rcode.BADCOOKIE || rcode === Rcode.YXRRSET;
}

/** The RCODE's upper bits from an OPT that follows the last record, because ARCOUNT leaves it out. */
function uncountedRcodeBits({ bytes, end, hasOpt }: Message): number {
  if (hasOpt || end + OPT_SIZE > bytes.length || bytes[end] !== 0 || readU16(bytes, end + 1) !== Type.OPT) return 0;
  return bytes[end + 1 + EXTENDED_RCODE_AT]! << 4;
}
