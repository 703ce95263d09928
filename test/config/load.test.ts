import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { keepRestartKeys } from '../../src/config/config.js';
import { name } from '../support/messages.js';
import { complaint, hostsOf, load } from './fixture.js';

describe('defaults', () => {
  test.each(['', '# nothing yet\n', '---\n', '{}', 'edns:\n  # udpSize: 1400\nupstreams:\n'])('fill in %j', (text) => {
    expect(load(text)).toMatchObject({
      listen: [{ scheme: 'dns', host: '127.0.0.1', port: 1053 }],
      defaultRoute: { mode: 'relay', upstreams: [{ url: { host: '192.0.2.53', port: 53 } }] },
      timeout: 4000,
      edns: { udpSize: 1232, ladder: [1232, 512] },
    });
  });

  test('stay for the rest of a section that is given in part', () => {
    expect(load('shutdown: { delay: 5s }').shutdown).toEqual({ delay: 5000, grace: 10_000 });
  });

  test('of a route are the top-level mode, selection and upstreams', () => {
    const { routes } = load('mode: forwarder\nselection: ordered\nupstreams: 192.0.2.1\nroutes: [{ zones: a }]');
    expect(routes).toMatchObject([
      { mode: 'forwarder', selection: 'ordered', upstreams: [{ url: { text: '192.0.2.1' } }] },
    ]);
  });

  test('do not replace a file that a reload finds empty', () => {
    expect(complaint('# being written', { refuseEmpty: true })).toBe('proxy.yaml is empty');
  });
});

describe('a file as people save it', () => {
  const text = '# Zürich\nmode: forwarder\nupstreams:\n  - 192.0.2.1\nedns:\n  udpSize: 1400\n';
  const utf16 = (content) => Buffer.from(content, 'utf16le');

  test.each([
    ['UTF-8 with a BOM', `\ufeff${text}`],
    ['UTF-16LE with a BOM and CRLF', utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
    ['UTF-16BE with a BOM', utf16(`\ufeff${text}`).swap16()],
    ['UTF-16LE without a BOM', utf16(text)],
    ['UTF-16BE without a BOM', utf16(text).swap16()],
    ['Latin-1', Buffer.from(text, 'latin1')],
    ['no-break spaces', text.replaceAll(' ', '\u00a0')],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['CR', text.replaceAll('\n', '\r')],
    ['CR with very many blank lines', `${'\r'.repeat(100_000)}${text}`],
    ['CR CR LF', text.replaceAll('\n', '\r\r\n')],
    ['tabs after colons and at line ends', text.replaceAll(': ', ':\t').replaceAll('\n', '\t\n')],
    [
      'JSON indented with tabs',
      JSON.stringify({ mode: 'forwarder', upstreams: ['192.0.2.1'], edns: { udpSize: '1400' } }, null, '\t'),
    ],
  ])('reads the same in %s', (_, saved) => expect(load(saved)).toEqual(load(text)));

  test('keeps its line numbers in UTF-16 with CRLF', () => {
    expect(complaint(utf16('\ufeff# a\r\n\r\nmode: x\r\n'))).toMatch(/^proxy.yaml:3: mode:/);
  });

  test('may use anchors and merges', () => {
    const { routes } = load('routes:\n  - &first { zones: a, upstreams: 192.0.2.1 }\n  - { <<: *first, zones: b }');
    expect(routes[1]).toEqual({ ...routes[0], name: 'b', zones: [[...name('b')]] });
  });
});

describe('a value', () => {
  test.each([
    ['timeout: 5', 'timeout: 5s'],
    ['timeout: 1.5 S', 'timeout: 1500ms'],
    ['timeout: 5 seconds', 'timeout: 5s'],
    ['cache: { maxTtl: 1h30m }', 'cache: { maxTtl: 5400 }'],
    ['cache: { size: 8Mi }', 'cache: { size: 8388608 }'],
    ['cache: { size: 8 mb }', 'cache: { size: 8000000 }'],
    ['cache: { enabled: Off }', 'cache: { enabled: false }'],
    ['relay: { truncate: YES }', 'relay: { truncate: true }'],
    ['mode: Forwarder', 'mode: forwarder'],
    ['selection: round-robin', 'selection: roundRobin'],
    ['workers: AUTO', 'workers: auto'],
    ['admin: off', 'admin: false'],
    ['admin: http://127.0.0.1:9000/', 'admin: 127.0.0.1:9000'],
    ['log: { queries: 1% }', 'log: { queries: 0.01 }'],
    ['log: { queries: true }', 'log: { queries: 1 }'],
    ['edns: { ladder: RFC 6891 }', 'edns: { ladder: [4096, 1400, 512] }'],
    ['edns: { ladder: 1400 }', 'edns: { ladder: [1400] }'],
    ['upstreams: 192.0.2.1', 'upstreams: [{ url: 192.0.2.1 }]'],
    ['upstreams: 192.0.2.1, 192.0.2.2', 'upstreams: [192.0.2.1, 192.0.2.2]'],
    ['routes: { zones: Example. }', 'routes: [{ zones: [example] }]'],
    ['routes: { zones: Bücher.example }', 'routes: { zones: xn--bcher-kva.example }'],
  ])('in "%s" means the same as in "%s"', (spelled, plain) => {
    expect(load(spelled)).toEqual(load(plain));
    expect(load(spelled)).not.toEqual(load(''));
  });

  test.each(['2001:db8::1', '[2001:db8::1]', '"[2001:db8::1]:53"', '\n  - 2001:db8::1', '\n  - [2001:db8::1]'])(
    'gives an IPv6 upstream as %j',
    (written) => expect(hostsOf(load(`upstreams: ${written}`))).toEqual(['2001:db8::1']),
  );

  test('may give a listener as localhost or as a bare port', () => {
    expect(load('listen: [localhost:54, ":55"]').listen.map(({ host }) => host)).toEqual(['127.0.0.1', '0.0.0.0']);
  });

  test.each([
    ['.', '.'],
    ['_tcp.Example', '_tcp.example'],
    ['0/25.2.0.192.in-addr.arpa', '0/25.2.0.192.in-addr.arpa'],
    ['a\\032b', 'a b'],
  ])('gives the zone %s in wire form', (written, plain) => {
    expect(load(`routes: { zones: '${written}' }`).routes[0].zones).toEqual([[...name(plain)]]);
  });
});

describe('resolv.conf', () => {
  const withServers = (lines, text = '') => load(text, { files: { 'resolv.conf': lines.join('\r\n') } });

  test('gives its name servers, and nothing from its comments and options', () => {
    const config = withServers([
      '# nameserver 192.0.2.9',
      '; nameserver 192.0.2.9',
      'search nameserver example',
      'nameserver\t192.0.2.1 # the first',
      'nameserver 2001:db8::1;the second',
      'nameserver fe80::1%eth0',
      'nameserver dns.example',
      'nameserver',
      'nameserver 192.0.2.1',
      'options edns0 ndots:5',
    ]);
    expect(hostsOf(config)).toEqual(['192.0.2.1', '2001:db8::1', 'fe80::1%eth0']);
  });

  test('does not make the proxy its own upstream', () => {
    const listen = 'listen: 127.0.0.1:53';
    expect(hostsOf(withServers(['nameserver 127.0.0.1', 'nameserver 192.0.2.1'], listen))).toEqual(['192.0.2.1']);
    expect(() => withServers(['nameserver 127.0.0.1'], listen)).toThrow('names only this proxy, so queries would loop');
  });

  test('that is empty or missing leads to the advice to name an upstream', () => {
    expect(() => withServers(['options edns0'])).toThrow(/^proxy.yaml: upstreams: none is given.*--upstream$/);
    expect(complaint('', { resolvConf: 'no-such-resolv.conf' })).toMatch(/none is given.*--upstream$/);
    expect(hostsOf(load('upstreams: 192.0.2.1', { resolvConf: 'no-such-resolv.conf' }))).toEqual(['192.0.2.1']);
  });

  test("is not used to look up an upstream's name through the proxy itself", () => {
    const text = 'listen: 127.0.0.1:53\nupstreams: tls://dns.example';
    expect(withServers(['nameserver 192.0.2.1'], text).bootstrap).toEqual([]);
    expect(withServers(['nameserver 127.0.0.1', 'nameserver 192.0.2.1'], text).bootstrap).toMatchObject([
      { host: '192.0.2.1' },
    ]);
    expect(() => withServers(['nameserver 127.0.0.1'], text)).toThrow('bootstrap: is needed');
  });
});

describe('files that a configuration names', () => {
  const secrets = ['0123456789abcdef'.repeat(2), 'F'.repeat(32)];

  test('are found beside it', () => {
    const files = { 'keys/cookie': `\ufeff# current\r\n${secrets.join('\r\n')}\r\n` };
    expect(load('cookies: { secretFile: keys/cookie }', { files }).cookies.secrets).toEqual(secrets);
  });

  test('are reported for watching even when they are missing', () => {
    const seen = [];
    complaint('upstreams: 192.0.2.1\ncookies: { secretFile: later }', { onFile: (path) => seen.push(basename(path)) });
    expect(seen).toEqual(['proxy.yaml', 'later']);
  });
});

test('a reload keeps what needs a restart, names those keys, and takes the rest', () => {
  const next = load('listen: 127.0.0.1:54\nworkers: 2\ntimeout: 1s\ncache: { size: 2MiB, stale: 0 }');
  expect(keepRestartKeys(load(''), next)).toEqual({
    config: load('timeout: 1s\ncache: { stale: 0 }'),
    ignored: ['listen', 'workers', 'cache.size'],
  });
});
