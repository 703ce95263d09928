import { UsageError } from '../errors.js';
import type { Log } from '../telemetry/log.js';
import { Throttle } from '../telemetry/throttle.js';
import type { Subscription } from './subscription.js';
import type { TrafficEvent } from '../telemetry/traffic-events.js';

/** Stands for the events that came faster than the observer took them. */
export interface LostEvents {
  readonly type: 'lost';
  readonly count: number;
}

/** What it throws, or rejects with, is logged. A promise that it returns is not waited for. */
export type TrafficObserver = (event: TrafficEvent | LostEvents) => unknown;

/** Set `ended` to keep the events that are on their way from the observer. */
export function observerSubscription(observer: TrafficObserver, log: Log): Subscription<'events'> & { ended: boolean } {
  if (typeof observer !== 'function') throw new UsageError('observe takes a function');
  const throttle = new Throttle(0.2, 10);
  const report = (error: unknown): void => {
    if (throttle.take(performance.now())) log.error({ err: error }, 'an observer threw an error');
  };
  return {
    feed: { kind: 'events' },
    ended: false,
    deliver({ items, lost }) {
      for (const event of lost === 0 ? items : [...items, { type: 'lost', count: lost } as const]) {
        if (this.ended) return;
        try {
          const result = observer(event);
          if (result instanceof Promise) result.catch(report);
        } catch (error) {
          report(error);
        }
      }
    },
  };
}
