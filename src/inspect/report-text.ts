/** A report in the layout of dig. */
import type { Shortfall } from '../capture/packet.js';
import { RECORD_SECTIONS, type Contents, type Opt, type ResourceRecord } from './contents.js';
import type { FaultReport } from './faults.js';
import type { MessageReport } from './report.js';
import type { Verdict } from './verdict.js';

const ROW_SIZE = 16;
const SECTIONS = { question: 'QUESTION', answer: 'ANSWER', authority: 'AUTHORITY', additional: 'ADDITIONAL' };
/** RFC 2136 §2 */
const UPDATE_SECTIONS = { ...SECTIONS, question: 'ZONE', answer: 'PREREQUISITE', authority: 'UPDATE' };

const SHORTFALLS: Record<Shortfall, string> = {
  snap_length: 'the snap length cut it',
  fragments: 'fragments are missing',
  segments: 'TCP segments are missing',
};

export function reportText(report: MessageReport): string {
  const { hex, message, faults, verdicts } = report;
  const paragraphs = [
    sourceLines(report),
    ...(message ? messageParagraphs(message) : []),
    ...faults.map((fault) => faultLines(fault, hex)),
    verdicts.length > 0 ? verdicts.map(verdictLine) : [';; NO VERDICT on a part of a message'],
  ];
  return paragraphs.map((lines) => `${lines.join('\n')}\n`).join('\n');
}

function sourceLines({ format, packet, time, from, to, skipped, size, incomplete }: MessageReport): string[] {
  const headers = skipped.length > 0 ? `, after these headers: ${skipped.join(', ')}` : '';
  return [
    ...(from === undefined ? [] : [`;; PACKET ${packet!}${time === undefined ? '' : ` at ${time}`}: ${from} > ${to!}`]),
    `;; MSG SIZE: ${size}, read as ${format}${headers}`,
    ...(incomplete
      ? [`;; INCOMPLETE: the message had ${incomplete.size} bytes, but ${SHORTFALLS[incomplete.cause]}`]
      : []),
  ];
}

function messageParagraphs(message: Contents): string[][] {
  const { opcode, status, id, flags, counts, question, edns, trailingBytes } = message;
  const titles = opcode === 'UPDATE' ? UPDATE_SECTIONS : SECTIONS;
  const countTitles = opcode === 'UPDATE' ? { ...titles, answer: 'PREREQ' } : { ...titles, question: 'QUERY' };
  const totals = (['question', ...RECORD_SECTIONS] as const).map((key) => `${countTitles[key]}: ${counts[key]}`);
  const section = (title: string, lines: string[]): string[][] =>
    lines.length > 0 ? [[`;; ${title} SECTION:`, ...lines]] : [];
  return [
    [
      `;; ->>HEADER<<- opcode: ${opcode}, status: ${status}, id: ${id}`,
      `;; ${['flags:', ...flags].join(' ')}; ${totals.join(', ')}`,
      ...(trailingBytes > 0 ? [`;; WARNING: bytes after the last record: ${trailingBytes}`] : []),
    ],
    ...edns.map(optLines),
    ...section(
      titles.question,
      question.map((entry) => columns(`;${entry.name}`, '', entry.class, entry.type)),
    ),
    ...RECORD_SECTIONS.flatMap((key) => section(titles[key], message[key].map(recordLine))),
  ];
}

function columns(name: string, ...fields: string[]): string {
  return [name.padEnd(23), ...fields.map((field) => field.padEnd(7))].join(' ').trimEnd();
}

export function recordLine(record: ResourceRecord): string {
  return columns(record.name, String(record.ttl), record.class, record.type, record.data);
}

function optLines({ version, dnssecOk, otherFlags, udpSize, options }: Opt): string[] {
  const mustBeZero = otherFlags === 0 ? '' : `; MBZ: 0x${otherFlags.toString(16).padStart(4, '0')}`;
  return [
    ';; OPT PSEUDOSECTION:',
    `; EDNS: version: ${version}, flags:${dnssecOk ? ' do' : ''}${mustBeZero}${mustBeZero ? ',' : ';'} udp: ${udpSize}`,
    ...options.map(({ name, text, malformed }) => `; ${name}: ${text}${malformed ? ' (malformed)' : ''}`.trimEnd()),
  ];
}

/** The row of bytes that holds the fault and the row before it, with a mark under the byte. */
function faultLines({ offset, text }: FaultReport, hex: string): string[] {
  const column = offset % ROW_SIZE;
  const rows = [offset - column - ROW_SIZE, offset - column].filter((start) => start >= 0);
  const row = (start: number): string => {
    const bytes = hex.slice(2 * start, 2 * (start + ROW_SIZE)).replace(/../g, ' $&');
    return `;  ${start.toString(16).padStart(4, '0')} ${bytes}`;
  };
  const mark = `;${' '.repeat('  0000  '.length + 3 * column)}^^`;
  return [`;; FAULT at byte ${offset} (0x${offset.toString(16)}): ${text}`, ...rows.map(row), mark];
}

function verdictLine({ from, mode, action, explanation, rule }: Verdict): string {
  const sender = from === 'client' ? 'a client' : 'an upstream';
  return `;; VERDICT from ${sender}${mode === 'both' ? '' : `, in ${mode} mode`}: ${action} (${explanation}; ${rule})`;
}
