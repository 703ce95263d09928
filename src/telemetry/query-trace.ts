/** One query from its arrival to its end, as the query log and `tail` show it. */
import type { Mode } from '../config/config.js';
import type { TransportName } from '../net/service-url.js';
import { HEADER_SIZE, rcodeName } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import { optionName } from '../wire/opt.js';
import { walk } from '../wire/walk.js';
import type { Drop, Fallback, RetryReason } from './families.js';
import type { CacheOutcome, ObservedAttempt, ObservedOrigin, QueryObserver } from './observer.js';

const MAX_OPTIONS_LISTED = 16;

export interface MessageSummary {
  readonly size: number;
  readonly advertised?: number;
  readonly options?: (string | number)[];
  readonly rcode?: string | number;
  readonly truncated?: true;
}

export interface TracedAttempt {
  readonly upstream: string;
  readonly transport: TransportName;
  readonly reason?: RetryReason;
  readonly fallback?: Fallback;
  readonly query: MessageSummary;
  reply?: MessageSummary;
  error?: string;
}

export interface TracedQuery {
  readonly client: string;
  readonly transport: TransportName;
  readonly mode: Mode;
  readonly name?: string;
  readonly type: number;
  readonly query: MessageSummary;
  cache?: CacheOutcome;
  attempts: TracedAttempt[];
  reply?: MessageSummary;
  ms?: number;
  dropped?: Drop;
}

function summarizeQuery(query: Message): MessageSummary {
  const size = query.bytes.length;
  if (query.optFields === 0) return { size };
  const options = query.optionCodes().slice(0, MAX_OPTIONS_LISTED);
  return { size, advertised: query.advertisedSize, options: options.map((code) => optionName(code) ?? code) };
}

function summarizeReply(reply: Message): MessageSummary {
  return {
    ...summarizeQuery(reply),
    rcode: rcodeName(reply.rcode) ?? reply.rcode,
    truncated: reply.truncated || undefined,
  };
}

/** Gathers what happens to one query, and hands it over when the query ends. */
export class QueryTrace implements QueryObserver {
  private readonly traced: TracedQuery;
  private readonly attempts = new Map<ObservedAttempt, TracedAttempt>();

  constructor(
    query: Message,
    { client, transport }: ObservedOrigin,
    mode: Mode,
    private readonly onEnd: (traced: TracedQuery) => void,
  ) {
    this.traced = {
      client: client.toString(),
      transport,
      mode,
      name: query.questionCount > 0 ? nameText(query.bytes, HEADER_SIZE) : undefined,
      type: query.qtype,
      query: summarizeQuery(query),
      cache: undefined,
      attempts: [],
    };
  }

  onCache(outcome: CacheOutcome): void {
    this.traced.cache = outcome;
  }

  onAttempt(attempt: ObservedAttempt, transport: TransportName): void {
    const { upstream, reason, fallback, query } = attempt;
    this.attempts.set(attempt, { upstream: upstream.name, transport, reason, fallback, query: summarizeQuery(query) });
  }

  onReply(attempt: ObservedAttempt, reply: Message): void {
    const traced = this.attempts.get(attempt);
    if (traced) traced.reply ??= summarizeReply(reply);
  }

  onFailure(attempt: ObservedAttempt, cause: string): void {
    const traced = this.attempts.get(attempt);
    if (traced) traced.error = cause;
  }

  onResponse(response: Uint8Array, milliseconds: number): void {
    this.traced.reply = summarizeReply(walk(response));
    this.traced.ms = Number(milliseconds.toFixed(2));
    this.end();
  }

  onDrop(reason: Drop): void {
    this.traced.dropped = reason;
    this.end();
  }

  private end(): void {
    this.traced.attempts = [...this.attempts.values()];
    this.attempts.clear();
    this.onEnd(this.traced);
  }
}
