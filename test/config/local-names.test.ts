import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadConfig, loadConfigWhileServing } from '../../src/config/load.js';
import { UsageError } from '../../src/errors.js';
import { NONE, NameTable } from '../../src/names/name-table.js';
import { TYPE, message, name, read, record } from '../support/messages.js';
import { scratch } from '../support/scratch.js';
import { complaint, load, warnings } from './fixture.js';

const WITH_HOSTS = 'local: { hosts: hosts }';
const withRecords = (...records) => JSON.stringify({ local: { records } });

/** The records of a name, as dns-packet reads them. */
function lookUp({ local }, owner) {
  const table = new NameTable(local.names);
  const entry = table.find(name(owner));
  const answers = [];
  for (let at = entry && table.next(entry); at !== NONE; at = table.next(at))
    answers.push(record(owner, table.typeOf(at), table.dataOf(at), { ttl: table.ttlOf(at) }));
  return read(message({ answers })).answers;
}
const dataOf = (config, owner) => lookUp(config, owner).map(({ data }) => data);

describe('a hosts file', () => {
  const TEXT = '192.0.2.7 a.example a\n# a comment\n\n2001:db8::7 a.example\n0.0.0.0 ads.example\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['as it is', TEXT],
    ['with a byte-order mark and CRLF', `\ufeff${TEXT.replaceAll('\n', '\r\n')}`],
    ['with CR', TEXT.replaceAll('\n', '\r')],
    ['in UTF-16', utf16(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
    ['in big-endian UTF-16 without a mark', utf16(TEXT).swap16()],
    ['with tabs and no-break spaces', TEXT.replaceAll(' ', '\t\u00a0').replaceAll('\n', ' \n  ')],
    ['in capitals, with final dots', TEXT.toUpperCase().replaceAll('EXAMPLE', 'EXAMPLE.')],
    ['with comments in Latin-1', Buffer.from(TEXT.replaceAll('\n', '#Büro\n'), 'latin1')],
    ['twice over, without a last line end', `\ufeff${TEXT}\ufeff${TEXT.trim()}`],
  ])('is read %s', (_case, hosts) => {
    const config = load(WITH_HOSTS, { files: { hosts } });
    const found = ['a.example', 'a', 'ads.example'].map((owner) => dataOf(config, owner));
    expect(found).toEqual([['192.0.2.7', '2001:db8::7'], ['192.0.2.7'], ['0.0.0.0']]);
    expect(dataOf(config, '7.2.0.192.in-addr.arpa').map((each) => each.toLowerCase())).toEqual(['a.example']);
    expect(warnings(WITH_HOSTS, { files: { hosts } })).toEqual([]);
  });

  test('gives an international name in its xn-- form', () => {
    expect(
      dataOf(load(WITH_HOSTS, { files: { hosts: '192.0.2.7 büro.example' } }), 'xn--bro-hoa.example'),
    ).toHaveLength(1);
  });

  test.each([
    ['192.0.2 a', 'skipped the line: it starts with "192.0.2", which is no IP address'],
    ['010.0.0.1 a', 'no IP address'],
    ['\x1b[2J\x9b a', 'starts with "\\u001b[2J?"'],
    ['192.0.2.1', 'no name follows 192.0.2.1'],
    ['fe80::1%lo0 localhost', "an address's interface"],
    ['0.0.0.0 0.0.0.0', 'it is no host name'],
    ['0.0.0.0 *.ads.example', 'no wildcards'],
    ['0.0.0.0 a..b', 'it is no host name'],
    [`0.0.0.0 ${'a'.repeat(64)}`, 'it is no host name'],
    [`0.0.0.0 ${'a.'.repeat(127)}a`, 'it is no host name'],
    [`0.0.0.0 ${'a '.repeat(100_000)}`, 'it is over 64 KiB'],
  ])('skips only unusable line %#, and names its place', (line, reason) => {
    const files = { hosts: `192.0.2.7 first\r\n${line}\r\n192.0.2.8 last` };
    const [warning, ...others] = warnings(WITH_HOSTS, { files });
    expect([warning.startsWith('hosts:2: '), warning, others]).toEqual([true, expect.stringContaining(reason), []]);
    expect(dataOf(load(WITH_HOSTS, { files }), 'last')).toEqual(['192.0.2.8']);
  });

  test('counts lines rightly where a piece of the file ends within CRLF', () => {
    const hosts = `#${'\r\n'.repeat(20_000)}wrong\r\n192.0.2.7 a`;
    expect(warnings(WITH_HOSTS, { files: { hosts } })).toEqual([expect.stringMatching(/^hosts:20001: /)]);
  });

  test('in another format gets ten warnings, a count and a hint', () => {
    const all = warnings(WITH_HOSTS, { files: { hosts: '||ads.example^\n'.repeat(50) } });
    expect(all.slice(10)).toEqual(['hosts: skipped 40 more', expect.stringContaining('holds no name')]);
  });

  test('does not add to an alias', () => {
    const text = 'local: { hosts: hosts, records: a CNAME b }';
    expect(warnings(text, { files: { hosts: '192.0.2.7 a b' } })).toEqual([
      'hosts:1: skipped "a": local.records makes it an alias',
    ]);
  });

  test('gives a name at most 256 addresses', () => {
    const files = { hosts: Array.from({ length: 257 }, (_, i) => `2001:db8::${i} a\n`).join('') };
    expect(warnings(WITH_HOSTS, { files })).toEqual(['hosts:257: skipped "a": a name may have 256 records']);
  });

  test('that is missing is an error', () => {
    expect(complaint('local:\n  hosts:\n    - gone')).toMatch(/^proxy.yaml:3: local.hosts\[0\]: cannot read gone/);
  });

  test('of more than 64 MiB is refused', () => {
    const hosts = join(scratch({ hosts: '192.0.2.7 a\n' }), 'hosts');
    truncateSync(hosts, 64 * 2 ** 20 + 1);
    expect(complaint(JSON.stringify({ local: { hosts } }))).toContain('larger than 64 MiB');
  });

  test('that is large is read whole, and at a reload lets other work through', async () => {
    const owners = Array.from({ length: 20_000 }, (_, i) => `host${i}.example`);
    const hosts = join(scratch({ hosts: owners.map((owner) => `0.0.0.0 ${owner}\n`).join('') }), 'hosts');
    const settings = { upstreams: '192.0.2.53', local: { hosts } };
    let turns = 0;
    let turn = setImmediate(function count() {
      turns++;
      turn = setImmediate(count);
    });
    const config = await loadConfigWhileServing({ settings });
    clearImmediate(turn);
    expect(turns).toBeGreaterThan(20);
    const table = new NameTable(config.local.names);
    expect(owners.filter((owner) => table.find(name(owner)) === NONE)).toEqual([]);
    expect(table.find(name('host20000.example'))).toBe(NONE);
    expect(config.local.names.count).toBe(loadConfig({ settings }).local.names.count);
  });
});

describe('a record', () => {
  test.each([
    ['a.example A 192.0.2.7', { type: 'A', ttl: 60, data: '192.0.2.7' }],
    ['A.Example.\t300\tIN\ta\t192.0.2.7 ; as dig prints it', { ttl: 300, data: '192.0.2.7' }],
    ['a.example in 1h30m AAAA 2001:db8::7', { ttl: 5400, data: '2001:db8::7' }],
    ['a.example 0 CNAME büro.example.', { ttl: 0, data: 'xn--bro-hoa.example' }],
    ['a.example MX 0 .', { data: { preference: 0, exchange: '.' } }],
    [
      'a.example TXT ( "a; b, \\"c\\"" \\255 "" )',
      { data: ['a; b, "c"', '\xff', ''].map((text) => Buffer.from(text, 'latin1')) },
    ],
    [`a.example TXT ${'k'.repeat(300)}`, { data: [Buffer.alloc(255, 'k'), Buffer.alloc(45, 'k')] }],
  ])('is read from %j', (line, expected) => {
    expect(lookUp(load(withRecords(line)), 'a.example')).toMatchObject([expected]);
  });

  test('shares the smallest TTL of its set, and is not repeated', () => {
    const config = load(withRecords('a 90 A 192.0.2.7', 'a 30 A 192.0.2.8', 'a 50 A 192.0.2.7'));
    expect(lookUp(config, 'a').map(({ ttl }) => ttl)).toEqual([30, 30]);
  });

  test('of type PTR beats the one from a hosts file', () => {
    const text = 'local: { hosts: hosts, records: 7.2.0.192.in-addr.arpa PTR b }';
    expect(dataOf(load(text, { files: { hosts: '192.0.2.7 a' } }), '7.2.0.192.in-addr.arpa')).toEqual(['b']);
  });

  test.each([
    ['a A 192.0.2', '"192.0.2" is not an IPv4 address'],
    ['a AAAA 192.0.2.7', 'is not an IPv6 address'],
    ['a NS b', 'needs one of the types A, AAAA, CNAME'],
    ['a 192.0.2.7', 'needs one of the types'],
    ['192.0.2.7 a', 'use local.hosts'],
    ['a MX b', 'needs data like this: MX 10 mail.example.'],
    ['a SRV 0 0 65536 b', 'is not a number from 0 to 65535'],
    ['a 4294967296 A 192.0.2.7', 'is not a TTL'],
    ['a CNAME 192.0.2.7', 'a name belongs here'],
    ['a TXT "open', 'a quote that is not closed'],
    ['a TXT v=DKIM1; p=x', 'put the text in double quotes'],
    ['x.* A 192.0.2.7 192.0.2.8', 'needs data like this'],
    ['"*.a A 192.0.2.7"', 'is a wildcard'],
    ['"@ A 192.0.2.7"', 'write the name in full'],
    ['$TTL 60', 'set local.ttl'],
    ['a CNAME ${TARGET}', 'does not expand variables'],
    ['first CNAME b', 'first. has a CNAME, and so can have no other record'],
    ['a CNAME A.', 'these aliases form a circle: a. -> A.'],
  ])('is refused with its line: %s', (line, expected) => {
    const text = complaint(`local:\n  records:\n    - first A 192.0.2.1\n    - ${line}`);
    expect(text).toMatch(/^proxy.yaml:4: local.records\[1\]: /);
    expect(text).toContain(expected);
  });

  test('in a block of text is refused with its own line', () => {
    const text = 'local:\n  records: |\n    ; aliases\n\n    a CNAME b\n    b CNAME c\n    c CNAME a\n';
    expect(complaint(text)).toMatch(/^proxy.yaml:5: .*circle: a\. -> b\. -> c\. -> a\.$/);
  });

  test('may lead through 16 aliases and no more', () => {
    const chain = (length) => withRecords(...Array.from({ length }, (_, i) => `a${i} CNAME a${i + 1}`));
    expect(load(chain(16)).local.names.count).toBe(16);
    expect(complaint(chain(17))).toContain('more than 16 aliases');
  });

  test('of any words is refused, or gives data that can be read', () => {
    const odd = ['.', '..', '\\', '\\.', '\\000', '\\999', '"', '""', ';', '(', 'ü', '\0', 'x'.repeat(64), '-1', '1e3'];
    const word = fc.constantFrom('b', 'b.', '0', '60', 'IN', '192.0.2.7', '::1', '::ffff:192.0.2.7', ...odd);
    const property = fc.property(
      fc.constantFrom(...Object.keys(TYPE)),
      fc.array(word, { maxLength: 4 }),
      (type, words) => {
        const settings = { upstreams: '192.0.2.53', local: { records: [['a', type, ...words].join(' ')] } };
        try {
          expect(lookUp(loadConfig({ settings }), 'a')).toMatchObject([{ type }]);
        } catch (error) {
          if (!(error instanceof UsageError)) throw error;
        }
      },
    );
    fc.assert(property, { seed: 13, numRuns: 2000 });
  });
});
