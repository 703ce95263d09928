import { describe, expect, test } from 'vitest';
import { COOKIE_SIZE, ServerCookies } from '../../src/forwarder/server-cookie.js';
import { sipHash24 } from '../../src/forwarder/siphash.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { hex } from '../support/messages.js';

function answer(secrets: string[], received: string, client: string, now: number) {
  const cookie = Buffer.alloc(COOKIE_SIZE);
  const state = new ServerCookies(secrets).answer(hex(received), Endpoint.parse(client, 53), now, cookie, 0);
  return { cookie: cookie.toString('hex'), state };
}

test.each([
  [0, 0x726fdb47dd0e0e31n],
  [1, 0x74f839c593dc67fdn],
  [15, 0xa129ca6149be45e5n],
])('SipHash-2-4 of %i bytes is the reference value', (length, expected) => {
  const counting = Uint8Array.from({ length: 16 }, (_, i) => i);
  const hash = Buffer.alloc(8);
  sipHash24(counting, counting, length, hash, 0);
  expect(hash.readBigUInt64LE()).toBe(expected);
});

const SECRET = 'e5e973e5a6b2a43f48e7dc849e37bfcf';
const CLIENT = '198.51.100.100';
const ISSUED_AT = 1559731985;
const ISSUED = '2464c4abcf10c957010000005cf79f111f8130c3eee29480';

describe('RFC 9018, appendix A', () => {
  test('a new client gets a server cookie', () => {
    expect(answer([SECRET], '2464c4abcf10c957', CLIENT, ISSUED_AT)).toEqual({ cookie: ISSUED, state: 'missing' });
  });

  test('it is renewed after 40 minutes', () => {
    const cookie = '2464c4abcf10c957010000005cf7a871d4a564a1442aca77';
    expect(answer([SECRET], ISSUED, CLIENT, 1559734385)).toEqual({ cookie, state: 'valid' });
  });

  test('reserved bytes are hashed as they came, and cleared on renewal', () => {
    const at = (now) => answer([SECRET], 'fc93fc62807ddb8601abcdef5cf78f71a314227b6679ebf5', '203.0.113.203', now);
    expect(at(1559727985).state).toBe('valid');
    expect(at(1559734700).cookie).toBe('fc93fc62807ddb86010000005cf7a9acf73a7810aca2381e');
  });

  test("an IPv6 client's cookie under the old secret is replaced by one under the new", () => {
    const secrets = ['445536bcd2513298075a5d379663c962', 'dd3bdf9344b678b185a6f5cb60fca715'];
    const received = '22681ab97d52c298010000005cf7c57926556bd0934c72f8';
    expect(answer(secrets, received, '2001:db8:220:1:59de:d0f4:8769:82b8', 1559741961)).toEqual({
      cookie: '22681ab97d52c298010000005cf7c609a6bb79d16625507a',
      state: 'valid',
    });
  });
});

test.each([
  [-301, 'invalid', false],
  [-300, 'valid', true],
  [1799, 'valid', true],
  [1800, 'valid', false],
  [3600, 'valid', false],
  [3601, 'invalid', false],
])('a cookie aged %i s is %s', (age, state, kept) => {
  const result = answer([SECRET], ISSUED, CLIENT, ISSUED_AT + age);
  expect([result.state, result.cookie === ISSUED]).toEqual([state, kept]);
});

test('a cookie with any byte changed, or from another address, is invalid', () => {
  for (let i = 0; i < COOKIE_SIZE; i++) {
    const changed = hex(ISSUED);
    changed[i] ^= 1;
    expect(answer([SECRET], changed.toString('hex'), CLIENT, ISSUED_AT).state).toBe('invalid');
  }
  expect(answer([SECRET], ISSUED, '198.51.100.101', ISSUED_AT).state).toBe('invalid');
});

test('a cookie stays valid when its timestamp wraps around', () => {
  const { cookie } = answer([SECRET], '2464c4abcf10c957', CLIENT, 2 ** 32 - 10);
  expect(answer([SECRET], cookie, CLIENT, 2 ** 32 + 10).state).toBe('valid');
});

test("replicas one stage apart in a rotation accept each other's cookies", () => {
  const next = 'ab'.repeat(16);
  const stages = [[SECRET], [SECRET, next], [next, SECRET], [next]];
  const stateAt = (issuer: number, verifier: number) => {
    const { cookie } = answer(stages[issuer], '2464c4abcf10c957', CLIENT, ISSUED_AT);
    return answer(stages[verifier], cookie, CLIENT, ISSUED_AT).state;
  };
  for (const stage of [0, 1, 2])
    expect([stateAt(stage, stage + 1), stateAt(stage + 1, stage)]).toEqual(['valid', 'valid']);
  expect(stateAt(0, 3)).toBe('invalid');
});

test('a secret of our own making changes daily, and a cookie outlives the change', () => {
  const client = Endpoint.parse('192.0.2.1', 0);
  const midnight = 20_000 * 86_400;
  const [cookie, renewed] = [Buffer.alloc(24), Buffer.alloc(24)];
  new ServerCookies([], 'seed').answer(Buffer.from('a client'), client, midnight - 1, cookie, 0);
  expect(new ServerCookies([], 'seed').answer(cookie, client, midnight, renewed, 0)).toBe('valid');
  expect([renewed.equals(cookie), new ServerCookies([], 'other').stateOf(cookie, client, midnight)]).toEqual([
    false,
    'invalid',
  ]);
});
