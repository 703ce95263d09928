import { statSync, watch, type FSWatcher } from 'node:fs';

/** How long a file must be still before it is read. */
const STILL_MS = 200;
/** Between polls while nothing changes. Each costs as much as several queries. */
const IDLE_MS = 1000;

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

/** Undefined where the system gives no events. Polling then finds the change. */
function subscribe(path: string, onEvent: () => void): FSWatcher | undefined {
  try {
    // A device, such as /dev/null, would report the writes of every process.
    return statSync(path).isFile() ? watch(path, { persistent: false }, onEvent).on('error', onEvent) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Tells when files have changed and come to rest. It polls, and an event from the system only brings the next poll
 * forward: inotify follows the inode, and so misses the swap of a symbolic link, and it does not work on every mount.
 */
export class FileWatcher {
  private readonly lastRead = new Map<string, string>();
  private readonly subscriptions = new Map<string, FSWatcher | undefined>();
  private lastSeen = '';
  private forced = false;
  /** Something has changed, or may have, and the next poll comes after STILL_MS. */
  private settling = false;
  private closed = false;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly onChange: () => void) {
    this.schedulePoll();
  }

  /** Call it just before reading `path`, so that a write during the read counts as a change. */
  add(path: string): void {
    if (this.closed) return;
    this.subscriptions.get(path)?.close();
    this.subscriptions.set(path, subscribe(path, this.onEvent));
    this.lastRead.set(path, fingerprint(path));
  }

  /** Reports a change as soon as the files are still, whether or not there was one. */
  force(): void {
    if (this.forced) return;
    this.forced = true;
    this.settle();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.forgetFiles();
  }

  private readonly onEvent = (): void => {
    if (!this.settling) this.settle();
  };

  private settle(): void {
    this.settling = true;
    this.lastSeen = this.look();
    this.schedulePoll();
  }

  private schedulePoll(): void {
    clearTimeout(this.timer);
    if (!this.closed) this.timer = setTimeout(() => this.poll(), this.settling ? STILL_MS : IDLE_MS).unref();
  }

  private look(): string {
    return [...this.lastRead.keys()].map(fingerprint).join(' ');
  }

  private poll(): void {
    const seen = this.look();
    const changed = this.forced || seen !== [...this.lastRead.values()].join(' ');
    this.settling = changed && seen !== this.lastSeen;
    this.lastSeen = seen;
    this.schedulePoll();
    if (!changed || this.settling) return;
    this.forced = false;
    this.forgetFiles();
    this.onChange();
  }

  private forgetFiles(): void {
    for (const subscription of this.subscriptions.values()) subscription?.close();
    this.subscriptions.clear();
    this.lastRead.clear();
  }
}
