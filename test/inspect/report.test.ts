import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { reportText } from '../../src/inspect/report-text.js';
import { reportsOn } from '../../src/inspect/report.js';
import { damagedMessage, soundReply } from '../support/generated-messages.js';
import {
  BINARY_LABEL,
  FLAG,
  QNAME,
  RCODE,
  TYPE,
  address,
  bytes,
  hex,
  name,
  opt,
  option,
  pointer,
  query,
  question,
  read,
  record,
  reply,
  soa,
} from '../support/messages.js';

const inspect = (source) => [...reportsOn({ format: 'binary', packets: [source] })][0];
const ASKED = query('a');
const BINARY_NAME = bytes(BINARY_LABEL, name('example'));

test('a reply is laid out as dig does it', () => {
  const edns = { dnssecOk: true, flags: 1, options: [option(3, 'ns1')] };
  const fields = { rcode: RCODE.BADCOOKIE, answers: [address()], authorities: [soa()], edns, trailing: 'xy' };
  expect(reportText(inspect(reply(query('WwW.example'), fields)))).toBe(`;; MSG SIZE: 131, read as binary

;; ->>HEADER<<- opcode: QUERY, status: BADCOOKIE, id: 4660
;; flags: qr rd ra; QUERY: 1, ANSWER: 1, AUTHORITY: 1, ADDITIONAL: 1
;; WARNING: bytes after the last record: 2

;; OPT PSEUDOSECTION:
; EDNS: version: 0, flags: do; MBZ: 0x0001, udp: 1232
; NSID: 6e7331 ("ns1")

;; QUESTION SECTION:
;WwW.example.                   IN      A

;; ANSWER SECTION:
WwW.example.            300     IN      A       192.0.2.1

;; AUTHORITY SECTION:
example.                300     IN      SOA     ns.example. admin.example. 1 3600 600 86400 60

;; VERDICT from a client: drop (QR is set, so it is a reply; RFC 1035 §4.1.1)
;; VERDICT from an upstream: pass (nothing to refuse; RFC 6891 §6.2.6)
`);
});

test('an UPDATE has sections of its own, and records without RDATA', () => {
  const update = query('example', {
    opcode: 5,
    type: TYPE.SOA,
    authorities: [record('a', TYPE.A, [], { klass: 254 })],
  });
  expect(reportText(inspect(update))).toMatch(
    /ZONE: 1, PREREQ: 0, UPDATE: 1[^]*UPDATE SECTION:\na\. +300 +NONE +A +\\# 0\n/,
  );
});

test.each([
  ['AAAA', 28, '20010db8 00000000 00000000 00000001', '2001:db8::1'],
  ['AAAA', 28, '00000000 00000000 0000ffff c0000201', '::ffff:192.0.2.1'],
  ['CNAME', 5, '03 782eff c00c', 'x\\.\\255.a.'],
  ['MX', 15, '000a c00c', '10 a.'],
  ['TXT', 16, '04 61205c22 00 01 1b', '"a \\\\\\"" "" "\\027"'],
  ['SRV', 33, '0001 0002 0035 00', '1 2 53 .'],
  ['NAPTR', 35, '0001 0002 0155 00 00 c00c', '1 2 "U" "" "" a.'],
  ['DS', 43, '3039 0d 02 abcd', '12345 13 2 ABCD'],
  [
    'RRSIG',
    46,
    '0001 0d 02 0000012c 80000000 00000001 3039 016100 ffff',
    'A 13 2 300 20380119031408 19700101000001 12345 a. //8=',
  ],
  ['NSEC', 47, '016200 00 06 400100000003 01 01 40', 'b. A MX RRSIG NSEC CAA'],
  ['DNSKEY', 48, '0101 03 0d ffff', '257 3 13 //8='],
  ['NSEC3', 50, '01 00 0000 00 05 666f6f6261 000140', '1 0 0 - CPNMUOJ1 A'],
  [
    'HTTPS',
    65,
    '0001 00 0001 0006 026832026833 0002 0000 0003 0002 01bb 0004 0004 c0000201 029b 0001 78',
    '1 . alpn="h2,h3" no-default-alpn port=443 ipv4hint=192.0.2.1 key667="x"',
  ],
  ['TSIG', 250, '016800 000000000001 012c 0002 ffff 1234 0010 0000', 'h. 1 300 2 //8= 4660 BADSIG 0'],
  ['CAA', 257, '00 05 6973737565 6361', '0 issue "ca"'],
  ['TYPE65280', 65280, 'c00c', '\\# 2 C00C'],
  ['A', 1, 'c000020100', '\\# 5 C000020100'],
  ['TXT', 16, '05 61', '\\# 2 0561'],
])('RDATA of %s (%i) %s is written as in a zone file', (type, code, rdata, data) => {
  const { answer } = inspect(reply(ASKED, { answers: [record(QNAME, code, hex(rdata))] })).message;
  expect(answer).toEqual([{ name: 'a.', ttl: 300, class: 'IN', type, data }]);
});

test.each([
  [
    1,
    '0001 0001 0000 0102030405060708 00000e10',
    'LLQ: version 1, opcode 1, error 0, ID 0102030405060708, lease 3600 secs',
  ],
  [2, '00000e10 00001c20', 'UPDATE-LEASE: 3600 secs, keys 7200 secs'],
  [3, '', 'NSID:'],
  [5, '080d', 'DAU: 8 13'],
  [8, '0001 18 10 c00002', 'CLIENT-SUBNET: 192.0.2.0/24/16'],
  [8, '0002 20 00 20010db8', 'CLIENT-SUBNET: 2001:db8::/32/0'],
  [8, '0000 00 00', 'CLIENT-SUBNET: 0/0/0'],
  [8, '0001 18 00 c0', 'CLIENT-SUBNET: 00011800c0 (malformed)'],
  [9, '00000e10', 'EXPIRE: 3600 secs'],
  [10, '0102030405060708 1112131415161718', 'COOKIE: 0102030405060708 (client) 1112131415161718 (server)'],
  [10, '01', 'COOKIE: 01 (malformed)'],
  [11, '012d', 'TCP-KEEPALIVE: 30.1 secs'],
  [12, '000000', 'PADDING: 3 bytes'],
  [13, '016200', 'CHAIN: b.'],
  [14, '4f66 9728', 'KEY-TAG: 20326, 38696'],
  [15, '0003', 'EDE: 3 (Stale Answer)'],
  [15, '0018 610a1b', 'EDE: 24 (Invalid Data): "a\\010\\027"'],
  [16, '0007', 'CLIENT-TAG: 7'],
  [18, '016200', 'REPORT-CHANNEL: b.'],
  [19, '02 00 00000007', 'ZONEVERSION: 2 labels, serial 7'],
  [65001, '6869', 'OPT=65001: 6869 ("hi")'],
])('the option %i with the data "%s" is decoded', (code, data, line) => {
  expect(reportText(inspect(query('a', { edns: { options: [option(code, hex(data))] } })))).toContain(`\n; ${line}\n`);
});

describe('a fault', () => {
  test.each([
    [11, 'inside its header', ASKED.subarray(0, 11)],
    [14, 'inside the name or record that starts at byte 12', ASKED.subarray(0, 14)],
    [19, 'promise more', query('a', { counts: [1, 1, 0, 0] })],
    [12, 'a binary label (RFC 2673) in \\[xd074/14].example.', query(BINARY_NAME)],
    [12, 'nibble form is 1.0.0.2.ip6.arpa.', query(bytes(hex('41 10 2001'), name('ip6.arpa')))],
    [12, '0x80 starts neither', query(hex('80 00'))],
    [12, 'leads to byte 12, not to an earlier name', query(pointer(12))],
    [12, 'leads to byte 2, in the header', query(pointer(2))],
    [264, 'passes 255 bytes', query('abc.'.repeat(64))],
    [32, 'the RDATA ends', query('a', { answers: [record('.', TYPE.NS, hex('0161'))], edns: {} })],
    [4, 'QDCOUNT is 2', query('a', { questions: [question(), question()] })],
    [30, 'one OPT too many', query('a', { additionals: [opt(), opt()] })],
    [19, 'in the answer section', query('a', { answers: [opt()] })],
    [19, 'must be the root', query('a', { edns: { owner: 'a' } })],
    [34, 'overruns the OPT', query('a', { edns: { options: [option(3), hex('000a 0008')] } })],
    [30, 'the COOKIE option', query('a', { edns: { options: [option(10, 'x')] } })],
  ])('is found at byte %i: %s', (offset, text, source) => {
    expect(inspect(source).faults).toEqual([{ offset, text: expect.stringContaining(text) }]);
  });

  test('has a mark under its byte, and what came before it is still shown', () => {
    const text = reportText(inspect(reply(ASKED, { answers: [address(), record(hex('0178 99'), TYPE.A, [])] })));
    expect(text).toContain('192.0.2.1');
    const lines = text.split('\n');
    const mark = lines.findIndex((line) => line.endsWith('^^'));
    expect(lines[mark - 1].slice(lines[mark].length - 2, lines[mark].length)).toBe('99');
  });
});

describe('the verdict', () => {
  const summary = (source) => inspect(source).verdicts.map(({ from, mode, action }) => `${from} ${mode} ${action}`);
  const tsig = record('key', TYPE.TSIG, bytes(name('hmac-sha256'), Buffer.alloc(16)));

  test.each([
    ['a sound query', query('a', { edns: {} }), ['both pass']],
    ['less than a header', hex('1234'), ['both drop']],
    ['a binary label', query(BINARY_NAME), ['both FORMERR']],
    ['EDNS version 1', query('a', { edns: { version: 1 } }), ['relay pass', 'forwarder BADVERS']],
    ['a malformed OPT', query('a', { edns: { owner: 'a' } }), ['relay pass', 'forwarder FORMERR']],
    ['a signed query of version 1', query('a', { additionals: [opt({ version: 1 }), tsig] }), ['both pass']],
  ])('on %s from a client', (_, source, expected) => {
    expect(summary(source)).toEqual(expected.map((entry) => `client ${entry}`));
  });

  const cut = (flags) => reply(ASKED, { flags, answers: [address()] }).subarray(0, -2);

  test.each([
    [
      'a binary label',
      reply(ASKED, { flags: FLAG.TC, answers: [record(QNAME, TYPE.PTR, BINARY_NAME)] }),
      ['both SERVFAIL'],
    ],
    ['a cut record', cut(0), ['both retry']],
    ['a bad pointer', reply(ASKED, { answers: [record(hex('c0ff'), TYPE.A, [192, 0, 2, 1])] }), ['both ignore']],
    ['a cut record and TC', cut(FLAG.TC), ['relay pass', 'forwarder retry']],
    ['two OPTs', reply(ASKED, { additionals: [opt(), opt()] }), ['relay pass', 'forwarder retry']],
  ])('on a reply with %s', (_, source, expected) => {
    expect(summary(source)).toEqual(['client both drop', ...expected.map((entry) => `upstream ${entry}`)]);
  });
});

test('owners, types and TTLs agree with dns-packet on sound messages', () => {
  const property = fc.property(soundReply, (source) => {
    const { answer, authority, additional } = inspect(source).message;
    const { answers, authorities, additionals } = read(source);
    const expected = [answers, authorities, additionals].flat().map(({ name, type, ttl }) => ({
      name: name.replace(/\.?$/, '.'),
      type: type.replace('UNKNOWN_', 'TYPE'),
      ttl,
    }));
    expect([answer, authority, additional].flat()).toMatchObject(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('any message, and any bytes as RDATA or as an option, give a verdict in printable text', () => {
  const data = fc.array(fc.oneof(fc.nat(4), fc.nat(255)), { maxLength: 40, size: 'max' });
  const odd = fc.tuple(fc.oneof(fc.nat(66), fc.integer({ min: 249, max: 261 })), fc.nat(20), data);
  const oddMessage = odd.map(([type, code, content]) =>
    query('a', { answers: [record('.', type, content)], edns: { options: [option(code, content)] } }),
  );
  const property = fc.property(fc.oneof(damagedMessage, oddMessage), (source) =>
    /^[ -~\n§]*;; VERDICT[ -~§]*\n$/.test(reportText(inspect(source))),
  );
  fc.assert(property, { seed: 2, numRuns: 3000 });
});
