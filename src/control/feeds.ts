import type { Endpoint } from '../net/endpoint.js';
import type { Observer, Observers } from '../telemetry/observer.js';
import { FeedQueue, type Subscription } from './subscription.js';
import { tailObserver, type TailFilter, type TailLine } from './tail.js';
import { trafficObserver, type SocketAddress } from '../telemetry/traffic-events.js';

/** About what an item takes in memory beside its message. */
const FRAME_OVERHEAD = 100;
const EVENT_OVERHEAD = 500;

/** The subscriptions that one process serves, each with an observer and a queue. */
export class Feeds {
  private readonly stoppers = new Map<Subscription, () => void>();

  constructor(private readonly observers: Observers) {}

  async add(subscription: Subscription): Promise<void> {
    const { feed } = subscription;
    const queue = new FeedQueue(subscription);
    this.stoppers.set(subscription, () => undefined);
    let observer: Observer;
    if (feed.kind === 'dnstap') observer = await dnstapFeed(queue);
    else observer = feed.kind === 'tail' ? tailFeed(queue, feed.filter) : eventFeed(queue);
    if (!this.stoppers.has(subscription)) return; // It was removed while the encoder loaded.
    const detach = this.observers.add(observer);
    this.stoppers.set(subscription, () => {
      detach();
      queue.close();
    });
  }

  remove(subscription: Subscription): void {
    this.stoppers.get(subscription)?.();
    this.stoppers.delete(subscription);
  }

  close(): void {
    for (const subscription of this.stoppers.keys()) this.remove(subscription);
  }
}

function tailFeed(queue: FeedQueue, filter: TailFilter): Observer {
  return tailObserver(filter, (traced) => {
    if (!queue.admit()) return;
    const line = JSON.stringify({ time: new Date().toISOString(), ...traced } satisfies TailLine);
    queue.push(line, line.length);
  });
}

function eventFeed(queue: FeedQueue): Observer {
  const plain = ({ host, port }: Endpoint): SocketAddress => ({ host, port });
  return trafficObserver((event) => {
    if (!queue.admit()) return;
    const bytes = Buffer.from(event.bytes);
    const item = { ...event, client: plain(event.client), server: plain(event.server), bytes };
    queue.push(item, bytes.length + EVENT_OVERHEAD);
  });
}

async function dnstapFeed(queue: FeedQueue): Promise<Observer> {
  const { encodeFrame, hasDnstapType } = await import('../dnstap/encode.js');
  return trafficObserver((event) => {
    if (!hasDnstapType(event) || !queue.admit()) return;
    const frame = encodeFrame(event);
    queue.push(frame, frame.length + FRAME_OVERHEAD);
  });
}
