/** The limits that hold across all client connections. */
import type { Socket } from 'node:net';
import { descriptors } from '../net/descriptors.js';
import type { Endpoint } from '../net/endpoint.js';
import { sendQueuesOf } from '../net/send-queues.js';
import type { Closure } from '../telemetry/families.js';
import type { Ingress } from './origin.js';

const SWEEP_MS = 100;
/** How long a connection that was found idle has for its farewell: GOAWAY, close_notify or FIN. */
const PARTING_MS = 500;
/** How often, within `limits.slowRead`, the kernel is asked about clients that seem not to read. */
const LOOKS_PER_SLOW_READ = 8;
const NEVER = Infinity;

/** One client connection, whatever is spoken on it. */
export class Connection {
  /** Queries that await their reply. */
  pending = 0;
  /** Ends the connection once its replies are out. The protocol on top replaces it. */
  finish: () => void = () => this.socket.destroy();
  clientKey: string | undefined = undefined;
  held = 0;
  activeAt: number;
  private established = false;
  private stalledAt = NEVER;
  private partingAt = NEVER;
  /** What the kernel held for the client at the last look. */
  private sendQueue: number | undefined = undefined;

  constructor(
    private readonly table: ConnectionTable,
    public socket: Socket,
  ) {
    this.activeAt = table.now;
  }

  /** The handshake is over, and `socket` is what carries the messages. */
  establish(socket: Socket): void {
    this.socket = socket;
    this.established = true;
    this.activeAt = this.table.now;
  }

  /** Only whole queries and their replies count as activity (RFC 7766 §6.2.3), so a trickle of bytes gains no time. */
  beginQuery(): void {
    if (this.pending++ === 0) this.table.markBusy(this);
  }

  endQuery(): void {
    if (--this.pending > 0) return;
    this.activeAt = this.table.now;
    this.table.markIdle(this);
  }

  /** A request has begun that keeps a time limit of its own. */
  noteRequest(): void {
    this.activeAt = this.table.now;
  }

  /** Says whether replies are waiting for the client to read them, and whether it has just read some. */
  noteOutput(waiting: boolean, progressed: boolean): void {
    if (progressed) {
      this.activeAt = this.table.now;
      this.sendQueue = undefined;
    }
    const changed = progressed || waiting !== this.isSending;
    if (!changed) return;
    this.stalledAt = waiting ? this.table.now : NEVER;
    if (this.pending === 0) this.table.markIdle(this);
  }

  get isSending(): boolean {
    return this.stalledAt !== NEVER;
  }

  /** Whether it is the socket, and not HTTP/2's flow control, that has taken nothing since `time`. */
  isBlockedSince(time: number): boolean {
    return this.stalledAt <= time && this.socket.writableLength > 0;
  }

  /** The first look counts as progress too, since the client may have read until then. */
  noteSendQueue(bytes: number | undefined): void {
    if (bytes === undefined || bytes === this.sendQueue || this.stalledAt === NEVER) return;
    this.sendQueue = bytes;
    this.stalledAt = this.table.now;
  }

  /** Says how many bytes the connection now buffers. */
  hold(bytes: number): void {
    this.table.account(this, bytes);
  }

  /** Ends the connection if it is past a time limit. `lookedAt` is when the kernel was last asked about readers. */
  check(now: number, lookedAt: number, limits: Ingress['limits']): void {
    const reason = this.overdue(now, lookedAt, limits);
    if (reason === 'idle' && this.partingAt === NEVER) {
      this.partingAt = now;
      this.table.count(reason);
      this.finish();
    } else if (reason === 'idle') {
      if (now - this.partingAt > PARTING_MS) this.close();
    } else if (reason) this.close(reason);
  }

  private overdue(now: number, lookedAt: number, limits: Ingress['limits']): Closure | undefined {
    if (!this.established) return now - this.activeAt > limits.handshake ? 'handshake' : undefined;
    if (this.stalledAt !== NEVER) return lookedAt - this.stalledAt > limits.slowRead ? 'slow_read' : undefined;
    return this.pending === 0 && now - this.activeAt > limits.idle ? 'idle' : undefined;
  }

  close(reason?: Closure): void {
    this.table.remove(this, reason);
    this.socket.destroy();
  }
}

/**
 * An idle connection makes room before one with unsent replies, unless those hold most places: clients that never read
 * would otherwise leave newcomers to displace one another.
 */
function evictsSending(idle: number, sending: number, all: number): boolean {
  return idle === 0 || 2 * sending > all;
}

export class ConnectionTable {
  private readonly all = new Set<Connection>();
  /** Longest idle first. */
  private readonly idle = new Set<Connection>();
  /** Those that await no reply, but have some unsent. Longest without progress first. */
  private readonly sending = new Set<Connection>();
  private readonly byClient = new Map<string, Set<Connection>>();
  private held = 0;
  private lookedAt = -Infinity;
  private looking = false;
  private sweeper: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly ingress: Ingress) {
    ingress.telemetry.metrics.families.connections.with().sources.add(() => this.all.size);
  }

  get size(): number {
    return this.all.size;
  }

  get now(): number {
    return this.ingress.telemetry.clock.now;
  }

  /** At the limit, the connection that has been idle longest makes room: idle ones must not lock out a real client. */
  admit(socket: Socket): Connection | undefined {
    const connection = new Connection(this, socket);
    const limit = Math.min(this.ingress.limits.connections, descriptors.maxConnections);
    const full = this.all.size >= limit || descriptors.exhausted;
    const evictable = evictsSending(this.idle.size, this.sending.size, this.all.size) ? this.sending : this.idle;
    const [victim = connection] = full ? evictable : [];
    descriptors.used++;
    this.all.add(connection);
    this.idle.add(connection);
    socket.once('close', () => this.remove(connection));
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS);
    if (full) victim.close('limit');
    return this.all.has(connection) ? connection : undefined;
  }

  /** Counts a connection toward its client's limit, in the same way. Returns false if it had to be closed. */
  assign(connection: Connection, client: Endpoint): boolean {
    if (!this.all.has(connection)) return false;
    const key = client.host;
    const siblings = this.byClient.get(key) ?? new Set();
    this.byClient.set(key, siblings.add(connection));
    connection.clientKey = key;
    if (siblings.size <= this.ingress.limits.connectionsPerClient) return true;
    const unoccupied = [...siblings].filter((sibling) => sibling !== connection && sibling.pending === 0);
    const sending = unoccupied.filter(({ isSending }) => isSending).length;
    const takesSending = evictsSending(unoccupied.length - sending, sending, siblings.size - 1);
    let victim = connection;
    for (const sibling of unoccupied) {
      if (sibling.isSending === takesSending && (victim === connection || sibling.activeAt < victim.activeAt))
        victim = sibling;
    }
    victim.close('client_limit');
    return this.all.has(connection);
  }

  markBusy(connection: Connection): void {
    this.removeFromEvictable(connection);
  }

  markIdle(connection: Connection): void {
    this.removeFromEvictable(connection);
    if (this.all.has(connection)) (connection.isSending ? this.sending : this.idle).add(connection);
  }

  private removeFromEvictable(connection: Connection): void {
    if (!this.idle.delete(connection)) this.sending.delete(connection);
  }

  /** Past the limit on buffered bytes, those who hold the most are closed until a quarter of it is free. */
  account(connection: Connection, bytes: number): void {
    if (bytes === connection.held || !this.all.has(connection)) return;
    this.held += bytes - connection.held;
    connection.held = bytes;
    const { bufferedBytes } = this.ingress.limits;
    if (this.held <= bufferedBytes) return;
    for (const holder of [...this.all].sort((a, b) => b.held - a.held)) {
      if (this.held <= 0.75 * bufferedBytes) break;
      holder.close('buffer_limit');
    }
  }

  count(reason: Closure): void {
    this.ingress.telemetry.metrics.closed[reason].inc();
  }

  remove(connection: Connection, reason?: Closure): void {
    if (!this.all.delete(connection)) return;
    descriptors.used--;
    if (reason) this.count(reason);
    this.removeFromEvictable(connection);
    this.held -= connection.held;
    const siblings = this.byClient.get(connection.clientKey ?? '');
    if (siblings?.delete(connection) && siblings.size === 0) this.byClient.delete(connection.clientKey!);
    if (this.all.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }

  finishAll(): void {
    for (const connection of this.all) connection.finish();
  }

  closeAll(): void {
    for (const connection of this.all) connection.close();
  }

  private sweep(): void {
    this.ingress.telemetry.clock.tick();
    const { limits } = this.ingress;
    const interval = limits.slowRead / LOOKS_PER_SLOW_READ;
    if (!this.looking && this.now - this.lookedAt >= interval) void this.lookAtReaders(this.now - interval);
    for (const connection of this.all) connection.check(this.now, this.lookedAt, limits);
  }

  /** A client that reads slowly shows only in the kernel's send queue. */
  private async lookAtReaders(blockedSince: number): Promise<void> {
    const { now } = this;
    const blocked = [...this.all].filter((connection) => connection.isBlockedSince(blockedSince));
    if (blocked.length > 0) {
      this.looking = true;
      const queues = await sendQueuesOf(blocked.map(({ socket }) => socket));
      this.ingress.telemetry.clock.tick();
      for (const [index, connection] of blocked.entries()) connection.noteSendQueue(queues[index]);
      this.looking = false;
    }
    this.lookedAt = now;
  }
}
