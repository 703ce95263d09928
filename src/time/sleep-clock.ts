import { performance } from 'node:perf_hooks';

/** A smaller difference between the two clocks is their drift, or a pause between the two readings. */
const LEAST_SLEEP_MS = 1000;
/** Reading the time of day is slow, and a machine takes longer than this to wake. */
const CHECK_MS = 20;

/**
 * Adds the time that the machine was asleep, which the monotonic clock leaves out. It shows as a leap of the time of
 * day. Setting that forward looks the same, and setting it back is ignored: so this clock may run fast, but never slow.
 */
export class SleepClock {
  private slept = 0;
  private checkedAt = -Infinity;
  private lead = Date.now() - performance.now();

  /** `now` is a reading of the monotonic clock. */
  at(now: number): number {
    if (now - this.checkedAt >= CHECK_MS) this.check(now);
    return now + this.slept;
  }

  private check(now: number): void {
    const lead = Date.now() - performance.now();
    if (lead - this.lead >= LEAST_SLEEP_MS) this.slept += lead - this.lead;
    this.lead = lead;
    this.checkedAt = now;
  }
}
