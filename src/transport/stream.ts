import type { Socket } from 'node:net';
import { FrameReader, FrameWriter } from '../net/framing.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT } from '../wire/header.js';
import type { Attempt } from './attempt.js';
import { ChainedTable } from './chained-table.js';
import { Connection } from './connection.js';
import { unusedId } from './random.js';
import type { TransportHost } from './transport.js';

/** DNS over one TCP or TLS connection, pipelined (RFC 7766 §6.2.1.1, RFC 7858 §3.3). */
export class StreamConnection extends Connection {
  readonly capacity = 128;
  private readonly byId = new ChainedTable<Attempt>(this.capacity);
  private readonly reader = new FrameReader();
  private readonly writer: FrameWriter;

  constructor(upstream: TransportHost, socket: Socket) {
    super(upstream, socket);
    this.writer = new FrameWriter(socket, () => this.onChange());
    socket.on('data', (chunk: Buffer) => this.onData(chunk));
    socket.once('end', () => this.retire());
  }

  /** What was read already is still delivered: one chunk at most. */
  setPaused(paused: boolean): void {
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  protected transmit(attempt: Attempt): void {
    const { query } = attempt;
    attempt.id = query.signed ? query.id : unusedId(this.byId);
    this.byId.add(attempt);
    writeU16(query.bytes, ID_AT, attempt.id);
    this.writer.write(query.bytes);
  }

  protected forget(attempt: Attempt): void {
    this.byId.remove(attempt);
  }

  private onData(chunk: Buffer): void {
    this.upstream.clock.tick();
    this.reader.push(chunk);
    for (let reply = this.reader.next(); reply && !this.socket.destroyed; reply = this.reader.next()) {
      this.upstream.receive(reply.length < 2 ? undefined : this.byId.get(readU16(reply, ID_AT)), reply, false);
      this.heard();
    }
  }
}
