export const MIN_RESEND_MS = 200;
export const MAX_RESEND_MS = 1000;
const HALF_LIFE_MS = 2000;

/** An upstream's round-trip time, smoothed as in RFC 6298 §2. */
export class Latency {
  private mean = 0.5;
  private deviation = 0.5;
  private sampledAt = -Infinity;
  private restartedAt = -Infinity;

  get measured(): boolean {
    return this.sampledAt > -Infinity;
  }

  add(milliseconds: number, now: number): void {
    if (now - milliseconds < this.restartedAt) return;
    // One slow recursion says little about the upstream.
    const sample = Math.min(milliseconds, MAX_RESEND_MS);
    if (!this.measured) {
      this.mean = sample;
      this.deviation = sample / 2;
    } else {
      // Old samples weigh less, or an upstream that is seldom chosen would look slow long after a slow spell.
      this.deviation += (Math.abs(sample - this.mean) - this.deviation) / 4;
      this.mean = sample + (7 / 8) * this.fading(now) * (this.mean - sample);
    }
    this.sampledAt = now;
  }

  /** After an outage. Late replies to queries from before now tell how long that was, not how fast the upstream is. */
  restart(now: number): void {
    this.restartedAt = now;
    this.sampledAt = -Infinity;
  }

  /** How long to wait for a reply to a query that was already resent `resends` times. */
  resendDelay(resends: number): number {
    return Math.min(
      Math.max(this.mean + 4 * this.deviation, MIN_RESEND_MS) * (1 << Math.min(resends, 3)),
      MAX_RESEND_MS,
    );
  }

  /** It fades while there is no new sample, so an upstream that was once slow gets another chance. */
  estimate(now: number): number {
    return this.mean * this.fading(now);
  }

  private fading(now: number): number {
    const age = now - this.sampledAt;
    return age < HALF_LIFE_MS ? 1 : 2 ** (1 - age / HALF_LIFE_MS);
  }
}
