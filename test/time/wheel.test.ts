import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Clock } from '../../src/time/clock.js';
import { Timer, Wheel } from '../../src/time/wheel.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function setUp() {
  let now = 1000;
  const log = [];
  const clock = new Clock(() => now);
  const wheel = new Wheel(clock, (error) => log.push(`reported ${error.message}`));
  class Named extends Timer {
    constructor(
      readonly name,
      readonly then,
    ) {
      super();
    }
    expire() {
      log.push(this.name);
      this.then?.(this);
    }
    abort() {
      log.push(`aborted ${this.name}`);
    }
  }
  return {
    clock,
    wheel,
    log,
    add(name, dueAt, then?) {
      const timer = new Named(name, then);
      wheel.schedule(timer, dueAt);
      return timer;
    },
    setTime: (time) => (now = time),
    advanceTo(time) {
      now = time;
      wheel.advance();
      return log.splice(0);
    },
  };
}

test('the clock keeps its reading until it is ticked', () => {
  const { clock, setTime } = setUp();
  setTime(1234);
  expect(clock.now).toBe(1000);
  clock.tick();
  expect(clock.now).toBe(1234);
});

test('a timer expires once, at the first 10 ms mark from its deadline', () => {
  const { add, advanceTo } = setUp();
  add('a', 1025);
  expect([1024, 1029, 1030, 9000].map(advanceTo)).toEqual([[], [], ['a'], []]);
});

test('timers expire by deadline, and those of one deadline oldest first', () => {
  const { add, advanceTo } = setUp();
  add('late', 1200);
  add('first', 1100);
  add('second', 1100);
  expect(advanceTo(2000)).toEqual(['first', 'second', 'late']);
});

test('a deadline in the past expires at the next mark', () => {
  const { add, advanceTo } = setUp();
  add('a', 0);
  expect(advanceTo(1010)).toEqual(['a']);
});

test('a deadline several turns ahead waits for its turn', () => {
  const { add, advanceTo } = setUp();
  add('a', 1010 + 2 * 2560);
  expect([1010, 1010 + 2560, 1010 + 2 * 2560].map(advanceTo)).toEqual([[], [], ['a']]);
});

test('an expiring timer can cancel a neighbour, move another, and schedule itself again', () => {
  const { wheel, add, advanceTo } = setUp();
  add('a', 1100, (self) => {
    wheel.cancel(cancelled);
    wheel.schedule(moved, 1200);
    wheel.schedule(self, 1100);
  });
  const cancelled = add('cancelled', 1100);
  const moved = add('moved', 1100);
  expect([1100, 1110].map(advanceTo)).toEqual([['a'], ['a']]);
});

test('abortAll aborts every timer and expires none', () => {
  const { wheel, log, add, advanceTo } = setUp();
  add('a', 1100);
  add('b', 90_000);
  wheel.abortAll();
  expect(log.splice(0).sort()).toEqual(['aborted a', 'aborted b']);
  expect(advanceTo(100_000)).toEqual([]);
  expect(vi.getTimerCount()).toBe(0);
});

test('one system timer drives the wheel, and only while there are deadlines', () => {
  const { log, add, setTime } = setUp();
  expect(vi.getTimerCount()).toBe(0);
  add('a', 1020);
  add('b', 1030);
  expect(vi.getTimerCount()).toBe(1);
  setTime(1050);
  vi.advanceTimersByTime(50);
  expect(log).toEqual(['a', 'b']);
  expect(vi.getTimerCount()).toBe(0);
});

test('under any schedule, with any pauses, just the timers that are due expire', () => {
  const step = fc.record({ id: fc.nat(5), delay: fc.option(fc.integer({ min: 1, max: 6000 })), pause: fc.nat(3000) });
  const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
    const { wheel, clock, add, advanceTo } = setUp();
    const timers = [];
    const deadlines = new Map();
    for (const { id, delay, pause } of steps) {
      const timer = (timers[id] ??= add(id, 0));
      if (delay === null) wheel.cancel(timer);
      else wheel.schedule(timer, clock.now + delay);
      deadlines.set(id, Math.ceil((clock.now + (delay ?? Infinity)) / 10) * 10);

      const due = [...deadlines.keys()].filter((key) => deadlines.get(key) <= clock.now + pause);
      expect(advanceTo(clock.now + pause).sort()).toEqual(due.sort());
      due.forEach((key) => deadlines.delete(key));
    }
  });
  fc.assert(property, { seed: 10, numRuns: 200 });
});

test('a timer that throws is reported and aborted, and the others still expire', () => {
  const { add, advanceTo, wheel } = setUp();
  add('broken', 1010, (timer) => {
    wheel.schedule(timer, 1020);
    throw new Error('a bug');
  });
  add('hopeless', 1010, () => {
    throw new Error('another');
  }).abort = () => {
    throw new Error('a third');
  };
  add('next', 1010);
  expect(advanceTo(1030)).toEqual([
    ...['broken', 'reported a bug', 'aborted broken'],
    ...['hopeless', 'reported another', 'reported a third'],
    'next',
  ]);
});
