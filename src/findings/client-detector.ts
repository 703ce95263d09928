/** Turns sightings, in the order of their times, into findings about clients. It reads no clock. */
import type { ClientKind, Example } from './finding.js';
import { RESENDS_AFTER_LARGE, RESEND_MS, TCP_RETRY_MS, UNFOLLOWED_TRUNCATIONS } from './kinds.js';
import { RecentMap } from './recent-map.js';
import type { ReplySighting, Sighting } from './sightings.js';

export const MAX_CLIENTS_TRACKED = 4096;
export const MAX_REPLIES_TRACKED = 8192;
/** Behind a load balancer, a client's TCP can miss this replica five times by chance. One false alarm raises the bar. */
const TRUNCATIONS_AFTER_FALSE_ALARM = 20;
/** A path that drops fragments loses every large reply. A busy client reuses an ID now and then, but not this often. */
const LARGE_REPLIES_PER_RESEND = 4;
/** This many large replies without a resend show that they arrive. */
const ARRIVALS = 5;
/** How long a resend counts, for the finding after a large reply and against it after a small one. */
const RESEND_MEMORY_MS = 10 * 60_000;

export interface ClientFindings {
  raise(kind: ClientKind, client: string, example?: Example, detail?: number, times?: number): void;
  clear(kind: ClientKind, client: string): void;
  stands(kind: ClientKind, client: string): boolean;
}

class ClientHistory {
  streamAt = -Infinity;
  /** In a row, with no query over a stream. */
  truncations = 0;
  truncationsNeeded = UNFOLLOWED_TRUNCATIONS;
  lastTruncation: ReplySighting | undefined;

  smallResendAt = -Infinity;
  largeResendAt = -Infinity;
  largeResends = 0;
  smallestLost = Infinity;
  /** Replies of at least that size: since the first resend, and since the last. */
  largeReplies = 0;
  unrepeated = 0;

  constructor(readonly client: string) {}
}

export class ClientDetector {
  private readonly clients = new RecentMap<ClientHistory>(MAX_CLIENTS_TRACKED);
  /** When each was sent, and its size if it was large. By client, ID and question. */
  private readonly replies = new RecentMap<{ time: number; size: number | undefined }>(MAX_REPLIES_TRACKED);
  /** When each is raised or cleared, unless the client acts first. In the order of those times. */
  private readonly awaitingTcp = new Map<ClientHistory, number>();
  private readonly awaitingResend = new Map<ClientHistory, number>();
  private streamsMissedAt = -Infinity;

  constructor(private readonly findings: ClientFindings) {}

  /** The time at which `advance` has something to do. */
  get dueAt(): number {
    const [tcp = Infinity] = this.awaitingTcp.values();
    const [resend = Infinity] = this.awaitingResend.values();
    return Math.min(tcp, resend);
  }

  /** The entries of all tables. */
  get size(): number {
    return this.clients.size + this.replies.size + this.awaitingTcp.size + this.awaitingResend.size;
  }

  note(sighting: Sighting): void {
    this.advance(sighting.time);
    switch (sighting.kind) {
      case 'streams_missed':
        this.streamsMissedAt = sighting.time;
        return;
      case 'stream':
        return this.onStreamQuery(this.historyOf(sighting.client), sighting.time);
      case 'truncated':
        return this.onTruncation(this.historyOf(sighting.client), sighting);
      default:
        return this.onAnswer(sighting);
    }
  }

  /** All sightings up to `now` have been noted. */
  advance(now: number): void {
    for (const [history, dueAt] of this.awaitingTcp) {
      if (dueAt > now) break;
      this.awaitingTcp.delete(history);
      if (this.restartIfUnsure(history)) continue;
      const { example, advertised } = history.lastTruncation!;
      this.findings.raise('no_tcp_retry', history.client, example, advertised, history.truncations);
    }
    for (const [history, dueAt] of this.awaitingResend) {
      if (dueAt > now) break;
      this.endResends(history);
    }
  }

  private historyOf(client: string): ClientHistory {
    const history = this.clients.get(client) ?? new ClientHistory(client);
    this.clients.set(client, history);
    return history;
  }

  private onStreamQuery(history: ClientHistory, time: number): void {
    history.streamAt = time;
    if (this.findings.stands('no_tcp_retry', history.client)) history.truncationsNeeded = TRUNCATIONS_AFTER_FALSE_ALARM;
    this.endTruncations(history);
  }

  private onTruncation(history: ClientHistory, reply: ReplySighting): void {
    if (reply.time - Math.max(history.streamAt, this.streamsMissedAt) <= TCP_RETRY_MS) return;
    if (this.findings.stands('no_tcp_retry', history.client)) this.findings.raise('no_tcp_retry', history.client);
    else {
      this.restartIfUnsure(history);
      if (++history.truncations >= history.truncationsNeeded)
        enqueue(this.awaitingTcp, history, reply.time + TCP_RETRY_MS);
    }
    history.lastTruncation = reply;
  }

  /** The client's query over a stream may have been among those that were missed, or its history was forgotten. */
  private restartIfUnsure(history: ClientHistory): boolean {
    const isUnsure =
      this.streamsMissedAt >= (history.lastTruncation?.time ?? Infinity) ||
      this.clients.get(history.client) !== history;
    if (isUnsure) history.truncations = 0;
    return isUnsure;
  }

  private endTruncations(history: ClientHistory): void {
    history.truncations = 0;
    history.lastTruncation = undefined;
    this.awaitingTcp.delete(history);
    this.findings.clear('no_tcp_retry', history.client);
  }

  private onAnswer(reply: ReplySighting): void {
    const { client, id, question, time, example } = reply;
    const known = this.clients.get(client);
    // It has the whole answer after all: some clients follow TC with a larger size over UDP.
    if (known?.lastTruncation?.question === question) this.endTruncations(known);

    const key = `${client} ${id} ${question}`;
    const earlier = this.replies.get(key);
    this.replies.set(key, { time, size: example?.size });
    // A query that came before the earlier reply left was only impatient.
    if (earlier && reply.askedAt > earlier.time && reply.askedAt - earlier.time <= RESEND_MS) {
      const history = this.historyOf(client);
      if (earlier.size !== undefined) return this.onLargeResend(history, reply, earlier.size);
      history.smallResendAt = time;
      return this.endResends(history);
    }
    if (known && (example?.size ?? 0) >= known.smallestLost) {
      known.largeReplies++;
      if (++known.unrepeated === ARRIVALS) enqueue(this.awaitingResend, known, time + RESEND_MS);
    }
  }

  private onLargeResend(history: ClientHistory, { time, example }: ReplySighting, lostSize: number): void {
    if (time - history.smallResendAt < RESEND_MEMORY_MS) return;
    if (time - history.largeResendAt > RESEND_MEMORY_MS) this.endResends(history);
    this.awaitingResend.delete(history);
    history.largeResendAt = time;
    history.largeResends++;
    history.unrepeated = 0;
    history.smallestLost = Math.min(history.smallestLost, lostSize);
    if (history.largeReplies > history.largeResends * LARGE_REPLIES_PER_RESEND) this.endResends(history);
    else if (history.largeResends >= RESENDS_AFTER_LARGE) {
      const times = history.largeResends === RESENDS_AFTER_LARGE ? RESENDS_AFTER_LARGE : 1;
      this.findings.raise('replies_lost', history.client, example, undefined, times);
    }
  }

  private endResends(history: ClientHistory): void {
    history.largeResends = history.largeReplies = history.unrepeated = 0;
    history.smallestLost = Infinity;
    this.awaitingResend.delete(history);
    this.findings.clear('replies_lost', history.client);
  }
}

function enqueue(awaiting: Map<ClientHistory, number>, history: ClientHistory, dueAt: number): void {
  if (!awaiting.has(history) && awaiting.size < MAX_CLIENTS_TRACKED) awaiting.set(history, dueAt);
}
