/** How traffic gets from the process that observes it to a reader in the main process. */
import type { TailFilter } from './tail.js';
import type { TrafficEvent } from '../telemetry/traffic-events.js';

/** What is to be observed. It is plain data, to be sent to workers. */
export type Feed =
  { readonly kind: 'tail'; readonly filter: TailFilter } | { readonly kind: 'dnstap' } | { readonly kind: 'events' };

interface Items {
  /** A `TailLine` in JSON. */
  tail: string;
  /** A data frame. */
  dnstap: Uint8Array;
  events: TrafficEvent;
}

export type FeedItem<Kind extends Feed['kind'] = Feed['kind']> = Items[Kind];

export interface Batch<Item = FeedItem> {
  readonly items: readonly Item[];
  /** Items after these for which there was no room. */
  readonly lost: number;
}

export interface Subscription<Kind extends Feed['kind'] = Feed['kind']> {
  readonly feed: Feed & { kind: Kind };
  /** A process sends its next batch once the promise has resolved. It must not reject. */
  deliver(batch: Batch<FeedItem<Kind>>): Promise<void> | void;
}

const MEBIBYTE = 1024 * 1024;
const MAX_WAITING_BYTES = { tail: MEBIBYTE, dnstap: 4 * MEBIBYTE, events: 4 * MEBIBYTE };

/** Holds items until the reader takes them. Past its limit it only counts: a reader never slows a query. */
export class FeedQueue {
  private items: FeedItem[] = [];
  private bytes = 0;
  private lost = 0;
  private busy = false;
  private closed = false;

  constructor(private readonly subscription: Subscription) {}

  /** Call it before making an item. If there is no room, the item is counted as lost. */
  admit(): boolean {
    if (this.closed) return false;
    if (this.bytes < MAX_WAITING_BYTES[this.subscription.feed.kind]) return true;
    this.lost++;
    return false;
  }

  /** `size` is about the memory that the item takes. */
  push(item: FeedItem, size: number): void {
    this.items.push(item);
    this.bytes += size;
    if (this.busy) return;
    this.busy = true;
    setImmediate(() => void this.drain());
  }

  /** Hands over what is left, without waiting for the reader. */
  close(): void {
    this.closed = true;
    if (this.items.length > 0) void this.subscription.deliver(this.take());
  }

  private async drain(): Promise<void> {
    while (this.items.length > 0) await this.subscription.deliver(this.take());
    this.busy = false;
  }

  private take(): Batch {
    const batch = { items: this.items, lost: this.lost };
    this.items = [];
    this.bytes = this.lost = 0;
    return batch;
  }
}
