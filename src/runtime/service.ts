import type { Config } from '../config/config.js';
import type { Controllable } from '../control/controls.js';
import type { BoundAddress } from '../ingress/listeners.js';
import type { Report } from '../telemetry/telemetry.js';

/** What a service found when it started. */
export interface Started {
  readonly addresses: readonly BoundAddress[];
  readonly udpIo: 'batch' | 'portable';
  /** Why `udpIo: auto` did not take the batch path. */
  readonly obstacle?: string;
}

/** Whatever answers the queries: this process, or a group of workers. */
export interface Service extends Controllable {
  readonly started: Started;
  /** Calls must not overlap. */
  reload(config: Config): Promise<void>;
  report(): Promise<Report>;
  /** Takes no more queries, and gives those in flight `grace` milliseconds. */
  stop(grace: number): Promise<void>;
}

/** Made up at start, and the same in all workers. */
export interface Secrets {
  readonly cookie: string;
  readonly probe: string;
}
