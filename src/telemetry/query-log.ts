import type { Config, Mode } from '../config/config.js';
import type { Clock } from '../time/clock.js';
import type { Message } from '../wire/message.js';
import type { Log } from './log.js';
import type { ObservedOrigin, Observer, Observers, QueryObserver } from './observer.js';
import { QueryTrace } from './query-trace.js';
import { Throttle } from './throttle.js';

const DEBUG_LINES_PER_SECOND = 100;
const DEBUG_LINES_AT_ONCE = 1000;

/** Logs queries, each as one line when it ends: the share of `log.queries`, and at level debug the others too. */
export class QueryLog implements Observer {
  private share = 0;
  private debugging = false;
  private detach: (() => void) | undefined;
  private readonly throttle = new Throttle(DEBUG_LINES_PER_SECOND, DEBUG_LINES_AT_ONCE);
  private skipped = 0;

  constructor(private readonly telemetry: { log: Log; observers: Observers; clock: Clock }) {}

  configure({ queries, level }: Config['log']): void {
    this.share = queries;
    this.debugging = level === 'debug';
    this.detach?.();
    this.detach = queries > 0 || this.debugging ? this.telemetry.observers.add(this) : undefined;
  }

  onQuery(query: Message, origin: ObservedOrigin, mode: Mode): QueryObserver | undefined {
    const { log, clock } = this.telemetry;
    if (Math.random() < this.share) return new QueryTrace(query, origin, mode, (traced) => log.info(traced, 'query'));
    if (!this.debugging) return undefined;
    if (!this.throttle.take(clock.now)) {
      this.skipped++;
      return undefined;
    }
    const skipped = this.skipped || undefined;
    this.skipped = 0;
    return new QueryTrace(query, origin, mode, (traced) => log.debug({ ...traced, skipped }, 'query'));
  }
}
