import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { BINARY_LABEL, OPTION, RCODE, bytes, option } from '../support/messages.js';
import { isProbe } from '../support/upstream.js';
import { simulate, type Behaviour, type Lookup } from './simulation.js';

const { NOERROR, SERVFAIL, REFUSED, NOTIMP } = RCODE;
const MODES = ['relay', 'forwarder'] as const;
const SELECTIONS = ['fastest', 'ordered', 'roundRobin'] as const;

const isBroken = (asked: Buffer) => asked.includes('broken');
const healthy =
  (delay = 20): Behaviour =>
  (asked) => ({ rcode: isBroken(asked) ? SERVFAIL : NOERROR, delay });
const failing =
  (rcode: number): Behaviour =>
  () => ({ rcode, delay: 0 });
const dead: Behaviour = () => undefined;
const cutOff: Behaviour = (asked) => (isProbe(asked) ? { rcode: REFUSED, delay: 0 } : undefined);
const flapping =
  (bad: Behaviour, period: number): Behaviour =>
  (asked, now) =>
    (Math.floor(now / period) % 2 ? bad : healthy(1))(asked, now);

const failuresIn = (lookups: Lookup[]) => lookups.filter(({ rcode }) => rcode !== NOERROR).length;
const firstAsked = (lookups: Lookup[]) => new Set(lookups.map(({ asked }) => asked[0]));

/** Selection draws on Math.random. */
function seedRandom(seed: number): void {
  vi.spyOn(Math, 'random').mockImplementation(() => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32);
}

test('with one healthy upstream among any two others, few lookups fail and then none', async () => {
  const faults = { servfail: failing(SERVFAIL), refused: failing(REFUSED), notimp: failing(NOTIMP), dead, cutOff };
  const other = fc.oneof(
    fc.record({ fault: fc.constantFrom(...Object.keys(faults)), period: fc.constantFrom(0, 0, 700, 3000) }),
    fc.record({ delay: fc.constantFrom(1, 150, 900) }),
  );
  const scenario = fc.record({
    others: fc.array(other, { minLength: 1, maxLength: 2 }),
    place: fc.nat(2),
    delay: fc.constantFrom(1, 40, 300),
    gap: fc.constantFrom(20, 100, 400),
    mode: fc.constantFrom(...MODES),
    selection: fc.constantFrom(...SELECTIONS),
    seed: fc.nat(),
  });
  const property = fc.asyncProperty(scenario, async ({ others, place, delay, gap, mode, selection, seed }) => {
    seedRandom(seed);
    const servers = others.map((each) => {
      if ('delay' in each) return healthy(each.delay);
      return each.period ? flapping(faults[each.fault], each.period) : faults[each.fault];
    });
    const good = Math.min(place, servers.length);
    const net = await simulate(servers.toSpliced(good, 0, healthy(delay)), { mode, selection });
    const all = net.traffic(100, gap, (i) => net.ask(i % 10 === 9 ? `broken${i}` : `n${i}`));
    net.pass(7000);

    const lookups = all.filter((_, i) => i % 10 !== 9);
    // Two that agree are believed until they have failed another name, which flapping ones can bring about again.
    const mayAgree = others.length === 2 && others.every((each) => 'fault' in each);
    const flaps = others.some((each) => 'period' in each && each.period > 0);
    expect(failuresIn(lookups)).toBeLessThanOrEqual(mayAgree ? 10 : 0);
    if (!flaps) expect(failuresIn(lookups.slice(10))).toBe(0);
    expect(all.filter(({ rcode }) => rcode === undefined)).toEqual([]);
    expect(Math.max(...all.map(({ asked }) => asked.length))).toBeLessThanOrEqual(mode === 'relay' ? 3 : 4);
    expect(net.findings().filter((finding) => finding.endsWith(`@${good}`))).toEqual([]);
    expect([net.inFlight(), net.context.lingering]).toEqual([0, 0]);
    expect(net.logs.filter(({ level }) => level === 'error')).toEqual([]);
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 60) });
  vi.restoreAllMocks();
}, 120_000);

describe.each(MODES)('%s', (mode) => {
  describe.each(SELECTIONS)('%s', (selection) => {
    test.each([
      ['says SERVFAIL at once', failing(SERVFAIL), 'failing'],
      ['answers only probes', cutOff, 'failing'],
      ['is dead', dead, 'down'],
    ])('an upstream that %s leaves the front within ten queries, and is named', async (_what, fault, kind) => {
      const net = await simulate([fault, healthy(60)], { mode, selection });
      const lookups = net.traffic(80, 300);
      expect(failuresIn(lookups)).toBe(0);
      expect(lookups.filter(({ asked }) => asked[0] === 0).length).toBeLessThanOrEqual(10);
      expect(lookups.slice(30).filter(({ took }) => took! > 60)).toEqual([]);
      expect(net.findings()).toEqual([`${kind}@0`]);
    });
  });

  test.each([failing(SERVFAIL), cutOff, dead])('a mended upstream is back within 10 s (%#)', async (fault) => {
    const servers = [fault, healthy()];
    const net = await simulate(servers, { mode, selection: 'ordered' });
    net.traffic(30, 500);
    servers[0] = healthy();
    expect(failuresIn(net.traffic(10, 1000))).toBe(0);
    expect([firstAsked(net.traffic(5, 100)), net.findings()]).toEqual([new Set([0]), []]);
  });

  test.each(SELECTIONS)(
    'more failing upstreams than a query has attempts do not hide one that works (%s)',
    async (selection) => {
      const net = await simulate([...Array(5).fill(failing(REFUSED)), healthy(60)], { mode, selection });
      net.traffic(10, 100);
      expect(failuresIn(net.traffic(50, 100))).toBe(0);
    },
  );

  test('a failing upstream gets about one trial a second', async () => {
    const net = await simulate([failing(SERVFAIL), healthy()], { mode, selection: 'ordered' });
    net.traffic(20, 50);
    const trials = net.traffic(500, 10).filter(({ asked }) => asked.includes(0));
    expect(trials.length).toBeGreaterThanOrEqual(4);
    expect(trials.length).toBeLessThanOrEqual(6);
  });

  test('a failed trial is no second opinion on a name', async () => {
    const servers = [failing(SERVFAIL), healthy(), () => ({ rcode: NOERROR, delay: 20 })];
    const net = await simulate(servers, { mode, selection: 'ordered' });
    net.traffic(20, 50);
    net.pass(2000);
    expect(net.traffic(1, 500, () => net.ask('broken'))).toMatchObject([{ rcode: NOERROR, asked: [1, 0, 2] }]);
  });

  test('a trial that brings a forbidden label does not end the wait for a slow name', async () => {
    const servers = [failing(SERVFAIL), healthy()];
    const net = await simulate(servers, { mode, selection: 'ordered' });
    net.traffic(20, 50);
    net.pass(2000);
    servers[0] = () => ({ rcode: NOERROR, delay: 0, owner: bytes(BINARY_LABEL, [0]) });
    servers[1] = healthy(600);
    expect(net.traffic(1, 1000)).toMatchObject([{ rcode: NOERROR, took: 600 }]);
  });

  test('names that fail everywhere demote nobody, however often they are asked', async () => {
    const net = await simulate([healthy(), healthy()], { mode, selection: 'ordered' });
    net.traffic(5, 100);
    net.traffic(100, 100, (i) => net.ask(`broken${i % 3}`));
    expect([net.findings(), firstAsked(net.traffic(5, 100))]).toEqual([[], new Set([0])]);
  });

  test('a spare upstream is cleared after an outage of both, though it is never the first choice', async () => {
    const servers = [failing(SERVFAIL), failing(SERVFAIL)];
    const net = await simulate(servers, { mode, selection: 'ordered' });
    net.traffic(30, 100);
    expect(net.findings()).toEqual(['failing@0', 'failing@1']);
    servers.fill(healthy());
    net.traffic(30, 100);
    expect(net.findings()).toEqual([]);
  });

  test('two upstreams that fail on different names are both kept', async () => {
    const picky = (parity) => (asked) => ({ rcode: asked[14] % 2 === parity ? REFUSED : NOERROR, delay: 1 });
    const net = await simulate([picky(0), picky(1)], { mode, selection: 'roundRobin' });
    const lookups = net.traffic(200, 50, (i) => net.ask(`n${(i >> 1) % 2}x${i}`));
    expect([failuresIn(lookups), net.findings()]).toEqual([0, []]);
  });

  test('a slow upstream is not called failing', async () => {
    const net = await simulate([healthy(900), healthy(1)], { mode, selection: 'ordered' });
    net.traffic(200, 20, () => (expect(net.findings()).not.toContain('failing@0'), net.ask()));
  });

  test('a lone upstream that fails nearly everything is named, still asked, and cleared by answers', async () => {
    const servers = [failing(REFUSED)];
    const net = await simulate(servers, { mode });
    expect(new Set(net.traffic(12, 100).map(({ rcode }) => rcode))).toEqual(new Set([REFUSED]));
    expect(net.findings()).toEqual(['failing@0']);
    servers[0] = healthy();
    expect([failuresIn(net.traffic(3, 100)), net.findings()]).toEqual([0, []]);
  });

  test('with all others failing, one that is down is still tried', async () => {
    const servers = [dead, failing(SERVFAIL)];
    const net = await simulate(servers, { mode, selection: 'ordered' });
    net.traffic(10, 500);
    servers[0] = (asked, now) => (isProbe(asked) ? undefined : healthy()(asked, now));
    expect(failuresIn(net.traffic(3, 300))).toBe(0);
  });

  test('an idle proxy stops probing, and starts again with the next query', async () => {
    const net = await simulate([dead, healthy()], { mode, selection: 'ordered' });
    net.traffic(3, 1000);
    net.pass(31_000);
    const probes = net.probes.length;
    net.pass(60_000);
    expect(net.probes).toHaveLength(probes);
    net.ask();
    expect(net.probes).toHaveLength(probes + 1);
  });
});

test('a client with a cookie leaves an upstream that fails', async () => {
  const servers = [healthy(), healthy()];
  const net = await simulate(servers);
  const withCookie = () => net.ask(undefined, { edns: { options: [option(OPTION.COOKIE, 'clientck')] } });
  const [home, ...others] = firstAsked(net.traffic(20, 50, withCookie));
  servers[home] = failing(SERVFAIL);
  expect([others, failuresIn(net.traffic(10, 50, withCookie))]).toEqual([[], 0]);
  expect(firstAsked(net.traffic(10, 50, withCookie))).toEqual(new Set([1 - home]));
});

test("a relay does not hold back one upstream's error for another that is known to be deaf to the query", async () => {
  const deafToEdns: Behaviour = (asked, now) => (asked[11] > 0 ? undefined : healthy()(asked, now));
  const net = await simulate([deafToEdns, healthy()], { selection: 'ordered' });
  net.traffic(50, 100);
  const [lookup] = net.traffic(1, 5000, () => net.ask('broken'));
  expect([net.findings(), lookup.rcode]).toEqual([['no_edns@0'], SERVFAIL]);
  expect(lookup.took).toBeLessThan(300);
});

test('each query of a burst beyond the budget for resends is asked in the plainest form before it fails', async () => {
  const failsOpt: Behaviour = (asked) => ({ rcode: asked[11] && !isProbe(asked) ? SERVFAIL : NOERROR, delay: 20 });
  const net = await simulate([failsOpt], { mode: 'forwarder' });
  const lookups = net.traffic(1000, 0);
  net.pass(500);
  expect([failuresIn(lookups), Math.max(...lookups.map(({ asked }) => asked.length))]).toEqual([0, 2]);
});

test.each(MODES)('%s: with every upstream failing, each query of a burst still reaches them all', async (mode) => {
  const servers = [failing(REFUSED), failing(SERVFAIL)];
  const net = await simulate(servers, { mode, selection: 'ordered' });
  net.traffic(20, 50);
  servers[1] = healthy(100);
  const lookups = net.traffic(1000, 0);
  net.pass(2000);
  expect(failuresIn(lookups)).toBe(0);
});
