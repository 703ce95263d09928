import { expect, test } from 'vitest';
import { MAX_PIPELINED, Pace } from '../../src/transport/pace.js';

/** After many replies that each took `elapsed`, and came `gap` after the one before if they were pipelined. */
function paceAfter(roundTrip: number, elapsed: number, gap?: number): Pace {
  const pace = new Pace();
  pace.noteHandshake(roundTrip);
  for (let i = 0; i < 100; i++) pace.noteReply(elapsed, gap);
  return pace;
}

test.each([
  ['a quick server nearby', 0.1, 0.2, undefined, MAX_PIPELINED],
  ['a quick server far away', 200, 200.1, undefined, MAX_PIPELINED],
  ['a quick server with a long pipeline', 0.1, 30, 0.25, MAX_PIPELINED],
  ['a server that takes 10 ms', 1, 11, undefined, 6],
  ['a server that takes 100 ms', 1, 101, undefined, 1],
])('sets the depth for %s', (_, roundTrip, elapsed, gap, depth) => {
  expect(paceAfter(roundTrip, elapsed, gap).depth).toBe(depth);
});

test('pipelines nothing before the first reply', () => {
  expect(new Pace().depth).toBe(1);
});

test('takes an overdue reply for a slow one, and forgets it after quick ones', () => {
  const pace = paceAfter(0, 0.1);
  pace.noteDelay(800);
  expect(pace.depth).toBe(1);
  for (let i = 0; i < 50; i++) pace.noteReply(0.1, undefined);
  expect(pace.depth).toBe(MAX_PIPELINED);
});

test('does not blame the server for a stall of our own', () => {
  const pace = paceAfter(0, 0.1);
  pace.noteReply(400, undefined, 400);
  expect(pace.depth).toBe(MAX_PIPELINED);
});

test('does not take a lost SYN for a long round trip', () => {
  const pace = paceAfter(2, 2);
  pace.noteHandshake(1002);
  expect(pace.roundTrip).toBe(5);
});

test('believes for a minute that a server answers out of order', () => {
  const pace = new Pace();
  expect(pace.answersOutOfOrder(0)).toBe(false);
  pace.noteOutOfOrder(1000);
  expect([60_999, 61_000].map((now) => pace.answersOutOfOrder(now))).toEqual([true, false]);
});

test.each([
  ['three equal ends', [100, 100, 100], 100],
  ['ends that lost their last replies too', [97, 100, 60, 100, 100], 100],
  ['two equal ends', [100, 100], Infinity],
  ['a connection that lived longer', [5000, 1, 1, 1], Infinity],
  ['ends before any reply', [0, 0, 0], Infinity],
])('sets the quota, for a minute, after %s', (_, cutOffs, expected) => {
  const { quota } = new Pace();
  for (const replies of cutOffs) quota.noteCutOff(replies, 0);
  expect([quota.at(59_999), quota.at(60_000)]).toEqual([expected, Infinity]);
});
