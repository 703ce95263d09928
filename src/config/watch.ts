import { statSync } from 'node:fs';

/** How long a file must be still before it is read. */
const STILL_MS = 200;

/** Changes with the file's content, and when a symbolic link on the way to it is swapped. */
function fingerprint(path: string): string {
  try {
    const stats = statSync(path);
    // A pipe's times change as it is written, but it is not read again.
    return stats.isFile() ? [stats.dev, stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join() : 'not a file';
  } catch {
    return 'missing';
  }
}

/**
 * Tells when files have changed and come to rest. It polls: inotify follows the inode, and so misses the swap of a
 * ConfigMap's directory, and it does not work on every mount.
 */
export class FileWatcher {
  private readonly lastRead = new Map<string, string>();
  private lastSeen = '';
  private forced = false;
  private readonly interval = setInterval(() => this.poll(), STILL_MS).unref();

  constructor(private readonly onChange: () => void) {}

  /** Call it just before reading `path`, so that a write during the read counts as a change. */
  add(path: string): void {
    this.lastRead.set(path, fingerprint(path));
  }

  /** Reports a change as soon as the files are still, whether or not there was one. */
  force(): void {
    if (this.forced) return;
    this.forced = true;
    this.lastSeen = this.look();
    this.interval.refresh();
  }

  close(): void {
    clearInterval(this.interval);
  }

  private look(): string {
    return [...this.lastRead.keys()].map(fingerprint).join(' ');
  }

  private poll(): void {
    const seen = this.look();
    const still = seen === this.lastSeen;
    this.lastSeen = seen;
    if (!still || (!this.forced && seen === [...this.lastRead.values()].join(' '))) return;
    this.forced = false;
    this.lastRead.clear();
    this.onChange();
  }
}
