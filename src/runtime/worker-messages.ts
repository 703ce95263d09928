/** What the main process and its workers say to each other. */
import type { Config } from '../config/config.js';
import type { StandingEvidence } from '../findings/finding.js';
import type { FindingChange } from '../findings/registry.js';
import type { SightingBatch } from '../findings/sightings.js';
import type { Report } from '../telemetry/telemetry.js';
import type { Secrets, Started } from './service.js';

export type Order =
  | { readonly type: 'start'; readonly config: Config; readonly secrets: Secrets; readonly number: number }
  | { readonly type: 'reload'; readonly config: Config }
  | { readonly type: 'report' }
  | { readonly type: 'loop'; readonly tag: string }
  | { readonly type: 'stop'; readonly grace: number };

export type News =
  | { readonly type: 'waiting' }
  | { readonly type: 'started'; readonly started: Started }
  | { readonly type: 'failed'; readonly message: string }
  | { readonly type: 'reloaded' }
  | { readonly type: 'finding'; readonly change: FindingChange; readonly evidence: StandingEvidence }
  | { readonly type: 'sightings'; readonly batch: SightingBatch }
  | { readonly type: 'report'; readonly report: Report; readonly linesDropped: number }
  | { readonly type: 'loop'; readonly tag: string };
