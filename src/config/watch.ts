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
function watchForEvents(path: string, onEvent: () => void): FSWatcher | undefined {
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
  private closed = false;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly onChange: () => void) {
    this.pollAfter(IDLE_MS);
  }

  /** Call it just before reading `path`, so that a write during the read counts as a change. */
  add(path: string): void {
    if (this.closed) return;
    this.subscribe(path);
    this.lastRead.set(path, fingerprint(path));
  }

  /** Reports a change as soon as the files are still, whether or not there was one. */
  force(): void {
    if (this.forced) return;
    this.forced = true;
    this.awaitRest();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.unsubscribe();
  }

  private subscribe(path: string): void {
    this.subscriptions.get(path)?.close();
    const subscription = watchForEvents(path, () => this.awaitRest());
    this.subscriptions.set(path, subscription);
  }

  private unsubscribe(): void {
    for (const subscription of this.subscriptions.values()) subscription?.close();
    this.subscriptions.clear();
  }

  /** Stops listening for events meanwhile, since each further write would wake the process. */
  private awaitRest(): void {
    this.unsubscribe();
    this.lastSeen = this.look();
    this.pollAfter(STILL_MS);
  }

  private pollAfter(milliseconds: number): void {
    clearTimeout(this.timer);
    if (!this.closed) this.timer = setTimeout(() => this.poll(), milliseconds).unref();
  }

  private look(): string {
    return [...this.lastRead.keys()].map(fingerprint).join(' ');
  }

  private poll(): void {
    const seen = this.look();
    const changed = this.forced || seen !== [...this.lastRead.values()].join(' ');
    if (changed && seen !== this.lastSeen) return this.awaitRest();
    this.lastSeen = seen;
    this.pollAfter(IDLE_MS);
    if (changed) return this.report();
    for (const path of this.lastRead.keys()) if (!this.subscriptions.has(path)) this.subscribe(path);
  }

  private report(): void {
    this.forced = false;
    this.unsubscribe();
    this.lastRead.clear();
    this.onChange();
  }
}
