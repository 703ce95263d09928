import { statSync } from 'node:fs';
import { UsageError } from '../errors.js';
import { readText } from './text-file.js';

function kindOf(path: string): 'regular' | 'stream' | 'other' {
  try {
    const stats = statSync(path);
    if (stats.isFile()) return 'regular';
    return stats.isFIFO() || stats.isCharacterDevice() || stats.isSocket() ? 'stream' : 'other';
  } catch {
    return 'other'; // Reading it gives the better message.
  }
}

/** Reads files for a process that reloads. A pipe or a terminal is read once: a second read would wait for ever. */
export class ReloadReader {
  private readonly streams = new Map<string, string>();

  read(path: string, isReload: boolean): string {
    const kind = kindOf(path);
    const earlier = this.streams.get(path);
    if (kind !== 'regular' && earlier !== undefined) return earlier;
    if (kind !== 'stream') return readText(path);
    if (isReload) throw new UsageError(`cannot read ${path}: only a regular file is read at a reload; restart instead`);
    const text = readText(path);
    this.streams.set(path, text);
    return text;
  }
}
