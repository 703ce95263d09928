import { expect, test } from 'vitest';
import { Capabilities } from '../../src/upstream/capabilities.js';
import { walk } from '../../src/wire/walk.js';
import { OPTION, option, query } from '../support/messages.js';

const MEMORY = 300_000;
const withOptions = (...codes: number[]) => walk(query('a', { edns: { options: codes.map((code) => option(code)) } }));
const BARE = withOptions();

function fresh() {
  const changes: string[] = [];
  const onQuirk = (quirk, evidence) => changes.push(`${evidence ? '+' : '-'}${quirk}`);
  return { known: new Capabilities({ edns: { memory: MEMORY, ladder: [4096, 1400, 512] }, onQuirk }), changes };
}

function repeat(times: number, act: () => void): void {
  for (let i = 0; i < times; i++) act();
}

test.each([
  ['no_edns', BARE],
  ['no_options', withOptions(OPTION.COOKIE)],
] as const)('%s is not learned within a minute of an answer that speaks against it', (quirk, asked) => {
  const { known } = fresh();
  known.sawHandled(asked, true, 0);
  known.sawRejection(quirk, asked, 'FORMERR', 59_999);
  expect(known.has(quirk)).toBe(false);
  known.sawRejection(quirk, asked, 'FORMERR', 60_000);
  expect(known.has(quirk)).toBe(true);
});

test('"no options" ends when the option that was rejected is taken, and not another', () => {
  const { known, changes } = fresh();
  known.sawRejection('no_options', withOptions(OPTION.COOKIE), 'FORMERR', 0);
  known.sawHandled(withOptions(OPTION.PADDING), true, 1);
  expect(changes).toEqual(['+no_options']);
  known.sawHandled(withOptions(OPTION.PADDING, OPTION.COOKIE), true, 2);
  expect(changes).toEqual(['+no_options', '-no_options']);
});

test('a black hole takes three queries in a row, and ends with a datagram as large as the lost one', () => {
  const { known } = fresh();
  const loseOne = () => known.sawBlackHole(BARE, 2000, 1400, 0);
  repeat(2, loseOne);
  known.sawDatagram(1401);
  repeat(2, loseOne);
  expect(known.firstSize).toBe(4096);
  loseOne();
  known.sawDatagram(1999);
  expect(known.firstSize).toBe(1400);
  known.sawDatagram(2000);
  expect(known.firstSize).toBe(4096);
});

test('UDP is blocked only if probes are lost too, and not just in an outage before', () => {
  const { known } = fresh();
  repeat(10, () => known.sawProbeLost());
  repeat(5, () => known.sawOnlyTcp(BARE, 0));
  expect(known.has('udp_blocked')).toBe(false);
  repeat(2, () => known.sawProbeLost());
  known.sawOnlyTcp(BARE, 0);
  expect(known.has('udp_blocked')).toBe(true);
  known.sawDatagram(12);
  expect(known.has('udp_blocked')).toBe(false);
});

test('a quirk is due for a check once in each period, and stays in force meanwhile', () => {
  const { known } = fresh();
  known.sawRejection('no_edns', BARE, 'FORMERR', 0);
  const due = [MEMORY - 1, MEMORY, MEMORY + 1, 2 * MEMORY].map((now) => known.takeExpired(now));
  expect([due, known.has('no_edns')]).toEqual([[undefined, 'no_edns', undefined, 'no_edns'], true]);
});
