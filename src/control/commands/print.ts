/** Output for people and programs. Text that comes from packets or peers never reaches a terminal as control codes. */

/** The escapes are those of JSON, so that a line of JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
}

export function printLines(lines: readonly string[]): boolean {
  return process.stdout.write(lines.map((line) => `${printable(line).trimEnd()}\n`).join(''));
}

export function printJson(value: unknown): void {
  printLines(JSON.stringify(value, undefined, 2).split('\n'));
}

export function countText(count: number): string {
  return count.toLocaleString('en-US');
}

/** In its two largest units, as in `2 h 5 min`. */
export function durationText(seconds: number): string {
  const whole = Math.max(0, Math.round(seconds));
  const parts = [
    [Math.floor(whole / 86_400), 'd'],
    [Math.floor(whole / 3600) % 24, 'h'],
    [Math.floor(whole / 60) % 60, 'min'],
    [whole % 60, 's'],
  ] as const;
  const first = parts.findIndex(([amount]) => amount > 0);
  const shown = parts.slice(first, first + 2).filter(([amount]) => amount > 0);
  return shown.map((part) => part.join(' ')).join(' ') || '0 s';
}

/** Lines whose cells start below one another. Numbers, and their headings, end below one another instead. */
export function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = [
    headings,
    ...rows.map((row) => row.map((cell) => (typeof cell === 'number' ? countText(cell) : cell))),
  ];
  const layout = headings.map((_, i) => ({
    width: Math.max(...cells.map((row) => row[i]!.length)),
    numeric: rows.some((row) => typeof row[i] === 'number'),
  }));
  return cells.map((row) =>
    layout.map(({ width, numeric }, i) => (numeric ? row[i]!.padStart(width) : row[i]!.padEnd(width))).join('  '),
  );
}
