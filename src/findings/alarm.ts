import type { Clock } from '../time/clock.js';

/** One timer for many deadlines. Unlike the wheel, it keeps no process alive and does not tick while it waits. */
export class Alarm {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  /** Makes it ring at `time` at the latest. Ringing forgets all later deadlines. */
  setBy(time: number): void {
    if (time >= this.dueAt) return;
    clearTimeout(this.timer);
    this.dueAt = time;
    this.timer = setTimeout(
      () => {
        this.dueAt = Infinity;
        this.clock.tick();
        this.ring();
      },
      Math.max(1, Math.ceil(time - this.clock.now)),
    ).unref();
  }

  close(): void {
    clearTimeout(this.timer);
    this.dueAt = -Infinity;
  }
}
