import { Command } from 'commander';
import { describe, expect, test } from 'vitest';
import { addInspectCommand } from '../../src/cli/inspect.js';
import { LINK, datagram, ethernet, ipv4, ipv6, pcap, pcapng, udp, vxlan } from '../support/capture.js';
import { bytes, hex, query, reply } from '../support/messages.js';
import { readCapture } from './fixture.js';

const QUERY = query();
const REPLY = reply(QUERY);
const PACKETS = [datagram(QUERY), datagram(REPLY, { back: true })];

describe.each([
  ['pcap', pcap],
  ['pcapng', pcapng],
])('%s', (_, write) => {
  test.each([{}, { bigEndian: true }, { nanoseconds: true }, { bigEndian: true, nanoseconds: true }])(
    'says who sent each message and when, with %j',
    (fields) => {
      const { found, messages, reader } = readCapture(write(PACKETS, fields));
      expect(messages).toEqual([QUERY, REPLY]);
      expect(found.map(({ packet, time, from, to }) => [packet, time, `${from} ${to}`])).toEqual([
        [1, 1e15 + 1000, '192.0.2.1:40000 192.0.2.53:53'],
        [2, 1e15 + 2000, '192.0.2.53:53 192.0.2.1:40000'],
      ]);
      expect(reader.damage).toBeUndefined();
    },
  );

  test.each([1, 7, 100])('is read in chunks of %i bytes', (chunkSize) => {
    expect(readCapture(write(PACKETS), { chunkSize }).messages).toEqual([QUERY, REPLY]);
  });

  test('gives the whole packets before a cut, wherever it is', () => {
    const [file, firstEnd] = [write(PACKETS), write(PACKETS.slice(0, 1)).length];
    for (let size = write([]).length + 1; size < file.length; size++) {
      const { messages, reader } = readCapture(file.subarray(0, size));
      expect(messages).toEqual(size < firstEnd ? [] : [QUERY]);
      expect(reader.damage).toBe(size === firstEnd ? undefined : 'the capture is cut off');
    }
  });

  test('ends at a length that cannot be true', () => {
    const { messages, reader } = readCapture(bytes(write(PACKETS), Buffer.alloc(40, 0xff)));
    expect(messages).toEqual([QUERY, REPLY]);
    expect(reader.damage).toMatch(/damaged .* claims 4294967295 bytes/);
  });

  test('tells a message that the snap length cut', () => {
    const { found } = readCapture(write([datagram(QUERY)], { snapLength: 48 }));
    expect(found).toMatchObject([{ size: QUERY.length, shortfall: 'snap_length' }]);
  });
});

test('each section of a pcapng file has its own byte order and interfaces', () => {
  const file = bytes(pcapng(PACKETS), pcapng(PACKETS.map(ethernet), { bigEndian: true, link: LINK.ETHERNET }));
  expect(readCapture(file).messages).toEqual([QUERY, REPLY, QUERY, REPLY]);
});

const [V4, V6] = [ipv4(17, udp(QUERY)), ipv6(17, udp(QUERY))];
const geneve = datagram(bytes(hex('0100 6558 00000100 aabbccdd'), ethernet(V4)), { ports: [50_000, 6081] });

test.each([
  ['Ethernet, IPv4, UDP', LINK.ETHERNET, bytes(ethernet(V4), hex('deadbeef'))],
  ['Ethernet with VLAN, IPv6, UDP', LINK.ETHERNET, bytes(Buffer.alloc(12), hex('88a8 0001 8100 0002 86dd'), V6)],
  ['Linux cooked capture, IPv4, UDP', LINK.LINUX_SLL, bytes(Buffer.alloc(14), hex('0800'), V4)],
  ['Linux cooked capture, IPv6, UDP', LINK.LINUX_SLL2, bytes(hex('86dd'), Buffer.alloc(18), V6)],
  ['BSD loopback, IPv4, UDP', LINK.NULL, bytes(hex('02000000'), V4)],
  ['BSD loopback, IPv6, UDP', LINK.LOOP, bytes(hex('00000018'), V6)],
  ['IPv6, UDP', LINK.RAW, ipv6(0, bytes(hex('1100 0104 00000000'), udp(QUERY)))],
  ['IPv4, UDP, VXLAN, Ethernet, IPv4, UDP', LINK.RAW, vxlan(V4)],
  ['IPv4, UDP, Geneve, Ethernet, IPv4, UDP', LINK.RAW, geneve],
  ['IPv4, GRE, IPv6, UDP', LINK.RAW, ipv4(47, bytes(hex('2000 86dd 00000001'), V6))],
  ['IPv4, IPv4, UDP', LINK.RAW, ipv4(4, V4)],
])('finds the message behind %s', (headers, link, packet) => {
  const { found, messages } = readCapture(pcap([packet], { link }));
  expect(messages).toEqual([QUERY]);
  expect(found[0].headers.join(', ')).toBe(headers);
});

describe('away from port 53', () => {
  const FAULTY = QUERY.subarray(0, 20);
  const on = (port, message, client = 40_000) => datagram(message, { ports: [client, port] });
  const messagesOf = (packets, ports?) => readCapture(pcap(packets), { ports }).messages;

  test.each([
    ['NTP', on(123, bytes([0x23], Buffer.alloc(47)))],
    ["NTP from the proxy's port", on(123, bytes([0x23], Buffer.alloc(47)), 1053)],
    ['mDNS', on(5353, QUERY, 5353)],
    ['LLMNR', on(5355, QUERY)],
    ['VXLAN with other traffic', vxlan(on(443, Buffer.alloc(100, 0xc3)))],
    ['the query that an ICMP error quotes', ipv4(1, bytes(hex('0303 0000 00000000'), V4))],
  ])('%s is passed over', (_, packet) => expect(messagesOf([packet])).toEqual([]));

  test('a faulty message counts only at a server that is known', () => {
    expect(messagesOf([on(5300, FAULTY), on(5300, QUERY), on(5300, FAULTY)])).toEqual([QUERY, FAULTY]);
    expect(messagesOf([on(5300, FAULTY)], [5300])).toEqual([FAULTY]);
    expect(messagesOf([on(1053, FAULTY)])).toEqual([FAULTY]);
  });

  test('a faulty message counts from any client at the ports that the help of --port names', () => {
    const program = new Command();
    addInspectCommand(program);
    const { description } = program.commands[0].options.find(({ long }) => long === '--port');
    for (const port of description.match(/\d+/g))
      expect(messagesOf([on(Number(port), FAULTY, 2000)])).toEqual([FAULTY]);
  });
});
