/** What the main process and its workers say to each other. */
import type { Config } from '../config/config.js';
import type { ControlMethod } from '../control/controls.js';
import type { Batch, Feed } from '../control/subscription.js';
import type { StandingEvidence } from '../findings/finding.js';
import type { FindingChange } from '../findings/registry.js';
import type { SightingBatch } from '../findings/sightings.js';
import type { Report } from '../telemetry/telemetry.js';
import type { ProbeQuestion } from '../upstream/probe.js';
import type { Secrets, Started } from './service.js';

/** An order that gets a `result`. */
export type Call =
  | { readonly type: 'control'; readonly method: ControlMethod; readonly name: Uint8Array }
  | { readonly type: 'subscribe'; readonly id: number; readonly feed: Feed };

export type Order =
  | {
      readonly type: 'start';
      readonly config: Config;
      readonly secrets: Secrets;
      readonly number: number;
      /** Of the subscriptions, by ID. */
      readonly feeds: ReadonlyMap<number, Feed>;
    }
  | { readonly type: 'reload'; readonly config: Config }
  | { readonly type: 'report' }
  | { readonly type: 'loop'; readonly probe: ProbeQuestion }
  | (Call & { readonly serial: number })
  | { readonly type: 'delivered' | 'unsubscribe'; readonly id: number }
  | { readonly type: 'stop'; readonly grace: number };

export type News =
  | { readonly type: 'waiting' }
  | { readonly type: 'started'; readonly started: Started }
  | { readonly type: 'failed'; readonly message: string }
  | { readonly type: 'reloaded' }
  | { readonly type: 'finding'; readonly change: FindingChange; readonly evidence: StandingEvidence }
  | { readonly type: 'sightings'; readonly batch: SightingBatch }
  | { readonly type: 'result'; readonly serial: number; readonly value?: unknown }
  | { readonly type: 'batch'; readonly id: number; readonly batch: Batch }
  | { readonly type: 'report'; readonly report: Report; readonly linesDropped: number }
  | { readonly type: 'loop'; readonly probe: ProbeQuestion };
