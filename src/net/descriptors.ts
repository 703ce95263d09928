/** Keeps DNS sockets from using up the file descriptors. Without one, the admin server cannot even accept a probe. */
import { readFileSync } from 'node:fs';

/** For Node itself, the listeners, the files of a reload, and the admin server's connections. */
const RESERVED = 192;
/** What clients must leave, so that their queries can still go out. */
const FOR_UPSTREAMS = 2048;

/** Node has raised the soft limit to the hard one by now. Only Linux tells it cheaply. */
function openFilesLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

export class DescriptorBudget {
  /** By client connections and by sockets toward upstreams. */
  used = 0;
  readonly maxConnections: number;
  private readonly usable: number;

  /** Under a small limit, neither reserve takes more than half of what is there. */
  constructor(readonly limit: number) {
    this.usable = limit - Math.min(RESERVED, Math.floor(limit / 2));
    this.maxConnections = this.usable - Math.min(FOR_UPSTREAMS, Math.floor(this.usable / 2));
  }

  get exhausted(): boolean {
    return this.used >= this.usable;
  }

  /** How many one upstream may hold, given that it has `held`: half of what the others leave, so it never takes all. */
  shareOf(held: number): number {
    return (held + this.usable - this.used) / 2;
  }

  get shortage(): string {
    return `the limit of ${this.limit} open files is nearly reached (ulimit -n)`;
  }
}

/** One for the process, as the limit is. */
export const descriptors = new DescriptorBudget(openFilesLimit());
