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

/** Deadlines for all queries, to the next 10 ms, on one system timer. Most are cancelled, so it seldom fires. */
export class Wheel {
  private readonly slots = new Array<Timer | undefined>(SLOTS).fill(undefined);
  private size = 0;
  private lastTick = 0;
  private timeout: NodeJS.Timeout | undefined = undefined;
  private wakeTick = Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly onBug: (error: unknown) => void,
  ) {}

  /** Replaces any earlier deadline of `timer`. */
  schedule(timer: Timer, dueAt: number): void {
    this.cancel(timer);
    if (this.size === 0 && this.timeout === undefined) this.lastTick = Math.floor(this.clock.now / TICK_MS);
    timer.dueTick = Math.max(Math.ceil(dueAt / TICK_MS), this.lastTick + 1);
    this.link(timer);
    if (timer.dueTick < this.wakeTick) this.wakeAt(Math.min(timer.dueTick, this.lastTick + SLOTS));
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
    if (this.size === 0) return this.stop();
    let next = tick + 1;
    while (this.slots[next % SLOTS] === undefined) next++;
    this.wakeAt(next);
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

  private wakeAt(tick: number): void {
    clearTimeout(this.timeout);
    this.wakeTick = tick;
    // Node's timers count whole milliseconds, and can be one early.
    const delay = Math.max(Math.ceil(tick * TICK_MS - this.clock.now), 0) + 1;
    // Through setImmediate, so that after a pause the replies that are waiting get read before anything times out.
    this.timeout = setTimeout(() => setImmediate(() => this.advance()), delay);
  }

  private stop(): void {
    clearTimeout(this.timeout);
    this.timeout = undefined;
    this.wakeTick = Infinity;
  }
}
