import {
  NO_ROOM,
  type ConnectedSocket,
  type ConnectionEvents,
  type ListenerEvents,
  type ListeningSocket,
} from '../datagram.js';
import type { Endpoint } from '../endpoint.js';
import { BATCH_SIZE } from './batch.js';
import type { Inbox } from './inbox.js';
import { SK_MEMINFO_DROPS, SOL_SOCKET, SO_MEMINFO } from './libc.js';
import type { Outbox, SendEvents } from './outbox.js';
import type { Participant, Reactor, Watch } from './reactor.js';

/** Of the reactor's outboxes, so that one blocked socket leaves some for the others. */
const MAX_BLOCKED_OUTBOXES = 8;

abstract class BatchSocket implements Participant, SendEvents {
  private watch: Watch | undefined;
  /** Oldest first. There is more than one only while the kernel's send buffer is full. */
  private readonly outboxes: Outbox[] = [];
  private awaitsFlush = false;
  protected closed = false;

  constructor(
    protected readonly reactor: Reactor,
    protected readonly fd: number,
  ) {
    this.watch = reactor.watch(fd, this);
  }

  abstract onSendFailed(code: string): void;
  abstract onError(code: string): void;
  protected abstract deliver(inbox: Inbox, count: number): void;

  protected get receiving(): boolean {
    return this.watch !== undefined;
  }

  receive(inbox: Inbox, maxBatches: number): void {
    for (let batches = 0; batches < maxBatches && this.receiving; batches++) {
      const count = inbox.fill(this.fd);
      if (count < 0) {
        const code = this.reactor.libc.errorCode();
        if (code !== 'EAGAIN') this.onError(code);
      }
      this.reactor.host.onWake();
      if (count > 0) this.deliver(inbox, count);
      if (count < BATCH_SIZE) return;
    }
  }

  flush(): boolean {
    this.awaitsFlush = !this.sendQueued();
    return !this.awaitsFlush;
  }

  pause(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  /** The outbox to add a datagram of this length to, or undefined if it must be dropped. */
  protected outboxFor(length: number): Outbox | undefined {
    const { outboxes } = this;
    const last = outboxes.length > 0 ? outboxes[outboxes.length - 1] : undefined;
    if (last?.fits(length)) return last;

    this.sendQueued();
    const next = this.closed || outboxes.length >= MAX_BLOCKED_OUTBOXES ? undefined : this.reactor.borrowOutbox();
    if (next === undefined) {
      this.onSendFailed(NO_ROOM);
      return undefined;
    }
    outboxes.push(next);
    if (!this.awaitsFlush) this.reactor.wantFlush(this);
    this.awaitsFlush = true;
    return next;
  }

  protected destroy(): void {
    if (this.closed) return;
    this.closed = true;
    this.pause();
    this.sendQueued();
    for (const outbox of this.outboxes.splice(0)) {
      for (let unsent = outbox.clear(); unsent > 0; unsent--) this.onSendFailed(NO_ROOM);
      this.reactor.returnOutbox(outbox);
    }
    this.reactor.libc.close(this.fd);
  }

  private sendQueued(): boolean {
    const { outboxes, reactor } = this;
    while (outboxes.length > 0 && reactor.send(this.fd, outboxes[0]!, this)) reactor.returnOutbox(outboxes.shift()!);
    return outboxes.length === 0;
  }
}

export class BatchListener extends BatchSocket implements ListeningSocket {
  private readonly wildcard: boolean;
  private readonly ipv6: boolean;
  private drops = 0;

  constructor(
    reactor: Reactor,
    fd: number,
    readonly address: Endpoint,
    private readonly events: ListenerEvents,
    readonly handOver: () => void,
  ) {
    super(reactor, fd);
    this.wildcard = address.isWildcard;
    this.ipv6 = !address.isIpv4;
  }

  send(bytes: Uint8Array, to: Endpoint, from: Endpoint): void {
    const outbox = this.outboxFor(bytes.length);
    if (outbox === undefined) return;
    outbox.add(bytes);
    outbox.address(to, this.ipv6);
    if (this.wildcard) outbox.setSource(from, this.ipv6);
  }

  /** SO_RXQ_OVFL would bring the count with each datagram, but makes every one of them dearer to read. */
  checkOverflow(): void {
    const info = new Int32Array(SK_MEMINFO_DROPS + 1);
    const size = Int32Array.of(info.byteLength);
    if (this.closed || this.reactor.libc.getsockopt(this.fd, SOL_SOCKET, SO_MEMINFO, info, size) < 0) return;
    const drops = info[SK_MEMINFO_DROPS]!;
    if (drops !== this.drops) this.events.onOverflow((drops - this.drops) >>> 0);
    this.drops = drops;
  }

  close(): Promise<void> {
    this.destroy();
    return Promise.resolve();
  }

  onSendFailed(code: string): void {
    this.events.onSendFailed(code);
  }

  onError(): void {
    // One client that cannot be reached says nothing of the others. Its datagram counts as failed.
  }

  protected deliver(inbox: Inbox, count: number): void {
    for (let slot = 0; slot < count; slot++) {
      const to = this.wildcard ? inbox.destination(slot, this.address) : this.address;
      try {
        this.events.onDatagram(inbox.bytes(slot), inbox.source(slot), to, inbox.wasFragmented(slot));
      } catch (error) {
        this.reactor.host.onBug(error);
      }
    }
  }
}

export class BatchConnection extends BatchSocket implements ConnectedSocket {
  private errors: Set<string> | undefined = undefined;

  constructor(
    reactor: Reactor,
    fd: number,
    private readonly events: ConnectionEvents,
  ) {
    super(reactor, fd);
  }

  send(bytes: Uint8Array): void {
    this.outboxFor(bytes.length)?.add(bytes);
  }

  close(): void {
    this.destroy();
  }

  override receive(inbox: Inbox, maxBatches: number): void {
    super.receive(inbox, maxBatches);
    const { errors } = this;
    if (errors === undefined) return;
    this.errors = undefined;
    try {
      for (const code of errors) if (this.receiving) this.events.onError(code);
    } catch (error) {
      this.reactor.host.onBug(error);
    }
  }

  onSendFailed(code: string): void {
    this.onError(code);
  }

  /** It can happen inside `send`, so it is passed on later. */
  onError(code: string): void {
    if (this.errors === undefined) this.reactor.wantRead(this);
    (this.errors ??= new Set()).add(code);
  }

  protected deliver(inbox: Inbox, count: number): void {
    for (let slot = 0; slot < count && this.receiving; slot++) {
      try {
        this.events.onDatagram(inbox.bytes(slot), inbox.wasFragmented(slot));
      } catch (error) {
        this.reactor.host.onBug(error);
      }
    }
  }
}
