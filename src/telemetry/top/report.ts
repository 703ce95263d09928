import { tabulate } from '../series.js';

export const TOP_TABLES = ['clients', 'names', 'failing', 'truncated', 'largest', 'clientsWithoutEdns'] as const;
export type TopTable = (typeof TOP_TABLES)[number];

export const MAX_TOP_ROWS = 100;

export interface TopRow {
  /** A client's address, or a name in lower case. */
  readonly key: string;
  readonly count: number;
  /** In `largest`: of the name's largest reply, in bytes. */
  readonly size?: number;
}

export interface TopReport extends Record<TopTable, TopRow[]> {
  /** How far back the counts go. */
  readonly seconds: number;
}

/** Adds up the rows of each key, and keeps the first `limit`, largest first. */
export function rank(rows: readonly TopRow[], limit: number): TopRow[] {
  const sums = new Map<string, TopRow>();
  for (const { key, count, size } of rows) {
    const sum = sums.get(key);
    sums.set(key, { key, count: count + (sum?.count ?? 0), size: size && Math.max(size, sum?.size ?? 0) });
  }
  return [...sums.values()].sort((a, b) => (b.size ?? 0) - (a.size ?? 0) || b.count - a.count).slice(0, limit);
}

export function mergeTop(reports: readonly TopReport[], limit: number): TopReport {
  const rowsOf = (table: TopTable): TopRow[] => reports.flatMap((report) => report[table]);
  return {
    seconds: Math.max(0, ...reports.map(({ seconds }) => seconds)),
    ...tabulate(TOP_TABLES, (table) => rank(rowsOf(table), limit)),
  };
}
