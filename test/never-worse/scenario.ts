/** What is drawn: a mode, an upstream's flaws, and the lookups. */
import fc from 'fast-check';
import { FLAWS, NEIGHBOURS } from './flaws.js';
import { STUBS } from './stubs.js';
import type { Subject } from './zone.js';

export const MODES = ['relay', 'forwarder'] as const;

interface Lookup extends Subject {
  readonly stub: string;
  /** Who asks for the same name next, and so meets the cache. */
  readonly nextStub: string;
}

export interface Scenario {
  readonly mode: (typeof MODES)[number];
  readonly flaws: readonly string[];
  readonly neighbour: { readonly flaw: string; readonly isFirst: boolean } | undefined;
  /** The lookups of a wave run together. Later waves meet what the proxy has learned. */
  readonly waves: readonly (readonly Lookup[])[];
}

const oneOf = (table: object) => fc.constantFrom(...Object.keys(table));

const lookup: fc.Arbitrary<Lookup> = fc.record({
  stub: oneOf(STUBS),
  nextStub: oneOf(STUBS),
  type: fc.constantFrom('A', 'A', 'AAAA'),
  // On each side of 512 and 1232 bytes, with and without compression.
  addresses: fc.oneof(fc.constantFrom(-1, 0, 1), fc.constantFrom(4, 14, 24, 27, 40, 70, 100)),
  aliases: fc.constantFrom(0, 0, 1, 2),
});

export const waves = (most: number): fc.Arbitrary<Scenario['waves']> =>
  fc.array(fc.array(lookup, { minLength: 1, maxLength: 8 }), { minLength: 2, maxLength: most });

export const scenarios = (mostWaves: number): fc.Arbitrary<Scenario> =>
  fc.record({
    mode: fc.constantFrom('relay', 'forwarder', 'forwarder'),
    flaws: fc.uniqueArray(oneOf(FLAWS), { minLength: 2, maxLength: 2 }),
    neighbour: fc.oneof(
      { weight: 5, arbitrary: fc.constant(undefined) },
      { weight: 1, arbitrary: fc.record({ flaw: oneOf(NEIGHBOURS), isFirst: fc.boolean() }) },
    ),
    waves: waves(mostWaves),
  });

/** The same seed gives the same draws. They are spread evenly, where fast-check would favour the ends of each list. */
export function draw<T>(arbitrary: fc.Arbitrary<T>, seed: number, count: number): T[] {
  return fc.sample(arbitrary, { seed, numRuns: count, unbiased: true });
}
