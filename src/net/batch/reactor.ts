import type { IoHost } from '../datagram.js';
import { EventLoop } from './event-loop.js';
import { Inbox } from './inbox.js';
import type { Libc } from './libc.js';
import { Outbox, type SendEvents } from './outbox.js';

/** Bounds what can wait while the kernel's send buffers are full: 4,096 datagrams, or 4 MiB. */
const MAX_OUTBOXES = 32;
const BLOCKED_RETRY_MS = 1;
/** The kernel tells epoll of each datagram that leaves a watched socket. From so many on, it pays to stop watching. */
const MANY_DATAGRAMS = 24;
/**
 * How many batches a socket may read in a turn. Node's own turn can be long, so UDP catches up after it. Otherwise replies
 * should not wait behind more new queries: the fewer are in flight, the more of them stay in the processor's cache.
 */
const MAX_BATCHES = { afterNode: 2, inPlace: 1 };

export interface Participant {
  receive(inbox: Inbox, maxBatches: number): void;
  /** Returns false if some datagrams must wait. */
  flush(): boolean;
}

export interface Watch {
  close(): void;
}

/** A list that is filled and emptied for each datagram. An array would give up its storage each time. */
class Queue {
  length = 0;
  private readonly items: (Participant | undefined)[] = [];

  push(item: Participant): void {
    this.items[this.length++] = item;
  }

  at(index: number): Participant {
    return this.items[index]!;
  }

  dropFirst(count: number): void {
    const { items, length } = this;
    for (let i = 0; i < length; i++) items[i] = i + count < length ? items[i + count] : undefined;
    this.length -= count;
  }
}

/** Works in turns: reads every socket that is ready, then sends all that this gave rise to. */
export class Reactor {
  private readonly inbox: Inbox;
  private readonly spareOutboxes: Outbox[] = [];
  private outboxCount = 0;
  private readonly byFd: (Participant | undefined)[] = [];
  private readonly readable = new Queue();
  private readonly unflushed = new Queue();
  private loop: EventLoop | undefined = undefined;
  /** A turn is running, or about to. */
  private scheduled = false;
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly libc: Libc,
    readonly host: IoHost,
  ) {
    this.inbox = new Inbox(libc);
  }

  /** Call it once the event loop has run, so that libuv has registered its own descriptors. */
  waitInPlace(): void {
    this.loop = EventLoop.open(this.libc);
  }

  /** Has `socket` read whenever `fd` is ready. */
  watch(fd: number, socket: Participant): Watch {
    const poll = this.libc.poll(fd, () => this.wantRead(socket));
    while (this.byFd.length < fd) this.byFd.push(undefined);
    this.byFd[fd] = socket;
    return {
      close: () => {
        this.byFd[fd] = undefined;
        poll.close();
      },
    };
  }

  wantRead(socket: Participant): void {
    this.readable.push(socket);
    this.schedule();
  }

  wantFlush(socket: Participant): void {
    this.unflushed.push(socket);
    this.schedule();
  }

  /** Returns false if the kernel has no room for all of it. */
  send(fd: number, outbox: Outbox, events: SendEvents): boolean {
    const { loop } = this;
    if (outbox.unsent < MANY_DATAGRAMS || !loop?.unwatch(fd)) return outbox.flush(fd, events);
    try {
      return outbox.flush(fd, events);
    } finally {
      loop.rewatch(fd);
    }
  }

  borrowOutbox(): Outbox | undefined {
    if (this.spareOutboxes.length > 0) return this.spareOutboxes.pop();
    if (this.outboxCount < MAX_OUTBOXES) {
      this.outboxCount++;
      return new Outbox(this.libc);
    }
    for (let i = 0; i < this.unflushed.length; i++) this.unflushed.at(i).flush();
    return this.spareOutboxes.pop();
  }

  returnOutbox(outbox: Outbox): void {
    this.spareOutboxes.push(outbox);
  }

  /**
   * Queries are handled in an immediate, since Node does not know that koffi's callback is running. An exception there
   * would be lost. And Node runs all ticks and promises when what it takes for the outermost callback returns, which
   * after a failed write would be in the middle of a query.
   */
  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => this.run());
  }

  private run(): void {
    const { loop } = this;
    if (loop === undefined) return this.turn(MAX_BATCHES.afterNode);
    loop.enter();
    let maxBatches = MAX_BATCHES.afterNode;
    do {
      this.turn(maxBatches);
      maxBatches = MAX_BATCHES.inPlace;
    } while (this.takeReady(loop, loop.wait()));
  }

  /** Returns false if it is Node's turn. */
  private takeReady(loop: EventLoop, count: number): boolean {
    for (let i = 0; i < count; i++) if (this.byFd[loop.readyFd(i)] === undefined) return false;
    for (let i = 0; i < count; i++) this.readable.push(this.byFd[loop.readyFd(i)]!);
    return count > 0;
  }

  private turn(maxBatches: number): void {
    const { readable, unflushed } = this;
    this.scheduled = true;
    const ready = readable.length;
    for (let i = 0; i < ready; i++) readable.at(i).receive(this.inbox, maxBatches);
    readable.dropFirst(ready);

    const pending = unflushed.length;
    for (let i = 0; i < pending; i++) if (!unflushed.at(i).flush()) unflushed.push(unflushed.at(i));
    unflushed.dropFirst(pending);

    this.scheduled = false;
    if (readable.length > 0) this.schedule();
    else if (unflushed.length > 0) this.retry ??= setTimeout(this.retryBlocked, BLOCKED_RETRY_MS);
  }

  private readonly retryBlocked = (): void => {
    this.retry = undefined;
    this.schedule();
  };
}
