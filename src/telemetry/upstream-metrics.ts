import {
  FALLBACKS,
  IGNORED_REPLIES,
  TRANSPORT_ERRORS,
  type Fallback,
  type Families,
  type IgnoredReply,
  type RetryReason,
  type TransportError,
} from './families.js';
import { RcodeCounters } from './rcode-counters.js';
import type { Counter, Family, Gauge, Histogram } from './series.js';

/** The series of one upstream. */
export class UpstreamMetrics {
  readonly queries: Counter;
  readonly responses: RcodeCounters;
  readonly duration: Histogram;
  readonly errors: Record<TransportError, Counter>;
  readonly ignored: Record<IgnoredReply, Counter>;
  readonly loops: Counter;
  private readonly retries: Partial<Record<RetryReason, Counter>> = {};
  private readonly fallbacks: Record<string, Partial<Record<RetryReason, Counter>>> = {};
  private readonly watched: [Gauge, () => number][] = [];

  constructor(
    readonly families: Families,
    private readonly upstream: string,
    private readonly onClose: () => void,
  ) {
    this.queries = families.upstreamQueries.with({ upstream });
    this.responses = new RcodeCounters(families.upstreamResponses, { upstream });
    this.duration = families.upstreamDuration.with({ upstream });
    this.errors = families.upstreamErrors.each('reason', TRANSPORT_ERRORS, { upstream });
    this.ignored = families.ignoredReplies.each('reason', IGNORED_REPLIES, { upstream });
    this.loops = families.loops.with({ upstream });
    this.retries.timeout = families.retries.with({ upstream, reason: 'timeout' });
    for (const [to, reasons] of Object.entries(FALLBACKS)) {
      this.fallbacks[to] = families.fallbacks.each('reason', reasons, { upstream, to });
    }
  }

  countRetry(reason: RetryReason): void {
    if (this.watched.length === 0) return; // Closed: a new series would never be removed.
    (this.retries[reason] ??= this.families.retries.with({ upstream: this.upstream, reason })).inc();
  }

  countSocketError(code: string): void {
    if (this.watched.length > 0) this.families.upstreamSocketErrors.with({ upstream: this.upstream, code }).inc();
  }

  countFallback(to: Fallback, reason: RetryReason): void {
    if (this.watched.length === 0) return;
    (this.fallbacks[to]![reason] ??= this.families.fallbacks.with({ upstream: this.upstream, to, reason })).inc();
  }

  watch(family: Family<Gauge>, read: () => number): void {
    const gauge = family.with({ upstream: this.upstream });
    gauge.sources.add(read);
    this.watched.push([gauge, read]);
  }

  close(): void {
    for (const [gauge, read] of this.watched.splice(0)) gauge.sources.delete(read);
    this.responses.close();
    this.onClose();
  }
}
