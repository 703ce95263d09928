/** What the control routes ask of the processes that answer queries. */
import type { ListedEntry } from '../forwarder/cache/listing.js';
import type { TopReport } from '../telemetry/top/report.js';
import type { Subscription } from './subscription.js';

export interface ControlResults {
  top: TopReport;
  showCache: ListedEntry[];
  /** The number of entries removed. */
  flushCache: number;
}

export type ControlMethod = keyof ControlResults;

/** One process's side. `name` is in wire form and lower case, and results are plain data. */
export type Controls = { readonly [Method in ControlMethod]: (name: Uint8Array) => Promise<ControlResults[Method]> };

/** One process, or all workers. */
export interface Controllable {
  /** One result for each process. Rejects with a RunError if one does not answer. */
  call<Method extends ControlMethod>(method: Method, name: Uint8Array): Promise<ControlResults[Method][]>;
  /** Resolves once every process observes for it. */
  subscribe(subscription: Subscription): Promise<void>;
  unsubscribe(subscription: Subscription): void;
}
