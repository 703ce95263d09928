import { expect, test } from 'vitest';
import { hashQuestionName } from '../../src/wire/query.js';
import { walk } from '../../src/wire/walk.js';
import { TYPE, query } from '../support/messages.js';

const hashOf = (name: string, fields = {}) => hashQuestionName(walk(query(name, fields)));
// Their ends fall on each byte of a word.
const NAMES = ['a.test', 'ab.test', 'abc.test', 'abcd.test'];

test.each(NAMES)('the hash of %s is blind to letter case and type', (name) => {
  expect(hashOf(name.toUpperCase(), { type: TYPE.AXFR, edns: {} })).toBe(hashOf(name));
});

test('the hash of a name depends on each of its letters', () => {
  const changed = NAMES.flatMap((name) => [...name].map((_, i) => `${name.slice(0, i)}z${name.slice(i + 1)}`));
  const names = [...new Set([...NAMES, ...changed])];
  expect(new Set(names.map((name) => hashOf(name))).size).toBe(names.length);
});
