import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Endpoint, ipFamily } from '../../src/net/endpoint.js';

const at = (host) => Endpoint.parse(host, 53);

test.each([
  ['192.0.2.1', '192.0.2.1:53'],
  ['255.255.255.255', '255.255.255.255:53'],
  ['::ffff:192.0.2.1', '192.0.2.1:53'],
  ['2001:DB8:0:0:0:0:0:1', '[2001:db8::1]:53'],
  ['64:ff9b::192.0.2.1', '[64:ff9b::c000:201]:53'],
  ['fe80::1%eth0', '[fe80::1%eth0]:53'],
  ['::', '[::]:53'],
])('%s is written %s', (host, text) => expect(String(at(host))).toBe(text));

test('an IPv4-compatible address is not taken for the IPv4 address in it', () => {
  expect(at('::192.0.2.1').sameAddress(at('::c000:201'))).toBe(true);
});

test.each(['example', '010.0.0.1', '1.2.3', '', '[::1]'])('"%s" is no address', (host) => {
  expect(() => at(host)).toThrow('not an IP address');
});

test('a scope of digits is an index, and survives a change of port', () => {
  expect(at('fe80::1%3').withPort(5353)).toMatchObject({ scope: 3, port: 5353 });
});

test.each(['br_lan', 'eth0.100', '1e3', '0x10'])('the scope %s is the name of an interface', (scope) => {
  expect([ipFamily(`fe80::1%${scope}`), at(`fe80::1%${scope}`).scope]).toEqual([6, scope]);
});

test('only IPv6 takes a scope, and no empty one', () => {
  expect(['192.0.2.1%eth0', 'fe80::1%', 'fe80::1%a%b'].map(ipFamily)).toEqual([0, 0, 0]);
});

test('wildcards and loopback are known in both families', () => {
  const hosts = ['0.0.0.0', '::', '127.0.0.1', '127.255.0.9', '::1', '0.0.0.1', '::2', '128.0.0.1', '7f00::1'];
  expect(hosts.filter((host) => at(host).isWildcard)).toEqual(['0.0.0.0', '::']);
  expect(hosts.filter((host) => at(host).isLoopback)).toEqual(['127.0.0.1', '127.255.0.9', '::1']);
});

test('an IPv4 address has 4 bytes, or 16 in mapped form', () => {
  expect([...at('192.0.2.1').addressBytes()]).toEqual([192, 0, 2, 1]);
  expect([...at('192.0.2.1').addressBytes(true)]).toEqual([...Array(10).fill(0), 255, 255, 192, 0, 2, 1]);
});

test('any address survives a round trip through bytes and through text', () => {
  const property = fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), (host) => {
    expect(Endpoint.fromBytes(at(host).addressBytes(), 53)).toEqual(at(host));
    expect(at(at(host).host)).toEqual(at(host));
  });
  fc.assert(property, { seed: 4291, numRuns: 500 });
});

test('a hash depends on the seed and on just the bits of its prefix', () => {
  const hash = (host, seed = 1) => at(host).hash(seed, 56);
  expect(hash('2001:db8:0:ff::1')).toBe(hash('2001:db8::'));
  expect(hash('2001:db8:0:100::')).not.toBe(hash('2001:db8::'));
  expect(hash('2001:db8::', 2)).not.toBe(hash('2001:db8::'));
});
