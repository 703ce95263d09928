import type { Telemetry } from '../telemetry/telemetry.js';
import { Throttle } from '../telemetry/throttle.js';
import type { Clock } from '../time/clock.js';
import type { Wheel } from '../time/wheel.js';
import { HEADER_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import type { ExchangeAttempt } from './attempt.js';
import { Copies } from './copies.js';

const RESENDS_AT_ONCE = 256;
const RESENDS_PER_SECOND = 20;
const RESENDS_PER_REPLY = 0.5;

/** What all exchanges of a process share. */
export class ExchangeContext {
  readonly clock: Clock;
  readonly copies = new Copies();
  timeout = 0;
  /** Exchanges that are over, but still listen for late replies. */
  lingering = 0;
  /**
   * The objects of each mode's latest UDP query, only to keep them alive. When V8 collects in an idle moment and finds no
   * instance of a class, it discards the optimised code of every function that handles one.
   */
  latest: { relay?: object; forwarder?: object } = {};
  /** Replies refill it. In an outage there are none, so resends dry up instead of tripling the load. */
  private readonly budget = new Throttle(RESENDS_PER_SECOND, RESENDS_AT_ONCE);

  constructor(
    readonly wheel: Wheel,
    readonly telemetry: Telemetry,
  ) {
    this.clock = telemetry.clock;
  }

  earnResend(): void {
    this.budget.earn(RESENDS_PER_REPLY);
  }

  mayResend(): boolean {
    if (this.budget.take(this.clock.now)) return true;
    this.telemetry.metrics.retriesDenied.inc();
    return false;
  }

  /** A fallback has brought a reply. */
  reportFallback({ upstream, query, fallback, reason }: ExchangeAttempt): void {
    upstream.metrics.countFallback(fallback!, reason!);
    this.telemetry.fallbacks.add(() => ({
      name: nameText(query.bytes, HEADER_SIZE),
      peer: upstream.name,
      outcome: fallback!,
      reason: reason!,
    }));
  }

  reportForbiddenLabel(upstream: string, reply: Message): void {
    this.telemetry.metrics.rejected.label_in_reply.inc();
    this.telemetry
      .limited('label')
      ?.warn(
        { upstream, name: nameText(reply.bytes, reply.fault!.within) },
        'withheld a reply with a binary label or an unknown label type (RFC 6891 §5)',
      );
  }
}
