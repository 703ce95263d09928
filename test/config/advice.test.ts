/** What someone who is new to the proxy is told. */
import { describe, expect, test } from 'vitest';
import { complaint, load, warnings } from './fixture.js';

describe('an unknown key that is no slip of the fingers', () => {
  test.each([
    ['forwarders: 192.0.2.1', 'Resolvers go in upstreams'],
    ['port: 53', 'Address and port go in listen'],
    ['access: { deny: 192.0.2.9 }', 'answer: refused'],
    ['min-cache-ttl: 60', 'cache.minTtl'],
    ['cache: { serve_stale: 1h }', 'cache.stale'],
    ['cache: { minNegativeTtl: 1h }', 'The keys here are enabled, size'],
    ['routes: { zones: a, qtype: A }', 'by types'],
    ['colour: red', 'docs/configuration.md'],
  ])('gets advice and no guess in %j', (text, advice) => {
    expect(complaint(text)).toContain(advice);
    expect(complaint(text)).not.toContain('Did you mean');
  });
});

test.each(['${ZONE}', '$ZONE', 'svc.$(DOMAIN)', '"{$ZONE}"', '"{{ zone }}"', '{{ zone }}', '[${ZONE}]', '"%ZONE%"'])(
  'the variable %s is not taken for a zone',
  (zone) => expect(complaint(`routes:\n  - zones: ${zone}`)).toMatch(/^proxy.yaml:2: .*does not expand variables/),
);

test.each([
  'upstreams: https://me:hunter2@192.0.2.1/dns-query',
  'upstreams: "https://me:hun/ter#2 hunter2@dns.example"',
  'upstreams: quic://me:hunter2@192.0.2.1',
  'upstreams: me:hunter2@192.0.2.1',
  'upstreams: https://hunter2@192.0.2.1',
  'upstreams: https://me:hunter2@192.0.2.1@443',
  'listen: https://me:hunter2@127.0.0.1',
  'admin: http://me:hunter2@127.0.0.1:9153',
  'dnstap: { output: "tcp://me:hunter2@127.0.0.1:6000" }',
  'mode: https://me:hunter2@192.0.2.1',
])('the password in %j is not echoed', (text) => expect(complaint(text)).not.toContain('hunter2'));

test.each([
  ['cache: false', 'cache: { enabled: false }'],
  ['routes: { zones: a, cache: off }', 'routes: { zones: a, cache: { enabled: false } }'],
  ['cache: { stale: 1w }', 'cache: { stale: 7d }'],
  ['log: { level: WARNING }', 'log: { level: warn }'],
  ['routes: { zones: a, types: [aaaa, TYPE65] }', 'routes: { zones: a, types: [28, HTTPS] }'],
])('%j means %j', (text, usual) => expect(load(text)).toEqual(load(usual)));

test.each(['*:5353', '"*:5353"', '[*:5353]'])('listen: %s is every IPv4 address', (text) => {
  expect(load(`listen: ${text}`).listen).toMatchObject([{ host: '0.0.0.0', port: 5353 }]);
});

test.each([
  ['192.0.2.1#5353', 'dns', 5353, undefined],
  ['2001:db8::1@5353', 'dns', 5353, undefined],
  ['192.0.2.1@8853#dns.example', 'tls', 8853, 'dns.example'],
  ['192.0.2.1#dns.example', 'tls', 853, 'dns.example'],
  ['tls://192.0.2.1:8853#dns.example', 'tls', 8853, 'dns.example'],
])('the upstream %s is read as other resolvers read it', (text, scheme, port, serverName) => {
  expect(load(`upstreams: ${text}`).defaultRoute.upstreams).toMatchObject([{ url: { scheme, port }, serverName }]);
});

describe('a route that no query can reach', () => {
  const text = (routes) => `routes:\n${routes.map((route) => `  - { zones: a, ${route} }\n`).join('')}`;

  test.each([
    [['', 'types: A']],
    [['types: [A, MX]', 'types: MX, clients: 10.0.0.1']],
    [['types: A', 'types: MX', 'types: [A, MX]']],
    [['clients: 10.0.0.0/9', 'clients: 10.128.0.0/9', 'clients: 10.0.0.0/8']],
    [['clients: [0.0.0.0/0, "::/0"]', '']],
  ])('is the last of %j', (routes) => {
    expect(complaint(text(routes))).toMatch(new RegExp(`^proxy.yaml:${routes.length + 1}: .* this zone already`));
  });

  test.each([
    [['types: A', '']],
    [['types: A', 'types: [A, MX]']],
    [['clients: 10.0.0.0/9', 'clients: 10.0.0.0/8']],
    [['clients: "::/0"', 'clients: 10.0.0.0/8']],
    [['clients: 0.0.0.0/0', '']],
    [['types: A, clients: 10.0.0.0/8', 'clients: 10.0.0.0/8']],
  ])('is not among %j', (routes) => expect(load(text(routes)).routes).toHaveLength(2));
});

test('a route cannot have both an answer and upstreams', () => {
  expect(complaint('routes: { zones: a, answer: nodata, upstreams: 192.0.2.1 }')).toContain('either an answer or');
});

describe('a warning', () => {
  test.each([
    ['cache: { maxTtl: 1h }', ':1: cache: has no effect in relay mode'],
    ['cache: true', ':1: cache: has no effect in relay mode'],
    ['routes:\n  - zones: a\n    cache: { maxTtl: 1h }', ':3: routes[0].cache: has no effect in relay mode'],
    ['mode: forwarder\nrelay: { truncate: true }', ':2: relay.truncate: has no effect in forwarder mode'],
    ['routes: [{ zones: ., types: AAAA, answer: nxdomain }]', ':1: routes[0].answer: nxdomain denies the name'],
    ['rateLimit: { burst: 5 }', ':1: rateLimit: has no effect without'],
    ['# nothing yet', ' is empty, and a running proxy would refuse to reload it'],
    ['upstreams: 192.0.2.1:853', ':1: upstreams[0]: 192.0.2.1:853 is in clear text, but port 853 is for TLS'],
    ['routes: { zones: a, clients: 198.51.100.0/24 }', ':1: routes[0].clients: none of them is in access.allow'],
    ['routes: { zones: a.*.example }', ':1: routes[0].zones[0]: "a.*.example" is taken letter for letter'],
    ['routes: { zones: a$b.example }', ':1: routes[0].zones[0]: "a\\\\$b.example" is taken letter for letter'],
  ])('is given for %j, which still loads', (text, expected) => {
    expect(warnings(text)).toEqual([expect.stringContaining(`proxy.yaml${expected}`)]);
  });

  test('is given for a token without an admin server', () => {
    expect(warnings('admin: false\ncontrol: { tokenFile: token }', { files: { token: 'secret' } })).toEqual([
      'proxy.yaml:2: control.tokenFile: has no effect while admin is off',
    ]);
  });

  test.each(['{}', 'cache: false', 'cache: { maxTtl: 1h }\nroutes: { zones: a, mode: forwarder }'])(
    'is not given for %j',
    (text) => expect(warnings(text)).toEqual([]),
  );
});
