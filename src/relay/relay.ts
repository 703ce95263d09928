/** Transparent mode (RFC 6891 §6.2.6, RFC 5625): only the ID changes, nothing is cached and nothing falls back. */
import type { Config } from '../config/config.js';
import type { Request } from '../ingress/request.js';
import { Attempt } from '../transport/attempt.js';
import type { TransportFailure } from '../transport/failure.js';
import { Exchange } from '../exchange/exchange.js';
import type { ExchangeContext } from '../exchange/context.js';
import { BROKEN_TRANSFER, TIMED_OUT } from '../exchange/failures.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import { MAX_MESSAGE_SIZE, Opcode } from '../wire/header.js';
import { truncatedReply, type Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OptionCode } from '../wire/opt.js';
import { TransferProgress } from './transfer.js';

/** The most that a datagram holds. */
const MAX_IPV4_PAYLOAD = 65507;
const MAX_IPV6_PAYLOAD = 65527;

/** `request` has been held. */
export function relay(request: Request, pool: Pool, context: ExchangeContext, config: Config): void {
  const { query, origin } = request;
  const exchange = query.isTransfer
    ? new Transfer(request, pool, context, config)
    : new Relay(request, pool, context, config);
  // A server cookie is good only at the server that made it.
  const sticky = pool.members.length > 1 && query.findOption(OptionCode.cookie) !== NO_OPTION;
  exchange.start(sticky ? pool.pickFor(origin.client) : pool.pick());
}

function neverLeft({ failure }: Attempt<Upstream>): boolean {
  return failure?.kind === 'connect' || failure?.kind === 'no_socket';
}

class Relay extends Exchange<Attempt<Upstream>> {
  constructor(
    protected readonly request: Request,
    pool: Pool,
    context: ExchangeContext,
    private readonly config: Config,
  ) {
    super(context, pool, request.origin, request.observation);
  }

  protected attemptAt(upstream: Upstream): Attempt<Upstream> | undefined {
    const { query, origin } = this.request;
    // An update that was applied, and whose reply was lost, must not be applied again.
    if (query.opcode === Opcode.UPDATE && !this.attempts.every(neverLeft)) return undefined;
    const datagram = upstream.hasDatagrams && (origin.transport === 'udp' || !upstream.hasStreams);
    return (datagram ? this.datagramsLeft : this.mayStreamTo(upstream))
      ? new Attempt(this, upstream, query, datagram)
      : undefined;
  }

  protected take(attempt: Attempt<Upstream>, reply: Message): void {
    this.finish();
    this.pass(attempt, reply, true);
  }

  protected onGiveUp(failure: Failure): void {
    this.request.fail(failure, this.config.edns.udpSize);
  }

  /** `whole` is false for the start of a transfer that the client's transport cannot carry. */
  protected pass(attempt: Attempt<Upstream>, reply: Message, whole: boolean): void {
    const { request } = this;
    const limit = this.sizeLimit(attempt);
    const fits = whole && reply.bytes.length <= limit;
    request.respond(fits ? reply.bytes : truncatedReply(request.query, reply, limit), reply.rcode);
  }

  private sizeLimit({ datagram }: Attempt<Upstream>): number {
    const { query, origin } = this.request;
    if (origin.transport !== 'udp') return MAX_MESSAGE_SIZE;
    // An upstream that saw the client's size over UDP and exceeded it is passed as it is, unless the operator objects.
    const passOversize = datagram && (!this.config.relay.truncate || query.signed);
    return Math.min(
      passOversize ? MAX_MESSAGE_SIZE : query.udpSize,
      origin.client.isIpv4 ? MAX_IPV4_PAYLOAD : MAX_IPV6_PAYLOAD,
    );
  }
}

/** AXFR and IXFR: many messages, at the client's pace. The timeout runs between them. */
class Transfer extends Relay {
  private readonly progress = new TransferProgress(this.request.query);
  /** The attempt whose messages the client is getting. From then on there is no other. */
  private source: Attempt<Upstream> | undefined = undefined;
  private paused = false;

  override expire(): void {
    if (this.source === undefined) return super.expire();
    if (this.paused)
      this.extendDeadline(); // The limit on slow readers ends this, not ours.
    else this.giveUp(TIMED_OUT);
  }

  override onFailure(attempt: Attempt<Upstream>, failure: TransportFailure): void {
    if (this.source === undefined || attempt === this.source) super.onFailure(attempt, failure);
  }

  protected override attemptAt(upstream: Upstream): Attempt<Upstream> | undefined {
    return this.source === undefined ? super.attemptAt(upstream) : undefined;
  }

  protected override take(attempt: Attempt<Upstream>, reply: Message): void {
    const { request } = this;
    if (reply.fault !== undefined && !reply.truncated) {
      attempt.upstream.metrics.ignored.malformed.inc();
      attempt.upstream.logFailure('a message of a transfer cannot be read');
      return this.giveUp(BROKEN_TRANSFER);
    }
    const last = attempt.datagram || this.progress.endsWith(reply);
    if (last || !request.origin.sendPart || !request.origin.open) {
      this.finish(false);
      return this.pass(attempt, reply, last);
    }
    if (this.source === undefined) for (const other of this.attempts) if (other !== attempt) other.release();
    this.source = attempt;
    this.extendDeadline();
    if (!request.respondInPart(reply.bytes, this.resume)) this.setPaused(true);
  }

  private readonly resume = (): void => {
    if (this.request.done) return;
    if (!this.request.origin.open) return this.giveUp(TIMED_OUT);
    this.extendDeadline();
    this.setPaused(false);
  };

  private setPaused(paused: boolean): void {
    this.paused = paused;
    this.source?.holder?.setPaused?.(paused);
  }

  private extendDeadline(): void {
    const { wheel, clock, timeout } = this.context;
    wheel.schedule(this, clock.now + timeout);
  }
}
