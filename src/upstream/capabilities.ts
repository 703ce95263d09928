/** What an upstream, or the path to it, cannot do. It is pure: time is passed in. */
import type { Config } from '../config/config.js';
import { exampleOf, type Evidence } from '../findings/finding.js';
import { AD, MIN_UDP_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { OptionCode } from '../wire/opt.js';

/** It chokes on something that a query can do without. */
export const QUERY_QUIRKS = ['no_edns', 'no_options', 'no_ad'] as const;
export type QueryQuirk = (typeof QUERY_QUIRKS)[number];
export type Quirk = QueryQuirk | 'black_hole' | 'udp_blocked';
export type QuirkEvidence = Pick<Evidence, 'example' | 'detail'>;

/** How often a fault must show in a row. Ordinary loss does not repeat itself so. */
export const EVIDENCE_NEEDED = 3;
const LOST_PROBES_NEEDED = 2;
/** An upstream that has handled something this recently can do it, whatever one name makes it say. */
export const RECENT_MS = 60_000;

export interface CapabilitiesHost {
  readonly edns: Config['edns'];
  /** Without evidence, the quirk is gone. */
  onQuirk(quirk: Quirk, evidence: QuirkEvidence | undefined): void;
}

/** Whether the query has what an upstream with this quirk chokes on. */
export function provokes(query: Message, quirk: QueryQuirk): boolean {
  if (quirk === 'no_ad') return (query.flags & AD) !== 0;
  return quirk === 'no_edns' ? query.hasOpt : query.optEnd > query.optionsStart;
}

export class Capabilities {
  /** When a query that would provoke each quirk was last answered. */
  readonly handledAt: Record<QueryQuirk, number> = { no_edns: -Infinity, no_options: -Infinity, no_ad: -Infinity };
  /** When any query was. */
  private answeredAt = -Infinity;
  /** The size of the largest datagram since `Diagnosis` last reset this. */
  largestDatagram = 0;
  /** The options of the query that showed `no_options`. */
  suspectOptions: readonly number[] = [OptionCode.cookie];
  /** The query whose answer showed `black_hole`. No question of our own is known to have a large answer. */
  lostQuery: Message | undefined = undefined;

  /** The quirks in force, and when each is due to be checked again. */
  private readonly quirks = new Map<Quirk, number>();
  /** With a black hole: the size that is safe to advertise, and that of the answer that was lost. */
  private sizeLimit = Infinity;
  private lostSize = Infinity;
  /** Queries in a row that showed a black hole, and the largest size that got TC among them. */
  private holeStreak = 0;
  private holeLimit = 0;
  private tcpOnlyStreak = 0;
  private probesLost = 0;

  constructor(private readonly host: CapabilitiesHost) {}

  get hasQuirks(): boolean {
    return this.quirks.size > 0;
  }

  get ladder(): readonly number[] {
    return this.host.edns.ladder;
  }

  /** What the forwarder's first attempt advertises, if it has an OPT. */
  get firstSize(): number {
    const { ladder } = this;
    for (const size of ladder) if (size <= this.sizeLimit) return size;
    return ladder.at(-1)!;
  }

  /** The largest datagram that a first attempt invites. */
  get udpSize(): number {
    return this.has('no_edns') ? MIN_UDP_SIZE : this.firstSize;
  }

  has(quirk: Quirk): boolean {
    return this.quirks.size > 0 && this.quirks.has(quirk);
  }

  /** The quirk that any query like this one would meet. */
  obstacleTo(query: Message, datagram: boolean): Quirk | undefined {
    if (datagram && this.has('udp_blocked')) return 'udp_blocked';
    return this.hasQuirks ? QUERY_QUIRKS.find((quirk) => this.has(quirk) && provokes(query, quirk)) : undefined;
  }

  mayLoseReplyTo(query: Message): boolean {
    return query.udpSize > this.sizeLimit;
  }

  /** Whether queries with all that `query` has in it have been answered after `since`. */
  hasHandled(query: Message, since: number): boolean {
    const isHandled = (quirk: QueryQuirk): boolean => !provokes(query, quirk) || this.handledAt[quirk] > since;
    return this.answeredAt > since && QUERY_QUIRKS.every(isHandled);
  }

  /** Any datagram from the upstream, even a late one. */
  sawDatagram(size: number): void {
    this.tcpOnlyStreak = 0;
    if (size > this.largestDatagram) this.largestDatagram = size;
    if (size > this.holeLimit) this.holeStreak = 0;
    if (!this.hasQuirks) return;
    this.forget('udp_blocked');
    if (size >= this.lostSize) this.forget('black_hole');
  }

  /** A real query was answered. */
  sawHandled(query: Message, hasWellFormedOpt: boolean, now: number): void {
    this.answeredAt = now;
    if ((query.flags & AD) !== 0) {
      this.handledAt.no_ad = now;
      this.forget('no_ad');
    }
    if (!hasWellFormedOpt) return;
    this.handledAt.no_edns = now;
    this.forget('no_edns');
    if (query.optEnd === query.optionsStart) return;
    this.handledAt.no_options = now;
    if (!this.has('no_options')) return;
    const codes = query.optionCodes();
    if (this.suspectOptions.every((code) => codes.includes(code))) this.forget('no_options');
  }

  /** `rejected` failed, and the same query without its OPT, or its options, was then answered. */
  sawRejection(quirk: QueryQuirk, rejected: Message, cause: string, now: number): void {
    if (now - this.handledAt[quirk] >= RECENT_MS) this.learnOf(quirk, rejected, cause, now);
  }

  /** `lost` got no reply, a query with size `limit` got TC, and the answer of `size` bytes would have fitted the first. */
  sawBlackHole(lost: Message, size: number, limit: number, now: number): void {
    if (limit >= this.sizeLimit) return;
    this.holeLimit = this.holeStreak === 0 ? limit : Math.max(this.holeLimit, limit);
    if (++this.holeStreak >= EVIDENCE_NEEDED) this.learnBlackHole(lost, size, this.holeLimit, now);
  }

  learnBlackHole(lost: Message, size: number, limit: number, now: number): void {
    this.holeStreak = 0;
    this.lostQuery = lost;
    this.lostSize = size;
    this.sizeLimit = limit;
    this.learn('black_hole', { example: exampleOf(lost, size), detail: limit }, now);
  }

  sawProbeLost(): void {
    this.probesLost++;
  }

  /** Datagrams got no reply, and TCP did. Probes that were lost before the first such query may have met an outage. */
  sawOnlyTcp(query: Message | undefined, now: number): void {
    if (this.tcpOnlyStreak++ === 0) this.probesLost = 0;
    if (this.tcpOnlyStreak < EVIDENCE_NEEDED || this.probesLost < LOST_PROBES_NEEDED) return;
    this.learn('udp_blocked', { example: query && exampleOf(query) }, now);
  }

  learnOf(quirk: QueryQuirk, query: Message, cause: string, now: number): void {
    if (quirk === 'no_options') this.suspectOptions = query.optionCodes();
    this.learn(quirk, { example: exampleOf(query), detail: cause }, now);
  }

  /** A quirk that has expired (RFC 6891 §6.2.2). It stays in force while it is checked, so that no client waits. */
  takeExpired(now: number): Quirk | undefined {
    for (const [quirk, expiresAt] of this.quirks) {
      if (expiresAt > now) continue;
      this.quirks.set(quirk, now + this.host.edns.memory);
      return quirk;
    }
    return undefined;
  }

  forget(quirk: Quirk): void {
    if (!this.has(quirk)) return;
    this.quirks.delete(quirk);
    if (quirk === 'black_hole') {
      this.sizeLimit = this.lostSize = Infinity;
      this.lostQuery = undefined;
    }
    this.host.onQuirk(quirk, undefined);
  }

  private learn(quirk: Quirk, evidence: QuirkEvidence, now: number): void {
    if (this.has(quirk) && quirk !== 'black_hole') return;
    this.quirks.set(quirk, now + this.host.edns.memory);
    this.host.onQuirk(quirk, evidence);
  }
}
