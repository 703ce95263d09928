/** One query from its arrival to its end, as the query log and `tail` show it. */
import type { Mode } from '../config/config.js';
import type { TransportName } from '../net/service-url.js';
import { plainText } from '../plain-text.js';
import { readU16 } from '../wire/bytes.js';
import { HEADER_SIZE, rcodeName } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import { OPTION_HEADER_SIZE, optionName } from '../wire/opt.js';
import { errorText, extendedErrorsOf } from '../wire/options/extended-error.js';
import { walk } from '../wire/walk.js';
import type { Drop, Fallback, RetryReason } from './families.js';
import type { CacheOutcome, ObservedAttempt, ObservedOrigin, QueryObserver } from './observer.js';

const MAX_OPTIONS_LISTED = 16;

export interface MessageSummary {
  readonly size: number;
  readonly advertised?: number;
  readonly dnssecOk?: true;
  readonly options?: (string | number)[];
  readonly rcode?: string | number;
  readonly truncated?: true;
  /** The first one. It tells why a reply is a failure or a refusal, be it ours or an upstream's. */
  readonly extendedError?: { readonly code: number; readonly text: string };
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
  const codes = query.optionCodes().slice(0, MAX_OPTIONS_LISTED);
  const options = codes.map((code) => optionName(code) ?? code);
  return { size, advertised: query.advertisedSize, dnssecOk: query.dnssecOk || undefined, options };
}

function summarizeReply(reply: Message): MessageSummary {
  return {
    ...summarizeQuery(reply),
    rcode: rcodeName(reply.rcode) ?? reply.rcode,
    truncated: reply.truncated || undefined,
    extendedError: firstExtendedError(reply),
  };
}

function firstExtendedError(reply: Message): MessageSummary['extendedError'] {
  const errors = extendedErrorsOf(reply);
  if (errors.length === 0) return undefined;
  // JSON leaves some control characters as they are, and a log may be read on a terminal.
  return { code: readU16(errors, OPTION_HEADER_SIZE), text: plainText(errorText(errors)) };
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
