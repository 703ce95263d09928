import type { Request } from '../ingress/request.js';
import { Timer, type Wheel } from '../time/wheel.js';
import type { Chained } from '../transport/chained-table.js';
import type { Pool } from '../upstream/pool.js';
import type { Answer, AnswerReceiver } from './answer.js';
import type { Question } from './question.js';

/** How long a client waits for an upstream before it gets an expired answer (RFC 8767 §5). */
const STALE_DELAY_MS = 1800;

export interface PendingQueryOwner {
  complete(pending: PendingQuery, answer: Answer): void;
  onOverdue(pending: PendingQuery): void;
}

/** A question that has gone upstream, and the clients who wait for its answer. A refresh has none. */
export class PendingQuery implements AnswerReceiver, Chained<PendingQuery> {
  nextInBucket: PendingQuery | undefined = undefined;
  /** Clients who come now get the expired answer at once. */
  overdue = false;
  /** The cache was flushed after it left. Its answer may be the wrong one, so only those who wait already get it. */
  flushed = false;
  private staleTimer: StaleTimer | undefined = undefined;

  constructor(
    private readonly owner: PendingQueryOwner,
    private readonly wheel: Wheel,
    readonly question: Question,
    private readonly pool: Pool,
    /** The hash of the question. */
    readonly key: number,
    readonly waiters: Request[],
  ) {}

  /** Call it when there is an expired answer to fall back on. */
  startStaleTimer(now: number): void {
    if (this.staleTimer) return;
    this.staleTimer = new StaleTimer(() => {
      this.overdue = true;
      this.owner.onOverdue(this);
    });
    this.wheel.schedule(this.staleTimer, now + STALE_DELAY_MS);
  }

  onAnswer(answer: Answer): void {
    if (this.staleTimer) this.wheel.cancel(this.staleTimer);
    try {
      // A query that a loop brings back joins the one that it came from, and both wait in vain.
      const mayLoop = answer.outcome === 'failure' && this.waiters.length > 1;
      this.owner.complete(this, answer);
      if (mayLoop) this.pool.checkForLoops(this.question.query);
    } finally {
      // Does nothing to a request that was answered.
      while (this.waiters.length > 0) this.waiters.pop()!.drop('internal_error');
    }
  }
}

class StaleTimer extends Timer {
  constructor(readonly expire: () => void) {
    super();
  }

  abort(): void {
    // The exchange is aborted too, and its failure answers the clients.
  }
}
