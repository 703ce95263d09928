/** The quick form. `npm run stress -- never-worse` draws far more. */
import { describe, expect, test } from 'vitest';
import { freePorts } from '../support/ports.js';
import { FLAWS } from './flaws.js';
import { MODES, draw, scenarios, waves } from './scenario.js';
import { play } from './stage.js';

const HOST = '127.0.0.1';
const SEED = 6891;

/** Pairs that the long form found to do harm, and the useless upstream that stood before them, if any. */
const ONCE_HARMFUL = [
  ['does not count its OPT', 'answers BADVERS to options'],
  ['answers SERVFAIL to options', 'never compresses', 'refuses everything'],
  ['fails the first query for each name', 'never truncates', 'fails everything'],
  ['answers FORMERR without an OPT to options', 'never answers over TCP'],
  ['answers SERVFAIL to options', 'never answers over UDP'],
  ['answers SERVFAIL to options', 'drops queries that advertise over 512 bytes', 'refuses everything'],
  ['takes 4.2 s to resolve its first name', 'never truncates', 'fails everything'],
  ['appends its answers to the query, behind the OPT', 'sends an OPT unasked'],
  ['answers FORMERR to AD', 'refuses connections', 'refuses everything'],
  ['sends an OPT unasked', 'sets neither AA nor RA'],
  ['answers FORMERR to AD', 'drops datagrams with options'],
  ['drops queries with AD', 'never answers over UDP'],
  ['counts an answer too many', 'drops datagrams with options'],
  ["is replicas that reject each other's cookies", 'refuses connections', 'refuses everything'],
  ['appends its answers to the query, behind the OPT', 'counts an additional record too many'],
  ['leaves TC set over TCP', 'drops queries that advertise over 512 bytes'],
  ["is replicas that reject each other's cookies", 'ignores EDNS', 'refuses everything'],
  ['fails the first query for each name', 'refuses connections', 'is silent'],
];

const LARGE = { addresses: 27, aliases: 2 };
/** The same, where the harm was only to the first lookup at an upstream, or to one kind of name. */
const ONCE_HARMFUL_TO = [
  [LARGE, 'answers FORMERR to AD', 'refuses connections'],
  [LARGE, 'drops queries with AD', 'closes each connection at once', 'refuses everything'],
  [LARGE, 'answers SERVFAIL to options', 'refuses connections', 'fails everything'],
  [LARGE, 'answers SERVFAIL to options', 'is 600 ms away', 'fails everything'],
  [{ addresses: -1, aliases: 1 }, "is replicas that reject each other's cookies", 'refuses connections', 'is silent'],
  [{ addresses: 0, aliases: 1 }, 'appends its answers to the query, behind the OPT', 'sends an OPT unasked'],
];

async function expectNoHarm(drawn) {
  const { demanded, harmed, outlasted } = await play(drawn, HOST, await freePorts(2 * drawn.length, HOST));
  expect([...harmed, ...outlasted]).toEqual([]);
  expect(demanded).toBeGreaterThan(5 * drawn.length);
}

describe('what a stub resolves directly, it resolves through the proxy', { timeout: 120_000 }, () => {
  test('in either mode, at an upstream with any one flaw', async () => {
    const flaws = Object.keys(FLAWS);
    const drawn = draw(waves(2), SEED, flaws.length);
    await expectNoHarm(MODES.flatMap((mode) => drawn.map((waves, i) => ({ mode, flaws: [flaws[i]], waves }))));
  });

  test('at upstreams with two flaws, some beside a useless one', async () => {
    const known = ONCE_HARMFUL.flatMap(([first, second, flaw]) => {
      const neighbour = flaw && { flaw, isFirst: true };
      return draw(waves(2), SEED, 2).map((waves) => ({ mode: 'forwarder', flaws: [first, second], neighbour, waves }));
    });
    const particular = ONCE_HARMFUL_TO.map(([subject, first, second, flaw]) => {
      const waves = [[{ ...subject, type: 'A', stub: 'Go', nextStub: 'glibc' }]];
      return { mode: 'forwarder', flaws: [first, second], neighbour: flaw && { flaw, isFirst: true }, waves };
    });
    await expectNoHarm([...known, ...particular, ...draw(scenarios(2), SEED, 40)]);
  });
});
