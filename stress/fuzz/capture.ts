/** The capture reader and the summary. The input is a file, after a byte that says how large its chunks are. */
import assert from 'node:assert/strict';
import { captureFormatOf } from '../../src/capture/file.js';
import { reportText } from '../../src/inspect/report-text.js';
import { reportOn } from '../../src/inspect/report.js';
import { summaryText } from '../../src/inspect/summary/summary-text.js';
import { Summariser } from '../../src/inspect/summary/summary.js';
import { readCapture } from '../../test/capture/fixture.js';
import { LINK, datagram, ethernet, fragments, ipv4, ipv6 } from '../../test/support/capture.js';
import { pcap, pcapng, segment, segments, vxlan } from '../../test/support/capture.js';
import { RCODE, address, bytes, frame, hex, query, reply } from '../../test/support/messages.js';

const QUERY = query('a', { edns: {} });
const REPLY = reply(QUERY, { answers: [address()], edns: {} });
const STREAM = bytes(frame(QUERY), frame(REPLY));
const EXCHANGE = [datagram(QUERY), datagram(reply(QUERY, { rcode: RCODE.FORMERR }), { back: true })];

export const seeds = [
  pcap(EXCHANGE.map(ethernet), { link: LINK.ETHERNET }),
  pcapng(EXCHANGE, { nanoseconds: true }),
  pcap([...fragments(REPLY, 24), ...fragments(REPLY, 32, {}, ipv6)], { bigEndian: true }),
  pcap([segment(bytes(), { syn: true }), ...segments(STREAM, 40).reverse()]),
  pcapng(segments(STREAM, 50, { ports: [40_000, 5300] }), { bigEndian: true }),
  pcap([vxlan(datagram(QUERY)), ipv4(47, bytes(hex('0000 0800'), datagram(QUERY)))]),
].map((file) => bytes([30], file));

export function fuzz(data: Buffer): void {
  const file = data.subarray(1);
  const format = captureFormatOf(file);
  if (!format) return;
  const { found, reader } = readCapture(file);
  const inChunks = readCapture(file, { chunkSize: 1 + data[0]! });
  const reports = found.map((message) => reportOn(format, message));
  const again = inChunks.found.map((message) => reportOn(format, message));
  assert.deepEqual([again, inChunks.reader.damage], [reports, reader.damage], 'the chunks make no difference');

  const summariser = new Summariser();
  for (const message of found) {
    assert.ok(message.bytes.length <= message.size);
    assert.equal(message.shortfall !== undefined, message.bytes.length < message.size, 'a part is marked as one');
    summariser.add(message);
  }
  const text = reports.map(reportText).join('') + summaryText(summariser.finish(reader.decoder.packets));
  assert.doesNotMatch(text, /[^\P{C}\n]/u, 'no control code reaches the terminal');
}
