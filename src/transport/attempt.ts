import type { Parties } from '../net/proxy-protocol.js';
import type { Fallback, IgnoredReply, RetryReason } from '../telemetry/families.js';
import type { UpstreamMetrics } from '../telemetry/upstream-metrics.js';
import { Opcode, Rcode } from '../wire/header.js';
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
  /** `reply` is lent. The attempt is released already, unless it is a transfer. */
  onReply(attempt: Attempt<Host>, reply: Message): void;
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
    readonly requestor: Requestor<Host>,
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

  /** Why a reply with the right ID is not the one that this attempt waits for, if it is not (RFC 5452 §9.1). */
  objection(reply: Message): IgnoredReply | undefined {
    // A transfer must learn that one of its messages is broken: without it, the zone would only look whole.
    if (reply.fault !== undefined && this.replies > 0) return undefined;
    // One with a forbidden label is taken, so that the client gets its SERVFAIL at once.
    if (reply.fault !== undefined && !reply.truncated && !isLabelFault(reply.fault)) return 'malformed';
    return this.isAnsweredBy(reply) ? undefined : 'unmatched';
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

  private isAnsweredBy(reply: Message): boolean {
    const { query } = this;
    if (reply.questionEnd !== 0) return reply.questionCount === query.questionCount && reply.asksSameAs(query);
    if (reply.questionCount > 0 && reply.fault?.kind === 'bad_pointer') return false;
    // Old servers leave the question out of errors, transfers out of later messages, and UPDATE may (RFC 2136 §3.8).
    return (
      query.questionCount === 0 ||
      reply.rcode !== Rcode.NOERROR ||
      reply.truncated ||
      isLabelFault(reply.fault) ||
      this.replies > 0 ||
      query.opcode === Opcode.UPDATE
    );
  }
}
