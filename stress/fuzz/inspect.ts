/** `inspect`. The input is read both as a packet and as pasted text. */
import assert from 'node:assert/strict';
import { readPasted, type Input } from '../../src/inspect/pasted.js';
import { reportText } from '../../src/inspect/report-text.js';
import { reportsOn } from '../../src/inspect/report.js';
import { bytes, frame, hex, query, u16 } from '../../test/support/messages.js';
import { QUERIES, REPLIES } from '../messages/corpus.js';
import { readByTheBook } from '../messages/reference.js';
import { unlessRefused } from './refusal.js';

const QUERY = query();
const UDP = bytes(hex('c000 0035'), u16(8 + QUERY.length), u16(0), QUERY);
const TCP = bytes(hex('c000 0035 00000001 00000001 5018 ffff 0000 0000'), frame(QUERY));

export const seeds = [
  ...QUERIES,
  ...REPLIES,
  bytes(Buffer.alloc(12), hex('0800 4500'), u16(20 + UDP.length), hex('0000 0000 4011 0000'), Buffer.alloc(8), UDP),
  bytes(hex('6000 0000'), u16(TCP.length), hex('0640'), Buffer.alloc(32), TCP),
  bytes(QUERY.toString('hex').replace(/../g, '0x$&, ')),
  bytes(`https://dns.example/dns-query?dns=${QUERY.toString('base64url')}`),
  bytes('00000000  12 34 01 00 00 00 00 00  00 00 00 00 41 42 43 44  |.4..........ABCD|\n*\n00000030\n'),
  bytes('\t0x0000:  1234 0100 0000 0000 0000 0000  .4..........\n'),
  bytes('12 34 01 00 00 00 00 00 00 00 00 00          .4..........\n'),
];

export function fuzz(data: Buffer): void {
  check({ format: 'binary', packets: [data] });
  const pasted = unlessRefused(() => readPasted(data.toString()));
  if (pasted) check(pasted);
}

function check(input: Input): void {
  for (const report of unlessRefused(() => [...reportsOn(input)]) ?? []) {
    assert.doesNotMatch(reportText(report), /[^\P{C}\n]/u, 'no control code reaches the terminal');
    assert.ok(report.faults.every(({ offset }) => offset >= 0 && offset <= report.size));
    if (report.incomplete) continue;
    assert.ok(report.verdicts.length > 0);
    const { fault } = readByTheBook(hex(report.hex));
    if (fault) assert.ok(report.faults.length > 0, 'a faulty message is shown as one');
    if (fault === 'label') assert.ok(report.verdicts.every(({ action }) => action !== 'pass'));
  }
}
