import type { IoHost } from '../datagram.js';
import { Inbox } from './inbox.js';
import type { Libc } from './libc.js';
import { Outbox } from './outbox.js';

/** Bounds what can wait while the kernel's send buffers are full: 4,096 datagrams, or 8 MiB. */
const MAX_OUTBOXES = 64;
const BLOCKED_RETRY_MS = 1;

export interface Participant {
  receive(inbox: Inbox): void;
  /** Returns false if some datagrams must wait. */
  flush(): boolean;
}

/**
 * Once in each turn of the event loop: reads every socket that is ready, then sends all that this gave rise to.
 * Working here, and not in koffi's callback, also gives the handlers Node's usual ticks and exceptions.
 */
export class Reactor {
  private readonly inbox: Inbox;
  private readonly spareOutboxes: Outbox[] = [];
  private outboxCount = 0;
  private readable: Participant[] = [];
  private unflushed: Participant[] = [];
  private scheduled = false;
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly libc: Libc,
    readonly host: IoHost,
  ) {
    this.inbox = new Inbox(libc);
  }

  wantRead(socket: Participant): void {
    this.readable.push(socket);
    this.schedule();
  }

  wantFlush(socket: Participant): void {
    this.unflushed.push(socket);
    this.schedule();
  }

  borrowOutbox(): Outbox | undefined {
    if (this.spareOutboxes.length > 0) return this.spareOutboxes.pop();
    if (this.outboxCount < MAX_OUTBOXES) {
      this.outboxCount++;
      return new Outbox(this.libc);
    }
    for (const socket of this.unflushed) socket.flush();
    return this.spareOutboxes.pop();
  }

  returnOutbox(outbox: Outbox): void {
    this.spareOutboxes.push(outbox);
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(this.turn);
  }

  private readonly turn = (): void => {
    const { readable } = this;
    this.readable = [];
    for (const socket of readable) socket.receive(this.inbox);

    const { unflushed } = this;
    this.unflushed = [];
    for (const socket of unflushed) if (!socket.flush()) this.unflushed.push(socket);

    this.scheduled = false;
    if (this.readable.length > 0) this.schedule();
    else if (this.unflushed.length > 0) this.retry ??= setTimeout(this.retryBlocked, BLOCKED_RETRY_MS);
  };

  private readonly retryBlocked = (): void => {
    this.retry = undefined;
    this.schedule();
  };
}
