import type { Config } from '../config/config.js';
import { Alarm } from '../findings/alarm.js';
import { ClientDetector } from '../findings/client-detector.js';
import { FINDING_KINDS, type Finding, type StandingEvidence } from '../findings/finding.js';
import { explain } from '../findings/kinds.js';
import { FindingRegistry, MAX_CLIENTS_NAMED, type FindingChange } from '../findings/registry.js';
import { setupFor } from '../findings/setup.js';
import { BATCH_MS, CLOCK_OFFSET, type Sighting, type SightingBatch } from '../findings/sightings.js';
import { Clock } from '../time/clock.js';
import type { Log } from './log.js';
import { tabulate } from './series.js';
import { Throttle } from './throttle.js';

/** By this time the other workers have delivered what they saw at the same moment. */
const REORDER_MS = 2 * BATCH_MS + 100;
const MAX_WAITING = 16_384;

/** Where a process that serves queries sends what it finds. */
export interface FindingSink {
  /** Of a finding about an upstream. */
  onChange(change: FindingChange, evidence: StandingEvidence): void;
  onSightings(batch: SightingBatch): void;
}

const keyOf = ({ kind, subject }: StandingEvidence): string => `${kind} ${subject}`;

/** The findings of a whole proxy. It judges the clients, and logs each finding once, however many workers have it. */
export class FindingMonitor {
  private readonly clients: FindingRegistry;
  private readonly detector: ClientDetector;
  private readonly alarm: Alarm;
  private waiting: Sighting[] = [];
  /** For each sink, the findings about upstreams that stand there. */
  private readonly bySink = new Map<FindingSink, Map<string, StandingEvidence>>();
  private readonly logBudgets = tabulate(FINDING_KINDS, () => new Throttle(0.2, MAX_CLIENTS_NAMED));

  constructor(
    private readonly host: { readonly log: Log; readonly config: Config },
    private readonly clock = new Clock(),
  ) {
    this.clients = new FindingRegistry(clock, {
      onChange: (change, evidence) => this.logChange(change, evidence),
    });
    this.detector = new ClientDetector(this.clients);
    this.alarm = new Alarm(clock, () => this.judgeClients());
  }

  openSink(): FindingSink {
    const sink: FindingSink = {
      onChange: (change, evidence) => this.onChange(sink, change, evidence),
      onSightings: (batch) => this.onSightings(batch),
    };
    this.bySink.set(sink, new Map());
    return sink;
  }

  /** Its worker has died. */
  closeSink(sink: FindingSink): void {
    for (const evidence of this.bySink.get(sink)?.values() ?? []) this.onChange(sink, 'cleared', evidence);
    this.bySink.delete(sink);
  }

  /** The gravest kind first, and then the most frequent. `reported` has the upstreams' findings of every worker. */
  list(reported: readonly StandingEvidence[]): Finding[] {
    const merged = new Map<string, StandingEvidence>();
    for (const evidence of [...reported, ...this.clients.list()].sort((a, b) => a.since - b.since)) {
      const first = merged.get(keyOf(evidence));
      merged.set(
        keyOf(evidence),
        first
          ? { ...first, example: first.example ?? evidence.example, count: first.count + evidence.count }
          : evidence,
      );
    }
    return [...merged.values()]
      .sort((a, b) => FINDING_KINDS.indexOf(a.kind) - FINDING_KINDS.indexOf(b.kind) || b.count - a.count)
      .map((evidence) => explain(evidence, setupFor(evidence, this.host.config)));
  }

  close(): void {
    this.alarm.close();
    this.clients.close();
    this.bySink.clear();
  }

  private onChange(sink: FindingSink, change: FindingChange, evidence: StandingEvidence): void {
    const key = keyOf(evidence);
    const standing = this.bySink.get(sink);
    if (!standing) return;
    standing.delete(key);
    if (![...this.bySink.values()].some((other) => other.has(key))) this.logChange(change, evidence);
    if (change === 'raised') standing.set(key, evidence);
  }

  private onSightings(batch: SightingBatch): void {
    this.clock.tick();
    for (const sighting of batch) {
      if (sighting.kind === 'binary_label') this.clients.raise(sighting.kind, sighting.client, sighting.example);
      else this.waiting.push(sighting);
    }
    if (this.waiting.length > MAX_WAITING) this.waiting = [{ kind: 'streams_missed', time: batch.at(-1)!.time }];
    this.alarm.setBy(this.clock.now + REORDER_MS);
  }

  private judgeClients(): void {
    const settled = this.clock.now + CLOCK_OFFSET - REORDER_MS;
    const ready = this.waiting.filter(({ time }) => time <= settled).sort((a, b) => a.time - b.time);
    this.waiting = this.waiting.filter(({ time }) => time > settled);
    for (const sighting of ready) this.detector.note(sighting);
    this.detector.advance(settled);
    this.alarm.setBy((this.waiting.length > 0 ? this.clock.now : this.detector.dueAt - CLOCK_OFFSET) + REORDER_MS);
  }

  private logChange(change: FindingChange, evidence: StandingEvidence): void {
    this.clock.tick();
    if (!this.logBudgets[evidence.kind].take(this.clock.now)) return;
    const { log, config } = this.host;
    const { kind, upstream, client, example, count, title, summary, advice } = explain(
      evidence,
      setupFor(evidence, config),
    );
    const about = { kind, upstream, client };
    if (change === 'raised') log.warn({ ...about, example, advice }, `finding: ${summary}`);
    else log.info({ ...about, count }, `finding cleared: ${title}`);
  }
}
