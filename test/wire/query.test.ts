import fc from 'fast-check';
import { expect, test } from 'vitest';
import { queryFor } from '../../src/wire/query.js';
import { walk } from '../../src/wire/walk.js';
import { soundReply } from '../support/generated-messages.js';
import { OPTION, option } from '../support/messages.js';

test('a query of our own has the offsets that the walk would find', () => {
  const edns = fc.record({
    size: fc.nat(65_535),
    dnssecOk: fc.boolean(),
    padded: fc.boolean(),
    options: fc.constantFrom(undefined, option(OPTION.COOKIE, 'clientck')),
  });
  const property = fc.property(
    soundReply,
    fc.nat(65_535),
    fc.option(edns, { nil: undefined }),
    (source, flags, form) => {
      const own = queryFor(walk(source), flags, form);
      expect(own).toEqual(walk(own.bytes));
    },
  );
  fc.assert(property, { seed: 6891, numRuns: 200 });
});
