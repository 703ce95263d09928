import type { Socket } from 'node:net';
import { FrameReader, FrameWriter } from '../net/framing.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT, Opcode } from '../wire/header.js';
import type { Attempt } from './attempt.js';
import { ChainedTable, type Chained } from './chained-table.js';
import { Connection, lossesOf, type ConnectionOwner } from './connection.js';
import { MAX_PIPELINED } from './pace.js';
import { unusedId } from './random.js';

/** A query that the server has yet to answer. It holds up those behind it even when its attempt is over. */
class SentQuery implements Chained<SentQuery> {
  nextInBucket: SentQuery | undefined = undefined;
  /** Its attempt has gone to another connection too. The first reply wins. */
  requeued = false;

  constructor(
    readonly key: number,
    readonly attempt: Attempt,
    /** Its place among all queries of the connection. */
    readonly serial: number,
    readonly sentAt: number,
    readonly lagBefore: number,
  ) {}
}

/** DNS over one TCP or TLS connection, pipelined (RFC 7766 §6.2.1.1, RFC 7858 §3.3). */
export class StreamConnection extends Connection {
  readonly capacity = MAX_PIPELINED;
  override readonly gathersWrites = true;
  private readonly unanswered = new ChainedTable<SentQuery>(MAX_PIPELINED);
  private readonly reader = new FrameReader();
  private readonly writer: FrameWriter;
  /** The highest serial that has been answered. */
  private answered = 0;
  private replies = 0;

  constructor(owner: ConnectionOwner, socket: Socket) {
    super(owner, socket);
    this.writer = new FrameWriter(socket, () => owner.onChange());
    socket.on('data', (chunk: Buffer) => this.upstream.guard(() => this.onData(chunk)));
    socket.once('end', () => this.onCutOff()).once('error', () => this.onCutOff());
  }

  get inOrder(): boolean {
    return !this.owner.pace.answersOutOfOrder(this.upstream.clock.now);
  }

  override get load(): number {
    return this.unanswered.size;
  }

  override get spare(): number {
    return Math.min(super.spare, this.quota - this.transmitted);
  }

  override get depth(): number {
    return Math.min(super.depth, this.quota);
  }

  private get quota(): number {
    return this.owner.pace.quota.at(this.upstream.clock.now);
  }

  /** What was read already is still delivered: one chunk at most. */
  setPaused(paused: boolean): void {
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  override check(): boolean {
    // A query that was overtaken holds up nothing, and the server may have dropped it.
    if (this.unanswered.size > this.attemptCount) {
      for (const sent of this.unanswered.values()) {
        if (sent.serial < this.answered && sent.attempt.holder === undefined) this.unanswered.remove(sent);
      }
      if (this.load === 0) this.owedSince = Infinity;
    }
    // Nothing tells it when a query that went to another connection has ended.
    if (this.retired && !this.hasAttempts) this.retire();
    return super.check();
  }

  override requeueHeldUp(): void {
    if (!this.inOrder || this.load < 2) return;
    const sentBefore = this.upstream.clock.now - this.owner.pace.patience;
    for (const sent of this.inSendingOrder()) {
      const isHeldUp = sent.serial > this.answered + 1 && sent.sentAt < sentBefore;
      // A new connection may be turned away, so a query that has lost one stays where the server is known to read.
      const mayMove = !this.isAccepted || lossesOf(sent.attempt) === 0;
      if (isHeldUp && mayMove && this.letGo(sent)) this.owner.requeue?.(sent.attempt);
    }
  }

  override repeatOn(other: Connection): void {
    for (const sent of this.inSendingOrder()) if (other.spare > 0 && this.letGo(sent)) other.send(sent.attempt);
  }

  override wasAnsweredElsewhere(): boolean {
    return this.load > 0 && this.unanswered.values().some(({ attempt, requeued }) => requeued && attempt.replies > 0);
  }

  /** Only its first query counts. The others are held up by that, and the server may need the place to read them. */
  protected override mayAnswerFirst(): boolean {
    if (this.hasServed || !this.socket.readable) return false;
    const [first] = this.inSendingOrder();
    return first !== undefined && first.requeued && first.attempt.waiting;
  }

  protected attempts(): Attempt[] {
    return this.inSendingOrder().flatMap(({ attempt, requeued }) =>
      attempt.holder === this && !requeued ? attempt : [],
    );
  }

  protected transmit(attempt: Attempt): void {
    const { query } = attempt;
    attempt.id = query.signed ? query.id : unusedId(this.unanswered);
    this.unanswered.add(new SentQuery(attempt.id, attempt, this.transmitted, this.usedAt, this.owner.lag));
    writeU16(query.bytes, ID_AT, attempt.id);
    this.writer.write(query.bytes);
    if (this.transmitted >= this.quota) this.retire();
  }

  private inSendingOrder(): SentQuery[] {
    return this.unanswered.values().sort((a, b) => a.serial - b.serial);
  }

  private onCutOff(): void {
    if (this.load > 0) this.owner.pace.quota.noteCutOff(this.replies, this.upstream.clock.now);
    // A reset can follow the end, and is the same event.
    this.replies = 0;
    this.retire();
  }

  /** Frees the query's attempt for another connection, if it may go there. */
  private letGo(sent: SentQuery): boolean {
    const { attempt } = sent;
    // The server will still come to this copy, and an UPDATE must not be applied twice.
    if (sent.requeued || !attempt.waiting || attempt.query.opcode === Opcode.UPDATE) return false;
    sent.requeued = true;
    this.release(attempt);
    return true;
  }

  private onData(chunk: Buffer): void {
    this.reader.push(chunk);
    for (let reply = this.reader.next(); reply && !this.socket.destroyed; reply = this.reader.next()) {
      const sent = reply.length < 2 ? undefined : this.unanswered.get(readU16(reply, ID_AT));
      if (sent === undefined) this.upstream.receive(undefined, reply, false);
      else this.onReply(sent, reply);
      this.heard();
    }
  }

  private onReply(sent: SentQuery, reply: Uint8Array): void {
    const { attempt, serial, sentAt } = sent;
    if (attempt.holder !== undefined) this.upstream.receive(attempt, reply, false);
    else if (!sent.requeued) this.upstream.receive(undefined, reply, false);
    // A transfer goes on, and so does an attempt that this message did not answer.
    if (attempt.holder === this && !sent.requeued) return;

    const { pace } = this.owner;
    const { now } = this.upstream.clock;
    this.unanswered.remove(sent);
    this.replies++;
    // Overtaking alone proves nothing: a server that works in order may have dropped the earlier query.
    if (serial < this.answered) pace.noteOutOfOrder(now);
    else this.answered = serial;
    const wasFirst = sentAt >= this.heardAt && sentAt <= this.owedSince;
    pace.noteReply(now - sentAt, wasFirst ? undefined : now - this.heardAt, this.owner.lag - sent.lagBefore);
  }
}
