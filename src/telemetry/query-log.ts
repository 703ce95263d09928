import type { Config, Mode } from '../config/config.js';
import type { Message } from '../wire/message.js';
import type { Log } from './log.js';
import type { ObservedOrigin, Observer, Observers, QueryObserver } from './observer.js';
import { QueryTrace } from './query-trace.js';

/** Logs a share of the queries, each as one line when it ends. */
export class QueryLog implements Observer {
  private share = 0;
  private detach: (() => void) | undefined;

  constructor(
    private readonly log: Log,
    private readonly observers: Observers,
  ) {}

  configure({ queries }: Config['log']): void {
    this.share = queries;
    this.detach?.();
    this.detach = queries > 0 ? this.observers.add(this) : undefined;
  }

  onQuery(query: Message, origin: ObservedOrigin, mode: Mode): QueryObserver | undefined {
    if (Math.random() >= this.share) return undefined;
    return new QueryTrace(query, origin, mode, (traced) => this.log.info(traced, 'query'));
  }
}
