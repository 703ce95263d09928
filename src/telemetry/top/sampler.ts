const WINDOW_MS = 10_000;
/** So many events of each window are all taken. */
const EXACT_EVENTS = 512;
/** After them, the weight grows by one with each so many events. */
const EVENTS_PER_WEIGHT = 256;

/**
 * Picks the events that are worth counting. Past the first of a window, they are taken ever more rarely, and each
 * stands for those that were skipped. So the work grows only with the logarithm of the rate.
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
    this.weight = 1 + Math.max(0, this.seen - EXACT_EVENTS) / EVENTS_PER_WEIGHT;
    // The gaps are geometric. Even ones could fall in step with the traffic, and always miss one client.
    this.toSkip = this.weight === 1 ? 0 : Math.floor(Math.log1p(-this.random()) / Math.log1p(-1 / this.weight));
    return weight;
  }
}
