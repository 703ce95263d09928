/** The one place at which the query log, `tail`, dnstap and a library's user attach to the traffic. */
import type { Mode } from '../config/config.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { TransportName } from '../net/service-url.js';
import type { Message } from '../wire/message.js';
import type { Drop, Fallback, RetryReason } from './families.js';

export type CacheOutcome = 'hit' | 'miss' | 'merged' | 'stale';

export interface ObservedOrigin extends Parties {
  readonly transport: TransportName;
}

/** One query to one upstream. The same object is passed with its reply or failure. */
export interface ObservedAttempt {
  readonly upstream: { readonly name: string; readonly address: Endpoint };
  readonly query: Message;
  /** The ID on the wire, which `query` may not hold. */
  readonly id: number;
  /** Why it was made, and the step down that it is, unless it is the first. */
  readonly reason: RetryReason | undefined;
  readonly fallback: Fallback | undefined;
}

/**
 * Is told what becomes of one query, which ends in one `onResponse` or `onDrop`. Late replies, and the attempts that
 * refresh the cache, come after that. Messages and bytes are lent, and must not be changed.
 */
export interface QueryObserver {
  onCache?(outcome: CacheOutcome): void;
  onAttempt?(attempt: ObservedAttempt, transport: TransportName): void;
  onReply?(attempt: ObservedAttempt, reply: Message): void;
  onFailure?(attempt: ObservedAttempt, cause: string): void;
  /** A message of a transfer, but for the last. */
  onResponsePart?(response: Uint8Array): void;
  onResponse?(response: Uint8Array, milliseconds: number): void;
  onDrop?(reason: Drop): void;
}

/** All who follow one query, as the data path holds them. */
export type Observation = Required<QueryObserver>;

export interface Observer {
  /** Is told of each query before the gate. Returns nothing to hear no more of it. */
  onQuery(query: Message, origin: ObservedOrigin, mode: Mode): QueryObserver | undefined;
}

/** The observers of a process. What one throws reaches neither the query nor the others. */
export class Observers {
  /** The one check that a query costs while nobody listens. */
  listening = false;
  private members: readonly Observer[] = [];

  constructor(private readonly onError: (error: unknown) => void) {}

  /** Returns the function that removes it. Queries that it follows by then are followed to their end. */
  add(observer: Observer): () => void {
    this.replace([...this.members, observer]);
    return () => this.replace(this.members.filter((member) => member !== observer));
  }

  onQuery(query: Message, origin: ObservedOrigin, mode: Mode): Observation | undefined {
    let interested: QueryObserver[] | undefined;
    for (const member of this.members) {
      try {
        const observer = member.onQuery(query, origin, mode);
        if (observer) (interested ??= []).push(observer);
      } catch (error) {
        this.onError(error);
      }
    }
    return interested && new QueryObservers(interested, this.onError);
  }

  private replace(members: readonly Observer[]): void {
    this.members = members;
    this.listening = members.length > 0;
  }
}

class QueryObservers implements Observation {
  constructor(
    private readonly members: readonly QueryObserver[],
    private readonly onError: (error: unknown) => void,
  ) {}

  onCache(outcome: CacheOutcome): void {
    this.tell((member) => member.onCache?.(outcome));
  }

  onAttempt(attempt: ObservedAttempt, transport: TransportName): void {
    this.tell((member) => member.onAttempt?.(attempt, transport));
  }

  onReply(attempt: ObservedAttempt, reply: Message): void {
    this.tell((member) => member.onReply?.(attempt, reply));
  }

  onFailure(attempt: ObservedAttempt, cause: string): void {
    this.tell((member) => member.onFailure?.(attempt, cause));
  }

  onResponsePart(response: Uint8Array): void {
    this.tell((member) => member.onResponsePart?.(response));
  }

  onResponse(response: Uint8Array, milliseconds: number): void {
    this.tell((member) => member.onResponse?.(response, milliseconds));
  }

  onDrop(reason: Drop): void {
    this.tell((member) => member.onDrop?.(reason));
  }

  private tell(event: (member: QueryObserver) => void): void {
    for (const member of this.members) {
      try {
        event(member);
      } catch (error) {
        this.onError(error);
      }
    }
  }
}
