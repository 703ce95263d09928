const WINDOW_MS = 5000;
/** So many events of each window are all taken. */
const EXACT_EVENTS = 512;

/**
 * Picks the events that are worth counting. Past the first of a window, event number n is taken with a chance of
 * 512 in n and stands for those that were skipped, so the work grows only with the logarithm of the rate.
 */
export class Sampler {
  private windowEnd = 0;
  private seen = 0;
  private weight = 1;
  private toSkip = 0;

  constructor(private readonly random: () => number = Math.random) {}

  /** The number of events that this one stands for, or 0 to skip it. */
  take(now: number): number {
    return --this.toSkip >= 0 && now < this.windowEnd ? 0 : this.sample(now);
  }

  private sample(now: number): number {
    if (now >= this.windowEnd) {
      this.windowEnd = now + WINDOW_MS;
      this.seen = 0;
      this.weight = 1;
    }
    const { weight } = this;
    this.seen += weight;
    this.weight = Math.max(1, this.seen / EXACT_EVENTS);
    // The gaps are geometric. Even ones could fall in step with the traffic, and always miss one client.
    this.toSkip = this.weight === 1 ? 0 : Math.floor(Math.log1p(-this.random()) / Math.log1p(-1 / this.weight));
    return weight;
  }
}
