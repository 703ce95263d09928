import type { Clock } from '../time/clock.js';
import { Alarm } from './alarm.js';
import {
  FINDING_KINDS,
  isAboutClient,
  type Evidence,
  type Example,
  type FindingKind,
  type StandingEvidence,
} from './finding.js';

/** For each kind. Addresses can be forged, so there is no end to the clients that could be named. */
export const MAX_CLIENTS_NAMED = 32;
/** A fault that shows only now and then clears when it has not been seen for this long. */
export const LAPSE_MS = 5 * 60_000;

const lapses = (kind: FindingKind): boolean => kind === 'oversize' || isAboutClient(kind);

export type FindingChange = 'raised' | 'cleared';

export interface RegistryHost {
  onChange(change: FindingChange, evidence: StandingEvidence): void;
}

interface Entry extends StandingEvidence {
  count: number;
  example?: Example;
  detail?: Evidence['detail'];
  seenAt: number;
}

/** The findings that stand in one process. */
export class FindingRegistry {
  private readonly byKind = new Map(FINDING_KINDS.map((kind) => [kind, new Map<string, Entry>()]));
  private size = 0;
  private readonly alarm: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly host: RegistryHost,
  ) {
    this.alarm = new Alarm(clock, () => this.clearLapsed());
  }

  /** Counts sightings of a fault. The first example and the latest detail are kept. */
  raise(
    kind: FindingKind,
    subject: string,
    example?: Example | (() => Example),
    detail?: Evidence['detail'],
    times = 1,
  ): void {
    const entries = this.byKind.get(kind)!;
    const known = entries.get(subject);
    const entry = known ?? { kind, subject, since: Date.now(), count: 0, seenAt: 0 };
    entry.count += times;
    entry.seenAt = this.clock.now;
    entry.example ??= typeof example === 'function' ? example() : example;
    entry.detail = detail ?? entry.detail;
    if (known) return;

    if (isAboutClient(kind) && entries.size >= MAX_CLIENTS_NAMED) {
      // The rarest makes room. It has not been mended, so nothing says that it cleared.
      entries.delete([...entries.values()].reduce((a, b) => (b.count < a.count ? b : a)).subject);
      this.size--;
    }
    entries.set(subject, entry);
    this.size++;
    if (lapses(kind)) this.alarm.setBy(entry.seenAt + LAPSE_MS);
    this.host.onChange('raised', entry);
  }

  stands(kind: FindingKind, subject: string): boolean {
    return this.size > 0 && this.byKind.get(kind)!.has(subject);
  }

  clear(kind: FindingKind, subject: string): void {
    if (!this.stands(kind, subject)) return;
    const entries = this.byKind.get(kind)!;
    const entry = entries.get(subject)!;
    entries.delete(subject);
    this.size--;
    this.host.onChange('cleared', entry);
  }

  forgetUpstream(name: string): void {
    for (const kind of FINDING_KINDS) if (!isAboutClient(kind)) this.clear(kind, name);
  }

  list(): StandingEvidence[] {
    return [...this.byKind.values()].flatMap((entries) => [...entries.values()]);
  }

  /** Forgets all findings without a word: a proxy that stops has not seen them mended. */
  close(): void {
    this.alarm.close();
    for (const entries of this.byKind.values()) entries.clear();
    this.size = 0;
  }

  private clearLapsed(): void {
    for (const kind of FINDING_KINDS.filter(lapses)) {
      for (const { subject, seenAt } of this.byKind.get(kind)!.values()) {
        if (this.clock.now >= seenAt + LAPSE_MS) this.clear(kind, subject);
        else this.alarm.setBy(seenAt + LAPSE_MS);
      }
    }
  }
}
