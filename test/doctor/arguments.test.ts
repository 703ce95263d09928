import { expect, test } from 'vitest';
import { readArguments } from '../../src/doctor/arguments.js';
import { UsageError } from '../../src/errors.js';
import { typeName } from '../../src/wire/mnemonics.js';
import { nameText } from '../../src/wire/name-text.js';

function read(line, flags) {
  const { url, question } = readArguments(line.split(' '), flags);
  return `${url.host} ${url.port} ${nameText(question.name, 0)} ${typeName(question.type)}`;
}

test.each([
  ['192.0.2.53', {}, '192.0.2.53 53 . DNSKEY'],
  ['192.0.2.53:54', { name: 'a.example', type: '16' }, '192.0.2.53 54 a.example. TXT'],
  ['192.0.2.53 a.example', {}, '192.0.2.53 53 a.example. A'],
  ['@192.0.2.53 a.example txt', {}, '192.0.2.53 53 a.example. TXT'],
  ['TYPE65 a.example @192.0.2.53', {}, '192.0.2.53 53 a.example. HTTPS'],
  ['@2001:db8::53 a.example IN MX', { port: '5353' }, '2001:db8::53 5353 a.example. MX'],
  ['@tls://192.0.2.53 NS', {}, '192.0.2.53 853 . NS'],
  ['@192.0.2.53 mx NS', {}, '192.0.2.53 53 mx. NS'],
  ['@192.0.2.53 mx', { type: 'NS' }, '192.0.2.53 53 mx. NS'],
  ['@192.0.2.53 TXT', { name: 'a.example' }, '192.0.2.53 53 a.example. TXT'],
])('reads %s with %j', (line, flags, expected) => expect(read(line, flags)).toBe(expected));

test.each([
  ['@192.0.2.53 a.example TEXT', {}, '"TEXT" is not a record type'],
  ['@192.0.2.53 a.example b.example A', {}, '"b.example" is one word too many'],
  ['@192.0.2.53 @192.0.2.54', {}, 'one server at a time'],
  ['@192.0.2.53 a.example +tcp', {}, '+tcp: doctor chooses its own options'],
  ['@192.0.2.53 a.example AXFR', {}, 'AXFR does not make an ordinary query'],
  ['@192.0.2.53 a..b', {}, 'the name: '],
  ['@192.0.2.53:54', { port: '55' }, '--port goes with a bare address'],
  ['@192.0.2.53', { port: 'dns' }, '--port: "dns" is not a number'],
  ['@', {}, 'is not an address'],
])('refuses %s with %j', (line, flags, message) => {
  expect(() => read(line, flags)).toThrow(UsageError);
  expect(() => read(line, flags)).toThrow(message);
});
