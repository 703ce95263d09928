import type { Clock } from '../time/clock.js';

const INTERVAL_MS = { busy: 25, idle: 1000 };

/** The one timer of a pool: frequent while queries are under way, rare while connections idle, and else off. */
export class Watch {
  private state: 'busy' | 'idle' | 'done' = 'done';
  private timer: NodeJS.Timeout | undefined = undefined;
  private dueAt = Infinity;
  private pastLag = 0;

  constructor(
    private readonly clock: Clock,
    private readonly check: () => 'busy' | 'idle' | 'done',
  ) {}

  /** By how much the timer has been late in all: time in which this process was too busy to read, or was not running. */
  get lag(): number {
    return this.pastLag + Math.max(this.clock.now - this.dueAt, 0);
  }

  /** A query is under way. */
  hurry(): void {
    if (this.state !== 'busy') this.arm('busy', true);
  }

  private arm(state: Watch['state'], maySkip: boolean): void {
    clearTimeout(this.timer);
    this.state = state;
    this.pastLag = this.lag;
    this.dueAt = state === 'done' ? Infinity : this.clock.now + INTERVAL_MS[state];
    if (state === 'done') return;
    this.timer = setTimeout(() => {
      this.clock.tick();
      // After a stall of our own, replies that lie unread would look late.
      if (maySkip && this.clock.now - this.dueAt > INTERVAL_MS.busy) this.arm('busy', false);
      else this.arm(this.check(), true);
    }, INTERVAL_MS[state]).unref();
  }
}
