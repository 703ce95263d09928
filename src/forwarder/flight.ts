import type { Request } from '../ingress/request.js';
import { Timer } from '../time/wheel.js';
import type { Chained } from '../transport/chained-table.js';
import type { Pool } from '../upstream/pool.js';
import type { Answer } from './answer.js';
import type { Question } from './question.js';
import { Resolution, type ResolutionHost } from './resolution.js';

/** How long a client waits for an upstream before it gets an expired answer (RFC 8767 §5). */
const PATIENCE_MS = 1800;

export interface FlightHost extends ResolutionHost {
  land(flight: Flight, answer: Answer): void;
  onOverdue(flight: Flight): void;
}

/** A resolution, and the clients who wait for it. A refresh has none. */
export class Flight extends Resolution implements Chained<Flight> {
  nextInBucket: Flight | undefined = undefined;
  /** Clients who come now get the expired answer at once. */
  overdue = false;
  private patience: Patience | undefined = undefined;

  constructor(
    private readonly owner: FlightHost,
    question: Question,
    /** The hash of the question. */
    readonly key: number,
    pool: Pool,
    first: Request,
    public waiters: Request[],
  ) {
    super(owner, question, pool, first);
  }

  /** An expired answer is there to fall back on. */
  limitPatience(): void {
    if (this.patience) return;
    const { wheel, clock } = this.context;
    this.patience = new Patience(() => {
      this.overdue = true;
      this.owner.onOverdue(this);
    });
    wheel.schedule(this.patience, clock.now + PATIENCE_MS);
  }

  protected onAnswer(answer: Answer): void {
    if (this.patience) this.context.wheel.cancel(this.patience);
    this.owner.land(this, answer);
  }
}

class Patience extends Timer {
  constructor(readonly expire: () => void) {
    super();
  }

  abort(): void {
    // The flight is aborted too, and answers its clients.
  }
}
