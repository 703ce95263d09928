import type { Example, Finding } from '../../findings/finding.js';
import { KINDS } from '../../findings/kinds.js';
import { columns } from '../../terminal.js';
import type { Summary } from './summary.js';

const MAX_LISTED_COUNTS = 8;
const MAX_LISTED_FINDINGS = 50;

export function summaryText(summary: Summary): string {
  const { packets, messages, start, end, largestUdpReply, findings, caveats } = summary;
  const remarks = (['unanswered', 'truncated', 'fragmented', 'malformed', 'incomplete'] as const).filter(
    (key) => summary[key] > 0,
  );
  const facts = [
    ['Packets', `${packets}, with ${messages} DNS messages`],
    ['Time', start && `${start} to ${end!}`],
    ['Messages', (['queries', 'replies', ...remarks] as const).map((key) => `${summary[key]} ${key}`).join(', ')],
    ['Advertised sizes', countsText(summary.advertised)],
    ['RCODEs', countsText(summary.rcodes)],
    ['Largest UDP reply', largestUdpReply && exampleText(largestUdpReply)],
  ].filter((row): row is string[] => Boolean(row[1]));
  const sizes = summary.sizes.map(({ upTo, queries, udpReplies, tcpReplies }) =>
    [`up to ${upTo}`, queries, udpReplies, tcpReplies].map(String),
  );
  const unlisted = findings.length - MAX_LISTED_FINDINGS;
  const paragraphs = [
    columns(facts),
    columns([['Bytes', 'Queries', 'UDP replies', 'TCP replies'], ...sizes]),
    ...(findings.length === 0 ? [['No findings.']] : findings.slice(0, MAX_LISTED_FINDINGS).map(findingLines)),
    unlisted > 0 ? [`--json lists ${unlisted} more findings.`] : [],
    caveats,
  ];
  return paragraphs.flatMap((lines) => (lines.length > 0 ? `${lines.join('\n')}\n` : [])).join('\n');
}

function countsText(counts: Summary['rcodes']): string {
  const entries = Object.entries(counts).sort(([, a], [, b]) => b - a);
  const listed = entries.slice(0, MAX_LISTED_COUNTS).map(([key, count]) => `${key} (${count})`);
  return [...listed, ...(entries.length > MAX_LISTED_COUNTS ? ['others'] : [])].join(', ');
}

function exampleText({ name, type, size }: Example): string {
  return `${name} ${type}${size === undefined ? '' : `, ${size} bytes`}`;
}

function findingLines({ kind, upstream, client, since, count, example, summary, advice }: Finding): string[] {
  return [
    `${KINDS[kind].title} (${kind}): ${upstream ?? client!}`,
    `  ${summary}`,
    `  Seen ${count === 1 ? 'once' : `${count} times`}, first at ${since}${example ? ` for ${exampleText(example)}` : ''}`,
    `  ${advice}`,
  ];
}
