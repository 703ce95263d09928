import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { UsageError } from '../../src/errors.js';
import { unwrap } from '../../src/inspect/envelope.js';
import { readPasted } from '../../src/inspect/pasted.js';
import { reportsOn } from '../../src/inspect/report.js';
import { ipv4, ipv6, tcp, udp, vxlan } from '../support/capture.js';
import { damagedMessage, soundReply } from '../support/generated-messages.js';
import { BINARY_LABEL, bytes, filler, frame, hex, name, query, reply, u16 } from '../support/messages.js';

const QUERY = query('www.example', { edns: { size: 4096 } });
const HEX = QUERY.toString('hex');
const pairs = HEX.match(/../g);

const messagesIn = (text) => [...reportsOn(readPasted(text))].map((report) => report.hex);

const TCPDUMP = `05:54:24.000001 IP 192.0.2.1.4000 > 192.0.2.53.53: 4660+ [1au] A? www.example. (40)
\t0x0000:  4500 0044 1234 0000 ff11 253e c000 0201  E..D.4....%>....
\t0x0010:  c000 0235 0fa0 0035 0030 7198 1234 0100  ...5...5.0q..4..
\t0x0020:  0001 0000 0000 0001 0377 7777 0765 7861  .........www.exa
\t0x0030:  6d70 6c65 0000 0100 0100 0029 1000 0000  mple.......)....
\t0x0040:  0000 0000                                ....
`;

describe('pasted text', () => {
  test.each(
    Object.entries({
      'plain hex': HEX,
      'upper case over several lines': `${HEX.toUpperCase().replace(/.{30}/g, '$&\n')}\n`,
      spaces: pairs.join(' '),
      colons: pairs.join(':'),
      hyphens: pairs.join('-'),
      'a first word and then bytes': `1234 ${pairs.slice(2).join(' ')}`,
      'one 0x': `0x${HEX}`,
      'a C array': `{ ${[...QUERY].map((byte) => `0x${byte.toString(16)}`).join(', ')} };`,
      'an escaped string': `"${pairs.map((pair) => `\\x${pair}`).join('')}"`,
      base64url: QUERY.toString('base64url'),
      'padded base64': QUERY.toString('base64'),
      'a DoH URL': `https://dns.example/dns-query?ct=x&dns=${encodeURIComponent(QUERY.toString('base64'))}&y=1`,
      'tcpdump -X': TCPDUMP,
      'tcpdump -X with its spacing lost': TCPDUMP.replace(/[ \t]+/g, ' '),
      'tcpdump -x': TCPDUMP.replace(/(?<=\w) {2,}\S+$/gm, ''),
      xxd: `00000000: 1234 0100 0001 0000 0000 0001 0377 7777  .4...........www
            00000010: 0765 7861 6d70 6c65 0000 0100 0100 0029  .example.......)
            00000020: 1000 0000 0000 0000                      ........`,
      'hexdump -C': `00000000  12 34 01 00 00 01 00 00  00 00 00 01 03 77 77 77  |.4...........www|
                     00000010  07 65 78 61 6d 70 6c 65  00 00 01 00 01 00 00 29  |.example.......)|
                     00000020  10 00 00 00 00 00 00 00                           |........|
                     00000028`,
      "Wireshark's layout": `0000   12 34 01 00 00 01 00 00  00 00 00 01 03 77 77 77   ·4······ ·····www
                             0010   07 65 78 61 6d 70 6c 65  00 00 01 00 01 00 00 29   ·example ·······)
                             0020   10 00 00 00 00 00 00 00                            ········`,
      "dig's layout for a bad packet": `40 bytes
        12 34 01 00 00 01 00 00 00 00 00 01 03 77 77 77          .4...........www
        07 65 78 61 6d 70 6c 65 00 00 01 00 01 00 00 29          .example.......)
        10 00 00 00 00 00 00 00                                  ........`,
    }),
  )('is read from %s', (_, text) => expect(messagesIn(text)).toEqual([HEX]));

  test('does not take the ID 0 for an offset', () => {
    const zeroed = `0000${HEX.slice(4)}`;
    expect(messagesIn(zeroed.replace(/.{4}/g, '$& '))).toEqual([zeroed]);
  });

  test('does not take an ASCII column for hex, nor hex for an ASCII column', () => {
    expect(readPasted('0000:  6361 6665  cafe').packets).toEqual([bytes('cafe')]);
    expect(readPasted('12 34\n33 34 34').packets).toEqual([hex('1234 333434')]);
  });

  test("repeats the rows that hexdump's star stands for", () => {
    const dump = `00000000  ${'01 '.repeat(16)} |................|\n*\n00000030  02  |.|\n00000031`;
    expect(readPasted(dump).packets).toEqual([bytes(Buffer.alloc(48, 1), [2])]);
  });

  test('may hold several packets', () => {
    expect(messagesIn(TCPDUMP + TCPDUMP)).toEqual([HEX, HEX]);
  });

  test.each(['hex', 'base64url'] as const)('may hold a message on each line, in %s', (encoding) => {
    const messages = [QUERY, query(bytes(BINARY_LABEL, name('example'))), QUERY.subarray(0, 35), reply(QUERY)];
    const text = messages.map((each) => each.toString(encoding)).join('\r\n');
    expect(messagesIn(text)).toEqual(messages.map((each) => each.toString('hex')));
  });

  test('gives back a sound message whole, wherever its lines break', () => {
    const property = fc.property(soundReply, fc.integer({ min: 1, max: 120 }), (source, width) => {
      const text = source.toString('hex').replace(new RegExp(`.{${width}}`, 'g'), '$&\n');
      expect(messagesIn(text)).toEqual([source.toString('hex')]);
    });
    fc.assert(property, { seed: 80, numRuns: 100 });
  });

  test.each(
    [
      [' \n', 'is empty'],
      [HEX.slice(1), 'odd number of hex digits (79)'],
      [HEX.replace('0100', '01o0'), '"o" is no hex digit'],
      ['hello', '"h" is no hex digit'],
      ['12\x1b34', 'U+1b is no hex digit'],
      ['?dns=a*b', 'not base64url'],
      ['AAABAAABAAAAAAAAw', 'a character too many or too few'],
      [TCPDUMP.replace(/.*0x0020.*\n/, ''), 'line 4: the offset is 0x30, but the rows before it end at 0x20'],
      ['0000000 3412 0001 0100 0000', 'use hexdump -C'],
      ['00000000  01 01 01 01\n*\nfffffff0', 'too long'],
      ['a'.repeat(600_000), 'a line is too long'],
      [`z${' '.repeat(400_000)}z`, '"z" is no hex digit'],
      ['00000000  01 01 01 01\n*\n0000fff0\n'.repeat(20_000), 'line 6: the offset'],
      ['d4c3b2a1 0200 0400 0000 0000 0000', 'capture file'],
      ['ff'.repeat(65_536), 'at most 65535'],
    ].map(([text, cause]) => [cause, text]),
  )('is refused with "%s"', (cause, text) => {
    expect(() => messagesIn(text)).toThrow(UsageError);
    expect(() => messagesIn(text)).toThrow(cause);
  });

  test('gives back any sound message from hex, base64url and a dump', () => {
    const dump = (source) =>
      Array.from({ length: Math.ceil(source.length / 16) }, (_, i) => {
        const row = source.subarray(16 * i, 16 * i + 16);
        const ascii = row.toString('latin1').replace(/[^ -~]/g, '.');
        return `${(16 * i).toString(16).padStart(4, '0')} ${row.toString('hex').replace(/../g, ' $&')}  ${ascii}`;
      }).join('\n');
    const property = fc.property(soundReply, (source) => {
      for (const text of [source.toString('hex'), source.toString('base64url'), dump(source)]) {
        expect(messagesIn(text)).toEqual([source.toString('hex')]);
      }
    });
    fc.assert(property, { seed: 8484, numRuns: 100 });
  });
});

describe('a captured packet', () => {
  const found = (packet) => unwrap([packet]).map((entry) => [bytes(entry.bytes), entry.headers.join(', ')]);

  test.each([
    ['Ethernet, IPv4, UDP', bytes(Buffer.alloc(12), hex('0800'), ipv4(17, udp(QUERY)))],
    ['Ethernet with VLAN, IPv6, UDP', bytes(Buffer.alloc(12), hex('8100 0001 86dd'), ipv6(17, udp(QUERY)))],
    ['Linux cooked capture, IPv4, UDP', bytes(Buffer.alloc(14), hex('0800'), ipv4(17, udp(QUERY)))],
    ['Linux cooked capture, IPv6, UDP', bytes(hex('86dd'), Buffer.alloc(18), ipv6(17, udp(QUERY)))],
    ['BSD loopback, IPv4, UDP', bytes(hex('02000000'), ipv4(17, udp(QUERY)))],
    ['IPv6, TCP, length', ipv6(6, tcp(frame(QUERY)))],
    ['IPv4, TCP', ipv4(6, tcp(QUERY))],
    ['length', frame(QUERY)],
  ])('loses its headers: %s', (skipped, packet) => expect(found(packet)).toEqual([[QUERY, skipped]]));

  test("loses its link's padding", () => {
    const short = query('.');
    expect(found(bytes(Buffer.alloc(12), hex('0800'), ipv4(17, udp(short)), [0]))[0][0]).toEqual(short);
  });

  test('may hold several messages, or none', () => {
    expect(found(ipv4(6, tcp(bytes(frame(QUERY), frame(QUERY)))))).toHaveLength(2);
    expect([ipv4(6, tcp(bytes())), ipv4(1, QUERY), ipv4(17, QUERY, { offset: 1480 })].flatMap(found)).toEqual([]);
  });

  const reports = (...packets) => [...reportsOn({ format: 'hex dump', packets })];

  test.each([
    ['fragments', ipv4(17, udp(QUERY).subarray(0, 32), { more: true })],
    ['fragments', ipv6(17, udp(QUERY).subarray(0, 32), { more: true })],
    ['segments', ipv4(6, tcp(frame(QUERY).subarray(0, 34)))],
    ['snap_length', ipv4(17, udp(QUERY)).subarray(0, 60)],
  ])('is not blamed for what the input lacks: %s (%#)', (cause, packet) => {
    expect(reports(packet)).toMatchObject([{ incomplete: { size: QUERY.length, cause }, faults: [], verdicts: [] }]);
  });

  test('is joined to the segment before it, and is no message without that', () => {
    const large = reply(QUERY, { answers: [filler(2000)] });
    const [first, second] = [0, 1448].map((at) => ipv4(6, tcp(frame(large).subarray(at, at + 1448), { at })));
    expect(reports(first, second)).toMatchObject([{ hex: large.toString('hex'), faults: [] }]);
    expect(() => reports(second)).toThrow('no packet of the input holds the start of a DNS message');
  });

  test('is found inside VXLAN', () => {
    expect(found(vxlan(ipv4(17, udp(QUERY))))).toEqual([[QUERY, 'IPv4, UDP, VXLAN, Ethernet, IPv4, UDP']]);
  });

  test('is not seen in a message whose ID looks like an IP header or a length', () => {
    for (const id of [0x4500, 0x6000, QUERY.length - 2]) {
      const source = bytes(u16(id), QUERY.subarray(2));
      expect(found(source)).toEqual([[source, '']]);
    }
  });

  test('gives back a damaged message unchanged', () => {
    const property = fc.property(damagedMessage, (source) => {
      expect(found(ipv4(17, udp(source)))).toEqual([[source, 'IPv4, UDP']]);
    });
    fc.assert(property, { seed: 791, numRuns: 200 });
  });
});
