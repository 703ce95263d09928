import { expect, test } from 'vitest';
import { encodeQuery } from '../../src/client/query.js';
import { BINARY_LABEL, FLAG, bytes, name, option, query } from '../support/messages.js';

test.each([
  ['the root', name('.')],
  ['a dot and other bytes in a label', bytes([3], 'a.\xff', name('Example'))],
  ['a binary label', bytes(BINARY_LABEL, name('example'))],
])('keeps %s, with any type, flag and option', (_, owner) => {
  const edns = { size: 1400, version: 1, flags: 0x40 };
  const options = [{ code: 100 }, { code: 12, data: Uint8Array.of(7) }];
  const built = encodeQuery({ name: owner, type: 1000 }, { flags: FLAG.Z, edns: { ...edns, options } });
  const expected = { type: 1000, flags: FLAG.Z, edns: { ...edns, options: [option(100), option(12, [7])] } };
  expect(bytes(built.bytes)).toEqual(query(owner, { id: built.id, ...expected }));
});
