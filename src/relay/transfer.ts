import type { ExchangeContext } from '../exchange/context.js';
import { BROKEN_TRANSFER, BY_TRANSPORT_ERROR, FORBIDDEN_LABEL, STOPPING, TIMED_OUT } from '../exchange/failures.js';
import type { Request } from '../ingress/request.js';
import type { Parties } from '../net/proxy-protocol.js';
import { Timer } from '../time/wheel.js';
import type { Attempt, Requestor } from '../transport/attempt.js';
import type { TransportFailure } from '../transport/failure.js';
import type { Upstream } from '../upstream/upstream.js';
import { MAX_MESSAGE_SIZE } from '../wire/header.js';
import { truncatedReply, type Failure } from '../wire/local-reply.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { TransferProgress } from './transfer-progress.js';

/** AXFR and IXFR from their first message on: many messages, at the client's pace. The timeout runs between them. */
export class Transfer extends Timer implements Requestor<Upstream> {
  readonly attempts: readonly Attempt<Upstream>[];
  readonly parties: Parties;
  private readonly progress: TransferProgress;
  private paused = false;

  /** Takes `source` over from its exchange. No other attempt follows. */
  constructor(
    private readonly request: Request,
    private readonly source: Attempt<Upstream>,
    private readonly context: ExchangeContext,
    private readonly ownUdpSize: number,
  ) {
    super();
    this.attempts = [source];
    this.parties = request.origin;
    this.progress = new TransferProgress(request.query);
    source.requestor = this;
    this.extendDeadline();
  }

  onReply(attempt: Attempt<Upstream>, reply: Message): void {
    const { request } = this;
    const { query, origin } = request;
    if (attempt.replies > 1) request.observation?.onReply(attempt, reply);
    if (isLabelFault(reply.fault)) {
      this.context.reportForbiddenLabel(attempt.upstream.name, reply);
      return this.fail(FORBIDDEN_LABEL);
    }
    if (reply.fault !== undefined && !reply.truncated) {
      attempt.upstream.logFailure('a message of a transfer cannot be read');
      return this.fail(BROKEN_TRANSFER);
    }

    const isLast = this.progress.endsWith(reply);
    if (!isLast && origin.sendPart && origin.open) {
      this.extendDeadline();
      if (!request.respondInPart(reply.bytes, this.resume)) this.setPaused(true);
      return;
    }
    this.end();
    // A transport that carries one message gets TC for a transfer that has more.
    const limit = origin.transport === 'udp' ? query.udpSize : MAX_MESSAGE_SIZE;
    const fits = isLast && reply.bytes.length <= limit;
    request.respond(fits ? reply.bytes : truncatedReply(query, reply, limit), reply.rcode);
  }

  onFailure(attempt: Attempt<Upstream>, failure: TransportFailure): void {
    this.request.observation?.onFailure(attempt, failure.cause);
    this.fail(BY_TRANSPORT_ERROR[failure.kind]);
  }

  expire(): void {
    // The limit on slow readers ends a pause, not ours.
    if (this.paused) this.extendDeadline();
    else this.fail(TIMED_OUT);
  }

  abort(): void {
    this.fail(STOPPING);
  }

  private readonly resume = (): void => {
    if (this.request.done) return;
    if (!this.request.origin.open) return this.fail(TIMED_OUT);
    this.extendDeadline();
    this.setPaused(false);
  };

  private setPaused(paused: boolean): void {
    this.paused = paused;
    this.source.holder?.setPaused?.(paused);
  }

  private extendDeadline(): void {
    const { wheel, clock, timeout } = this.context;
    wheel.schedule(this, clock.now + timeout);
  }

  private fail(failure: Failure): void {
    this.end();
    this.request.fail(failure, this.ownUdpSize);
  }

  private end(): void {
    this.context.wheel.cancel(this);
    this.source.release();
  }
}
