/** systemd's journal takes a line's priority from a prefix such as `<4>`, and removes that (sd-daemon(3)). */
import { fstatSync } from 'node:fs';

const PRIORITIES: Record<string, number> = { fatal: 2, error: 3, warn: 4, info: 6, debug: 7 };

/** Children inherit the variable though their output may lead elsewhere, so it names the stream (systemd.exec(5)). */
export function isJournal({ fd }: { fd?: number }): boolean {
  if (typeof fd !== 'number' || !process.env.JOURNAL_STREAM) return false;
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

export function priorityPrefix(level: string): string {
  return `<${PRIORITIES[level] ?? PRIORITIES.info!}>`;
}

/** For what must be said where there is no log. */
export function writeToStderr(level: 'error' | 'warn', message: string): void {
  const prefix = isJournal(process.stderr) ? priorityPrefix(level) : '';
  process.stderr.write(`${`edns-proxy: ${message}`.replace(/^/gm, prefix)}\n`);
}
