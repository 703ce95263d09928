import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { datagram, fragments, pcap, pcapng } from '../support/capture.js';
import { runCommand, startCommand } from '../support/command.js';
import { BINARY_LABEL, bytes, frame, name, query } from '../support/messages.js';
import { scratch } from '../support/scratch.js';

const QUERY = query(bytes(BINARY_LABEL, name('example')), { id: 0, edns: { size: 1410 } });
const HEX = QUERY.toString('hex');

const fileOf = (content) => join(scratch({ message: content }), 'message');

function reports(args, input?) {
  const { status, stdout, stderr } = runCommand(['inspect', '--json', ...args], input);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

test.each([
  ['unquoted arguments', 'hex', () => reports(HEX.match(/../g))],
  ['a DoH URL', 'base64', () => reports([`https://dns.example/dns-query?dns=${QUERY.toString('base64url')}`])],
  ['a binary file', 'binary', () => reports([fileOf(QUERY)])],
  ['a text file in UTF-16', 'hex', () => reports([fileOf(Buffer.from(`\ufeff${HEX}\r\n`, 'utf16le'))])],
  ['bytes on standard input', 'binary', () => reports([], QUERY)],
  ['text on standard input', 'hex', () => reports(['-'], `${HEX}\n`)],
])('reads a message from %s', (_, format, inspect) => {
  expect(inspect()).toMatchObject([
    {
      format,
      hex: HEX,
      message: { question: [{ name: '\\[xd074/14].example.' }], edns: [{ udpSize: 1410 }] },
      faults: [{ offset: 12 }],
      verdicts: [{ action: 'FORMERR', rule: 'RFC 6891 §5' }],
    },
  ]);
});

test('takes base64url that starts with a hyphen for a message, not for an option', () => {
  const text = query('a', { id: 0xf800 }).toString('base64url');
  expect(text).toMatch(/^-/);
  expect(reports([text])).toMatchObject([{ message: { id: 0xf800 } }]);
});

test('prints a line of JSON for each message of a stream', () => {
  const stream = bytes(frame(query('a', { id: 1 })), frame(query('b', { id: 2 })));
  expect(reports([], stream).map(({ message }) => message.id)).toEqual([1, 2]);
});

test.each([
  ['pcap', (packets) => reports([fileOf(pcap(packets))])],
  ['pcapng', (packets) => reports([], pcapng(packets))],
])('reads %s, and says who sent each message and when', (format, inspect) => {
  expect(inspect(fragments(QUERY, 24))).toMatchObject([
    { format, packet: 2, time: '2001-09-09T01:46:40.002000Z', from: '192.0.2.1:40000', to: '192.0.2.53:53', hex: HEX },
  ]);
});

test('prints a message while the capture is still being written', async () => {
  const run = startCommand(['inspect']);
  run.child.stdin.write(pcap([datagram(QUERY)]));
  await run.waitFor(/PACKET 1 at .*: 192.0.2.1:40000 > 192.0.2.53:53/);
  run.child.stdin.end();
  expect(await run.exited).toBe(0);
});

test('summarises what a cut-off capture holds, and says that it is cut off', () => {
  const file = pcap([datagram(QUERY), datagram(QUERY)]).subarray(0, -1);
  const { status, stdout, stderr } = runCommand(['inspect', '--summary'], file);
  expect({ status, stderr }).toEqual({ status: 0, stderr: 'edns-proxy: the capture is cut off after 1 packet\n' });
  expect(stdout).toContain('Binary labels (binary_label): 192.0.2.1');
});

test('warns that a file of unknown bytes is hardly DNS', () => {
  expect(runCommand(['inspect'], Buffer.alloc(300, 'c701', 'hex')).stderr).toContain('hardly DNS');
});

test('prints what the manual shows', () => {
  const page = readFileSync(new URL('../../docs/inspect.md', import.meta.url), 'utf8');
  const [, command, stdout] = /^\$ edns-proxy (.*)\n([^`]*)```/m.exec(page);
  expect(runCommand(command.split(' '))).toEqual({ status: 0, stdout, stderr: '' });
});

test.each([
  [[], 'the input is empty'],
  [['12345'], 'odd number of hex digits'],
  [['missing.bin'], 'cannot read missing.bin: there is no such file'],
  [['missing'], 'no file of that name'],
  [['.'], 'it is a directory'],
  [['--jsno', '1234'], 'unknown option --jsno'],
  [['--summary', HEX], '--summary needs a capture'],
  [['--port', 'dns', HEX], '--port: "dns" is not a port'],
  [['-'], 'is compressed; try: zcat', gzipSync(pcap([datagram(QUERY)]))],
  [['-'], 'link type 127 cannot be read', pcap([QUERY], { link: 127 })],
  [['-'], 'no DNS message found in 1 packet', pcap([datagram(bytes('ping'), { ports: [40_000, 7] })])],
])('%j exits with 2 and one line that says "%s"', (args, cause, input?) => {
  const { status, stdout, stderr } = runCommand(['inspect', ...args], input);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr.trim().split('\n')).toEqual([expect.stringContaining(cause)]);
});
