/** What the modes differ in, as pure functions of the attempts so far. */
import type { Upstream } from '../upstream/upstream.js';
import type { Failure } from '../wire/local-reply.js';
import type { ExchangeAttempt, Plan, Step } from './attempt.js';

/** RFC 9520 §3.1 allows a query and two retries for each server and transport. */
export const MAX_STREAM_TRIES = 3;
/** After so many, a query gets a connection of its own. */
const MAX_SHARED_LOSSES = 2;

export interface Situation<P extends Plan> {
  /** In the order in which they left. */
  readonly attempts: readonly ExchangeAttempt<P>[];
  /** Best first. */
  readonly upstreams: readonly Upstream[];
  /** Milliseconds since the start, and until the timeout. */
  readonly elapsed: number;
  readonly remaining: number;
  /** How an upstream would be asked now, given what is known of it. */
  firstPlan(upstream: Upstream): P;
  /** False if the upstream has a quirk that this query cannot get around. */
  suits(upstream: Upstream): boolean;
}

export interface Strategy<P extends Plan> {
  /** Whether the reply to `attempt` is what the client gets. */
  isFinal(attempt: ExchangeAttempt<P>, attempts: readonly ExchangeAttempt<P>[]): boolean;
  /** What to send to this upstream next, if anything. */
  stepAt(upstream: Upstream, situation: Situation<P>): Step<P> | undefined;
  /** One more thing to try at an upstream that has failed the query, when no other is left to ask. */
  lastStepAt?(upstream: Upstream, situation: Situation<P>): Step<P> | undefined;
  /** How well a reply that was not final serves the client, if no better one comes. 0 is not at all. */
  worth(attempt: ExchangeAttempt<P>): number;
  /** What the client is told if replies came, and none serves. */
  failure(attempts: readonly ExchangeAttempt<P>[]): Failure;
}

export function attemptsAt<A extends ExchangeAttempt>(upstream: Upstream, attempts: readonly A[]): A[] {
  return attempts.filter((attempt) => attempt.upstream === upstream);
}

export function countDatagrams(attempts: readonly ExchangeAttempt[]): number {
  return attempts.filter((attempt) => attempt.datagram).length;
}

/** A query that was lost with a connection that it shared has not been tried: a client would have had its own. */
export function countStreamTries(attempts: readonly ExchangeAttempt[]): number {
  const sent = attempts.filter(({ datagram }) => !datagram);
  const sharedLosses = sent.filter(({ failure }) => failure?.kind === 'closed' && failure.retryAtOnce).length;
  return sent.length - Math.min(sharedLosses, MAX_SHARED_LOSSES);
}
