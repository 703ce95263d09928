export interface TableLimits {
  readonly entries: number;
  readonly bytes?: number;
  /** In the capture's own time. */
  readonly idle: number;
}

interface Entry<Value> {
  readonly value: Value;
  readonly time: number;
  readonly bytes: number;
}

/** A table that gives up its least recently used entries, so that no capture can make it grow. */
export class Recent<Value> {
  private readonly entries = new Map<string, Entry<Value>>();
  private bytes = 0;
  private nextSweep = 0;

  constructor(
    private readonly limits: TableLimits,
    private readonly onEvicted: (value: Value) => void = () => undefined,
  ) {}

  get(key: string): Value | undefined {
    return this.entries.get(key)?.value;
  }

  set(key: string, value: Value, time: number, bytes = 0): void {
    this.delete(key);
    this.entries.set(key, { value, time, bytes });
    this.bytes += bytes;
    if (!this.isFullerThan(1)) return;
    // A tenth at a time, since finding a Map's first entry takes longer with each one deleted before it.
    this.evictWhile(() => this.isFullerThan(0.9));
  }

  delete(key: string): void {
    this.bytes -= this.entries.get(key)?.bytes ?? 0;
    this.entries.delete(key);
  }

  expire(now: number): void {
    const { idle } = this.limits;
    // The clock goes back where captures were joined.
    if (now < this.nextSweep && now > this.nextSweep - idle) return;
    this.nextSweep = now + idle / 16;
    this.evictWhile(({ time }) => Math.abs(now - time) > idle);
  }

  evictAll(): void {
    this.evictWhile(() => true);
  }

  private isFullerThan(share: number): boolean {
    return this.entries.size > share * this.limits.entries || this.bytes > share * (this.limits.bytes ?? Infinity);
  }

  private evictWhile(isDue: (oldest: Entry<Value>) => boolean): void {
    for (const [key, entry] of this.entries) {
      if (!isDue(entry)) break;
      this.delete(key);
      this.onEvicted(entry.value);
    }
  }
}
