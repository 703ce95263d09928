import { MAX_TOP_ROWS, TOP_TABLES, type TopReport, type TopTable } from '../../telemetry/top/report.js';
import { ControlPath, parseWholeNumber } from '../protocol.js';
import { AdminClient, type AdminFlags } from './admin-client.js';
import { durationText, printJson, printLines, table } from './print.js';

export interface TopFlags extends AdminFlags {
  readonly count?: string;
}

const HEADINGS: Record<TopTable, string> = {
  clients: 'CLIENT',
  names: 'NAME',
  failing: 'NAME THAT FAILS',
  truncated: 'NAME WITH TRUNCATED REPLIES',
  largest: 'NAME WITH THE LARGEST REPLIES',
  clientsWithoutEdns: 'CLIENT WITHOUT EDNS',
};

export async function top(flags: TopFlags): Promise<void> {
  const { count } = flags;
  if (count !== undefined) parseWholeNumber('--count', count, 1, MAX_TOP_ROWS);
  const client = await AdminClient.from(flags);
  const report = await client.json<TopReport>('GET', ControlPath.top, { count }, TOP_TABLES);
  if (flags.json) printJson(report);
  else printLines(topLines(report));
}

function topLines(report: TopReport): string[] {
  const period = `the last ${durationText(report.seconds)}`;
  if (report.clients.length === 0) return [`No queries in ${period}.`];
  const tables = TOP_TABLES.filter((name) => report[name].length > 0).flatMap((name) => {
    const headings = [...(name === 'largest' ? ['BYTES'] : []), 'QUERIES', HEADINGS[name]];
    const rows = report[name].map(({ key, count, size }) => [...(size === undefined ? [] : [size]), count, key]);
    return ['', ...table(headings, rows)];
  });
  return [`Queries in ${period}. Under load the counts are estimates.`, ...tables];
}
