import { existsSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { keysAt } from '../../src/config/keys.js';
import { loadConfig } from '../../src/config/load.js';
import { UsageError } from '../../src/errors.js';
import { scratch } from '../support/scratch.js';
import { complaint, load } from './fixture.js';

describe('an unknown key gets the nearest valid one', () => {
  test.each([
    ['mode: relay\nupstream: 192.0.2.1', '2: upstream', 'upstreams'],
    ['edns:\n\n  udpSzie: 1400', '3: edns.udpSzie', 'udpSize'],
    ['edns:\n  udp_size: 1400', '2: edns.udp_size', 'udpSize'],
    ['LISTN: 127.0.0.1', '1: LISTN', 'listen'],
    ['Mode: relay', '1: Mode', 'mode'],
    ['udpSize: 1400', '1: udpSize', 'edns.udpSize'],
    ['edns:\n  timeout: 1s', '2: edns.timeout', 'the top-level timeout'],
    ['edns.udpSize: 1400', '1: "edns.udpSize"', 'udpSize, indented under edns'],
    ['routes:\n  - zones: a\n  - zones: b\n    mod: relay', '4: routes[1].mod', 'mode'],
    ['upstreams:\n  - url: tls://192.0.2.1\n    servername: a', '3: upstreams[0].servername', 'serverName'],
    ['cach:\n  # size: 1MiB', '1: cach', 'cache'],
  ])('in %j', (text, place, nearest) => {
    expect(complaint(text)).toBe(`proxy.yaml:${place}: unknown key. Did you mean ${nearest}?`);
  });
});

describe('a wrong value gets its line, its key and what was wanted', () => {
  test.each([
    ['mode: proxy', '1: mode: must be relay or forwarder, not "proxy"'],
    ['timeout: 4000', '1: timeout: must be a duration from 100ms to 60s, not 4000'],
    ['timeout: 4 weeks', '1: timeout: must be a duration'],
    ['timeout: [4s]', '1: timeout: must be a duration'],
    ['cache:\n  size: 64', '2: cache.size: must be a size from 1MiB to 2GiB, not 64'],
    ['cache: big', '1: cache: must hold keys, such as enabled'],
    ['cache:\n  enabled: maybe', '2: cache.enabled: must be true or false'],
    ['edns:\n  udpSize: 511', '2: edns.udpSize: must be a whole number from 512 to 65535'],
    ['edns:\n  udpSize: 1232.5', '2: edns.udpSize: must be a whole number'],
    ['edns:\n  ladder: [512, 1232]', '2: edns.ladder: must be rfc6891, or up to three sizes'],
    ['workers: 0', '1: workers: must be auto or a whole number'],
    ['log:\n  queries: 5', '2: log.queries: must be a share from 0 to 1'],
    ['admin: 127.0.0.1', '1: admin: must be address:port, or false'],
    ['listen: 53', '1: listen[0]: must be an address'],
    ['listen: dns.example:53', '1: listen[0]: "dns.example:53" must be an IP address'],
    ['upstreams: []', '1: upstreams: needs at least one value'],
    ['upstreams:\n  - 192.0.2.1\n  - # gone\n  - 192.0.2', '4: upstreams[1].url: "192.0.2" is not an address'],
    ['upstreams: 192.0.2.1:0', '1: upstreams[0].url: needs a port other than 0'],
    ['bootstrap: tls://192.0.2.1', '1: bootstrap[0]: must be a plain address'],
    ['access:\n  allow:\n    - 10.0.0.0/8\n    - 10.0.0.0/33', '4: access.allow[1]: must be an address or a range'],
    ['routes:\n  - upstreams: 192.0.2.1', '2: routes[0].zones: needs at least one value'],
  ])('in %j', (text, expected) => expect(complaint(text)).toContain(`proxy.yaml:${expected}`));

  test.each([
    ['*.example', 'needs no wildcard: example covers'],
    ['.example', 'needs no wildcard: example covers'],
    ['~example', 'needs no wildcard: example covers'],
    ['*', '"." covers every name'],
    ['10.0.0.0/8', 'name its reverse zone'],
    ['example:53', 'is not a domain name'],
    ['a,b', 'is not a domain name'],
    ['“example”', 'is not a domain name'],
    ['a..b', 'a label is empty'],
    ['a'.repeat(64), 'more than 63 bytes'],
    ['\\[b1].example', 'holds a binary label'],
  ])('in the zone %s', (zone, expected) => expect(complaint(`routes: { zones: '${zone}' }`)).toContain(expected));

  test('ten at a time, with a count of the rest', () => {
    const lines = complaint(`access:\n  allow:\n${'    - x\n'.repeat(13)}`).split('\n');
    expect(lines).toHaveLength(11);
    expect(lines.slice(-2)).toEqual([expect.stringContaining('proxy.yaml:12:'), 'and 3 more']);
  });
});

describe('keys that do not go together', () => {
  const files = { 'empty.pem': '', secret: 'hunter2' };

  test.each([
    ['listen: tls://127.0.0.1:853', '1: listen[0]: tls://127.0.0.1:853 needs a certificate'],
    ['listen: 127.0.0.1:0\nworkers: 2', '1: listen[0]: workers cannot share port 0'],
    ['listen: [127.0.0.1:53, udp://127.0.0.1:53]', '1: listen[1]: udp://127.0.0.1:53 overlaps with 127.0.0.1:53'],
    ['listen: [0.0.0.0:53, 192.0.2.1:53]', '1: listen[1]: 192.0.2.1:53 overlaps with 0.0.0.0:53'],
    ['listen: [192.0.2.1:53, 0.0.0.0:53]', '1: listen[1]: 0.0.0.0:53 overlaps with 192.0.2.1:53'],
    ['listen: 0.0.0.0:9153', '1: listen[0]: 0.0.0.0:9153 overlaps with the admin address'],
    ['routes:\n  - zones: a\n  - zones: [b, A.]', '3: routes[1].zones[1]: routes[0] has this zone already'],
    ['upstreams: { url: 192.0.2.1, serverName: a }', '1: upstreams[0].serverName: is for tls:// and https://'],
    ['upstreams: { url: tls://192.0.2.1, serverName: tls://a }', '1: upstreams[0].serverName: must be a host name'],
    ['upstreams: { url: https://192.0.2.1, proxyProtocol: true }', '1: upstreams[0].proxyProtocol: is not available'],
    ['upstreams: { url: tls://192.0.2.1, ca: empty.pem }', '1: upstreams[0].ca: empty.pem holds no certificate'],
    ['tls:\n  cert: empty.pem', '1: tls: needs both cert and key'],
    ['tls:\n  key: a\n  cert: gone.pem', '3: tls.cert: cannot read gone.pem: there is no such file'],
    ['cookies:\n  secretFile: secret', '2: cookies.secretFile: secret must hold 1 to 4 lines of 32 hex digits'],
  ])('are named in %j', (text, expected) => expect(complaint(text, { files })).toContain(`proxy.yaml:${expected}`));

  test.each([
    '[udp://127.0.0.1:53, tcp://127.0.0.1:53]',
    '[0.0.0.0:53, "[::]:53"]',
    '[127.0.0.1:0, 127.0.0.1:0]',
    '["[fe80::1%eth0]:53", "[fe80::1%eth1]:53"]',
  ])('do not include the listeners %s', (listen) => expect(load(`listen: ${listen}`).listen).toHaveLength(2));
});

describe('a loop', () => {
  const text = (listen, upstream) => `listen: "${listen}"\nroutes:\n  - { zones: a, upstreams: "${upstream}" }`;

  test.each([
    ['127.0.0.1:53', '127.0.0.1'],
    ['127.0.0.1:53', 'tcp://127.0.0.1'],
    ['127.0.0.1:53', '0.0.0.0'],
    ['127.0.0.1:53', '::ffff:127.0.0.1'],
    ['127.0.0.1:53', 'localhost'],
    ['0.0.0.0:53', '127.0.0.53'],
    ['[::]:53', '127.0.0.1'],
  ])('is refused between the listener %s and the upstream %s', (listen, upstream) => {
    expect(complaint(text(listen, upstream))).toMatch(/^proxy.yaml:3: routes\[0\].upstreams\[0\]: .* would loop/);
  });

  test.each([
    ['127.0.0.1:53', '127.0.0.1:54'],
    ['127.0.0.1:53', '127.0.0.53'],
    ['udp://127.0.0.1:53', 'tcp://127.0.0.1'],
    ['0.0.0.0:53', '::1'],
    ['0.0.0.0:53', '198.51.100.77'],
  ])('is not seen between the listener %s and the upstream %s', (listen, upstream) => {
    expect(load(text(listen, upstream)).routes).toHaveLength(1);
  });
});

describe('a slip in the YAML itself', () => {
  test.each([
    ['edns:\n\tudpSize: 1400', '2: YAML does not allow tabs'],
    ['mode: relay\nmode: forwarder', '2: this key is given twice'],
    ['mode: relay\n---\nmode: relay', '2: a second YAML document'],
    ['listen: [::1]:53', '1: an IPv6 address in brackets needs quotes'],
    ['listen:\n  - [::1]:53', '2: an IPv6 address in brackets needs quotes'],
    ['listen: [[::1]:53]', '1: an IPv6 address in brackets needs quotes'],
    ['listen: [tls://[::1]:853]', '1: an IPv6 address in brackets needs quotes'],
    ['listen:\n  - ::', '2: an IPv6 address that ends in a colon needs quotes'],
    ['routes:\n  - zones: [*.example]', '2: a zone needs no wildcard'],
    ['mode: *other', '1: *other refers to no anchor'],
    ['listen: &self [*self]', '1: this alias is inside its own anchor'],
    ['mode: "relay', '1: not valid YAML'],
    ['```yaml\nmode: relay\n```', '1: this is the fence of a Markdown code block'],
    ['mode=relay', '1: must hold lines of the form "key: value"'],
    ['- 192.0.2.1', '1: must hold lines of the form "key: value"'],
  ])('is explained for %j', (text, expected) => expect(complaint(text)).toContain(`proxy.yaml:${expected}`));

  test('includes aliases that multiply without bound', () => {
    const levels = Array.from({ length: 12 }, (_, i) => `k${i + 1}: &k${i + 1} [${`*k${i}, `.repeat(9)}]`);
    expect(complaint(['k0: &k0 x', ...levels].join('\n'))).toMatch(/^proxy.yaml: .*alias/i);
  });

  test('includes nesting without bound', () => {
    expect(complaint(`listen: ${'['.repeat(20_000)}${']'.repeat(20_000)}`)).toMatch(/^proxy.yaml/);
  });
});

describe('a file that cannot be read', () => {
  test('is named, with the cause', () => {
    expect(() => loadConfig({ file: 'gone.yaml' })).toThrow('cannot read gone.yaml: there is no such file');
    expect(() => loadConfig({ file: scratch() })).toThrow('it is a directory');
  });

  test.runIf(existsSync('/dev/zero'))('includes one without an end', () => {
    expect(() => loadConfig({ file: '/dev/zero' })).toThrow('larger than 16 MiB');
  });
});

test('any value at any key is accepted, or refused in printable lines that name the file', () => {
  const key = fc.constantFrom(
    ...keysAt([]),
    ...keysAt([]).flatMap((top) => keysAt([top])),
    'url',
    'zones',
    '__proto__',
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, true, -1, 0, 1232, '', '5s', '::', '192.0.2.1', 'tls://a', '\x1b[2J\0', 'a\nb'),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(key, tie('value'), { maxKeys: 2 }),
    ),
  }));
  const property = fc.property(fc.constantFrom(...keysAt([])), value, (top, content) => {
    try {
      load(JSON.stringify({ [top]: content }));
    } catch (error) {
      expect(error).toBeInstanceOf(UsageError);
      expect(error.message).toMatch(/^((proxy.yaml|and \d)[ -~]*(\n|$))+$/);
    }
  });
  fc.assert(property, { seed: 53, numRuns: 500 });
});
