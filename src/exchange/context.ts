import type { Telemetry } from '../telemetry/telemetry.js';
import { Throttle } from '../telemetry/throttle.js';
import type { Clock } from '../time/clock.js';
import type { Wheel } from '../time/wheel.js';

const RESENDS_AT_ONCE = 256;
const RESENDS_PER_SECOND = 20;
const RESENDS_PER_REPLY = 0.5;

/** What all exchanges of a process share. */
export class ExchangeContext {
  readonly clock: Clock;
  timeout = 0;
  /** Exchanges that are over, but still listen for late replies. */
  lingering = 0;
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
}
