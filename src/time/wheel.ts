import type { Clock } from './clock.js';

const TICK_MS = 10;
const SLOTS = 256;
const UNSCHEDULED = -1;

/** Something with a deadline. It is its own list node, so scheduling it allocates nothing. */
export abstract class Timer {
  dueTick = UNSCHEDULED;
  previousTimer: Timer | undefined = undefined;
  nextTimer: Timer | undefined = undefined;

  abstract expire(): void;

  /** The proxy is stopping, or `expire` threw: wind up now, and do not schedule again. */
  abstract abort(): void;
}

/** Deadlines for all queries, to the next 10 ms, on one system timer that runs only while there are any. */
export class Wheel {
  private readonly slots = new Array<Timer | undefined>(SLOTS).fill(undefined);
  private size = 0;
  private lastTick = 0;
  private interval: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    private readonly onBug: (error: unknown) => void,
  ) {}

  /** Replaces any earlier deadline of `timer`. */
  schedule(timer: Timer, dueAt: number): void {
    this.cancel(timer);
    if (this.interval === undefined) this.start();
    timer.dueTick = Math.max(Math.ceil(dueAt / TICK_MS), this.lastTick + 1);
    this.link(timer);
  }

  cancel(timer: Timer): void {
    if (timer.dueTick === UNSCHEDULED) return;
    const { previousTimer, nextTimer } = timer;
    if (previousTimer === undefined) this.slots[timer.dueTick % SLOTS] = nextTimer;
    else previousTimer.nextTimer = nextTimer;
    if (nextTimer !== undefined) nextTimer.previousTimer = previousTimer;
    timer.previousTimer = timer.nextTimer = undefined;
    timer.dueTick = UNSCHEDULED;
    this.size--;
  }

  /** Expires what is due. */
  advance(): void {
    this.clock.tick();
    const tick = Math.floor(this.clock.now / TICK_MS);
    const first = Math.max(this.lastTick + 1, tick - SLOTS + 1);
    this.lastTick = tick;
    for (let passed = first; passed <= tick; passed++) {
      for (const timer of this.timersIn(passed % SLOTS)) {
        // An earlier one may have cancelled or moved it; or it belongs to a later turn of the wheel.
        if (timer.dueTick === UNSCHEDULED || timer.dueTick > tick) continue;
        this.expire(timer);
      }
    }
    if (this.size === 0) this.stop();
  }

  abortAll(): void {
    for (let slot = 0; slot < SLOTS; slot++) {
      for (let timer = this.slots[slot]; timer !== undefined; timer = this.slots[slot]) this.abort(timer);
    }
    this.stop();
  }

  private expire(timer: Timer): void {
    this.cancel(timer);
    try {
      timer.expire();
    } catch (error) {
      this.onBug(error);
      this.abort(timer);
    }
  }

  private abort(timer: Timer): void {
    this.cancel(timer);
    try {
      timer.abort();
    } catch (error) {
      this.onBug(error);
    }
  }

  private link(timer: Timer): void {
    const slot = timer.dueTick % SLOTS;
    const head = this.slots[slot];
    if (head !== undefined) head.previousTimer = timer;
    timer.nextTimer = head;
    this.slots[slot] = timer;
    this.size++;
  }

  /** Oldest first. */
  private timersIn(slot: number): Timer[] {
    const timers = [];
    for (let timer = this.slots[slot]; timer !== undefined; timer = timer.nextTimer) timers.push(timer);
    return timers.reverse();
  }

  private start(): void {
    this.lastTick = Math.floor(this.clock.now / TICK_MS);
    // Through setImmediate, so that after a pause the replies that are waiting get read before anything times out.
    this.interval = setInterval(() => setImmediate(() => this.advance()), TICK_MS);
  }

  private stop(): void {
    clearInterval(this.interval);
    this.interval = undefined;
  }
}
