import type { Parties } from '../net/proxy-protocol.js';
import type { Fallback, IgnoredReply, RetryReason } from '../telemetry/families.js';
import type { UpstreamMetrics } from '../telemetry/upstream-metrics.js';
import { Opcode, QR, isAnswer } from '../wire/header.js';
import { isLabelFault, type Message } from '../wire/message.js';
import type { Chained } from './chained-table.js';
import type { TransportFailure } from './failure.js';

/** What an attempt keeps up to date in its upstream. */
export interface AttemptHost {
  /** Attempts that await a reply. */
  outstanding: number;
  readonly metrics: UpstreamMetrics;
}

/** Whoever makes attempts: an exchange or a probe. It is never called from within `Upstream.send`. */
export interface Requestor<Host extends AttemptHost = AttemptHost> {
  readonly attempts: readonly Attempt<Host>[];
  /** The client on whose behalf it asks. A probe has none, and stays out of the traffic metrics. */
  readonly parties: Parties | undefined;
  /**
   * `reply` is lent. The attempt is released already, unless more can come: the rest of a transfer, or a better datagram
   * than one that met an `objection`.
   */
  onReply(attempt: Attempt<Host>, reply: Message, objection: IgnoredReply | undefined): void;
  onFailure(attempt: Attempt<Host>, failure: TransportFailure): void;
}

/** The socket, connection or queue in which an attempt waits. */
export interface Holder {
  release(attempt: Attempt): void;
  setPaused?(paused: boolean): void;
}

/** One query sent to one upstream. */
export class Attempt<Host extends AttemptHost = AttemptHost> implements Chained<Attempt> {
  /** Chosen by the transport. */
  id = 0;
  nextInBucket: Attempt | undefined = undefined;
  holder: Holder | undefined = undefined;
  sentAt = 0;
  replies = 0;
  /** Seconds that the reply has spent in HTTP caches (RFC 8484 §5.1). */
  age = 0;
  failure: TransportFailure | undefined = undefined;
  /** Why it was made, and the step down that it is, unless it is the first. */
  reason: RetryReason | undefined = undefined;
  fallback: Fallback | undefined = undefined;

  constructor(
    /** A transfer takes its attempt over with the first message. */
    public requestor: Requestor<Host>,
    readonly upstream: Host,
    readonly query: Message,
    readonly datagram: boolean,
  ) {}

  get key(): number {
    return this.id;
  }

  /** A reply may still come. */
  get waiting(): boolean {
    return this.holder !== undefined && this.failure === undefined;
  }

  /** A signed message keeps its ID, and a transfer must be free to pause, so neither shares a socket. */
  get exclusive(): boolean {
    return this.query.signed || (!this.datagram && this.query.isTransfer);
  }

  /** Whether a reply with the right ID is to this query (RFC 5452 §9.1). */
  matches(reply: Message): boolean {
    const { query } = this;
    if ((reply.flags & QR) === 0) return false;
    // No better reply can come on a stream. A transfer must learn of a broken message, or the zone would look whole.
    if (reply.fault !== undefined && !this.datagram) return this.replies > 0 || !this.isToAnotherQuestion(reply);
    if (reply.questionEnd !== 0) return !this.isToAnotherQuestion(reply);
    if (reply.questionCount > 0 && reply.fault?.kind === 'bad_pointer') return false;
    // Old servers leave the question out of errors, transfers out of later messages, and UPDATE may (RFC 2136 §3.8).
    return (
      query.questionCount === 0 ||
      !isAnswer(reply.rcode) ||
      reply.truncated ||
      isLabelFault(reply.fault) ||
      this.replies > 0 ||
      query.opcode === Opcode.UPDATE
    );
  }

  /** Why a reply that matches cannot be taken as it is. One with a forbidden label can: it ends the query at once. */
  objection({ fault, truncated }: Message): IgnoredReply | undefined {
    return fault === undefined || truncated || isLabelFault(fault) ? undefined : 'malformed';
  }

  moveTo(holder: Holder): void {
    if (this.holder === undefined) this.upstream.outstanding++;
    this.holder = holder;
  }

  release(): void {
    const { holder } = this;
    if (holder === undefined) return;
    this.holder = undefined;
    this.upstream.outstanding--;
    holder.release(this);
  }

  /** The attempt stays where it is: a reply that comes after all is still good. */
  fail(failure: TransportFailure): void {
    if (!this.waiting) return;
    this.failure = failure;
    this.upstream.metrics.errors[failure.kind].inc();
    this.requestor.onFailure(this, failure);
  }

  private isToAnotherQuestion(reply: Message): boolean {
    const { query } = this;
    return reply.questionEnd !== 0 && (reply.questionCount !== query.questionCount || !reply.asksSameAs(query));
  }
}
