import type { Paint, Style } from '../terminal.js';
import type { CheckResult, Result } from './judgement.js';
import type { Diagnosis } from './report.js';

const WIDTH = 80;
const MARKS: Record<Result, [Style, string]> = {
  ok: ['green', '✓'],
  fault: ['red', '✗'],
  absent: ['dim', '-'],
  undetermined: ['yellow', '?'],
};

/** `question` is the name and type in text form. */
export function diagnosisText(report: Diagnosis, question: string, paint: Paint): string {
  const { server, address, transport, checks, verdict, configuration } = report;
  const where = server.includes(address.replace(/^\[|\]?:\d+$/g, '')) ? server : `${server} (${address})`;
  const titleWidth = Math.max(...checks.map(({ title }) => title.length));
  const paragraphs = [
    `${paint('bold', where)}, asked for ${question}${transport ? ` over ${transport.toUpperCase()}` : ''}`,
    checks.map((check) => rowText(check, titleWidth, paint)).join('\n'),
    ...verdict.map(wrap),
  ];
  if (configuration !== null) {
    // Not indented, and with a comment for its heading, so that it can be pasted into a file as it is.
    const heading = '# For edns-proxy in front of this server. Save it, and run: serve --config FILE';
    paragraphs.push(`${paint('bold', heading)}\n${paint('cyan', configuration.trimEnd())}`);
  }
  return `${paragraphs.join('\n\n')}\n`;
}

function rowText({ title, result, detail, rule, harmless }: CheckResult, titleWidth: number, paint: Paint): string {
  const source = result === 'fault' && rule !== '' ? paint('dim', ` (${rule})`) : '';
  const text = result === 'ok' || result === 'absent' ? paint('dim', detail) : detail;
  return `  ${harmless ? paint('yellow', '~') : paint(...MARKS[result])} ${title.padEnd(titleWidth)}  ${text}${source}`;
}

function wrap(paragraph: string): string {
  return paragraph.replace(new RegExp(`(.{1,${WIDTH}})(?: |$)`, 'g'), '$1\n').trimEnd();
}
