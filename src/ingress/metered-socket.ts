/**
 * Given a socket, Node's HTTP parsers read all that it has, and keep kilobytes for each request of a dozen bytes until the
 * next turn of the event loop. A burst on many connections would take a gigabyte, and hold up UDP for seconds.
 */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const BYTES_PER_TURN = 32 * 1024;
const SLICE_SIZE = 4096;

/** Shares the parsers' time among the connections, a slice for each in turn. */
export class ReadMeter {
  private readonly waiting = new Set<MeteredSocket>();
  private left = BYTES_PER_TURN;
  private running = false;

  enqueue(socket: MeteredSocket): void {
    this.waiting.add(socket);
    if (!this.running && this.left > 0) this.run();
  }

  private run(): void {
    this.running = true;
    // One that has more adds itself again, and so comes last.
    for (const socket of this.waiting) {
      this.waiting.delete(socket);
      this.left -= socket.passSlice();
      if (this.left <= 0) break;
    }
    this.running = false;
    if (this.left > 0) return;
    setImmediate(() => {
      this.left = BYTES_PER_TURN;
      this.run();
    });
  }
}

/** A socket whose input waits for the meter. `onBacklog` is told by how many bytes more wait than before. */
export class MeteredSocket extends Duplex {
  private isWanted = false;
  private backlog = 0;

  constructor(
    private readonly socket: Socket,
    private readonly meter: ReadMeter,
    private readonly onBacklog: (change: number) => void,
  ) {
    super({ readableHighWaterMark: SLICE_SIZE });
    socket.on('readable', () => this.offer());
    // Only HTTP/1.1 is told that the client has stopped sending. Told so, Node's HTTP/2 stops writing too, and aborts
    // the process at the next response. Its socket is not half-open, and closes by itself.
    if (socket.allowHalfOpen) socket.on('end', () => this.push(null));
    socket.on('close', () => this.destroy());
  }

  /** Returns how many bytes it has passed on. */
  passSlice(): number {
    const { socket } = this;
    if (socket.destroyed) return 0;
    const slice = socket.read(Math.min(socket.readableLength, SLICE_SIZE) || undefined) as Buffer | null;
    if (slice === null) return 0;
    this.isWanted = false;
    if (this.push(slice)) this._read();
    return slice.length;
  }

  override _read(): void {
    this.isWanted = true;
    this.offer();
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    this.socket.write(Buffer.concat(writes.map(({ chunk }) => chunk)), done);
  }

  override _final(done: () => void): void {
    this.socket.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.destroy();
    done(error);
  }

  private offer(): void {
    if (this.isWanted) this.meter.enqueue(this);
    const { backlog } = this;
    this.backlog = this.socket.readableLength;
    if (this.backlog !== backlog) this.onBacklog(this.backlog - backlog);
  }
}
