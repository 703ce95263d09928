import type { StandingEvidence } from '../findings/finding.js';
import { FindingRegistry } from '../findings/registry.js';
import { SightingRecorder } from '../findings/sightings.js';
import type { Clock } from '../time/clock.js';
import { RecentEvents, type ProxyEvent } from './events.js';
import type { FindingSink } from './finding-monitor.js';
import type { Log } from './log.js';
import { Metrics } from './metrics.js';
import { Observers } from './observer.js';
import type { MetricSnapshot } from './series.js';
import { Throttle } from './throttle.js';
import { Top } from './top/top.js';

/** What the admin server shows of a process, or of all workers together. */
export interface Report {
  readonly metrics: readonly MetricSnapshot[];
  readonly events: readonly ProxyEvent[];
  /** Of the findings about upstreams. */
  readonly evidence: readonly StandingEvidence[];
}

/** What the network can cause at any rate. Each has a log budget of its own, so that none can drown out another. */
type Topic = 'label' | 'refusal' | 'overload' | 'servfail' | 'discovery' | 'socket' | 'bug';

/** Everything through which one process tells what it does. */
export class Telemetry {
  readonly metrics = new Metrics();
  /** About upstreams. */
  readonly findings: FindingRegistry;
  /** For the findings about clients. */
  readonly sightings: SightingRecorder;
  readonly observers = new Observers((error) => this.reportBug(error));
  readonly top: Top;
  readonly fallbacks: RecentEvents;
  readonly refusals: RecentEvents;
  private readonly throttles = new Map<Topic, Throttle>();

  constructor(
    readonly log: Log,
    readonly clock: Clock,
    sink?: FindingSink,
  ) {
    this.findings = new FindingRegistry(clock, {
      onChange: (change, evidence) => sink?.onChange(change, evidence),
    });
    this.sightings = new SightingRecorder(clock, (batch) => sink?.onSightings(batch));
    this.top = new Top(clock);
    this.fallbacks = new RecentEvents('fallback', clock);
    this.refusals = new RecentEvents('refusal', clock);
  }

  /** The log, unless this topic has used up its 10 lines at once and one every 5 seconds. Use it with `?.`. */
  limited(topic: Topic): Log | undefined {
    let throttle = this.throttles.get(topic);
    if (!throttle) this.throttles.set(topic, (throttle = new Throttle(0.2, 10)));
    return throttle.take(this.clock.now) ? this.log : undefined;
  }

  /** A fault of ours while handling one message must not take the others with it. */
  reportBug(error: unknown): void {
    this.limited('bug')?.error({ err: error }, 'internal error while handling a message; please report this');
  }

  report(): Report {
    this.sightings.flush();
    const events = [...this.fallbacks.latest, ...this.refusals.latest];
    return { metrics: this.metrics.snapshot(), events, evidence: this.findings.list() };
  }

  close(): void {
    this.findings.close();
    this.sightings.close();
  }
}
