import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, messageOf } from '../errors.js';
import type { Log } from '../telemetry/log.js';
import type { Counter } from '../telemetry/series.js';
import { Throttle } from '../telemetry/throttle.js';
import { destinationText, openDestination, type Destination, type OpenDestination } from './destination.js';
import { Control, controlFrame } from './frame-streams.js';

const MAX_UNWRITTEN_BYTES = 8 * 1024 * 1024;
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 2000;
const REPEAT_WARNING_MS = 60_000;
/** How long a slow collector may put off a stop or a reload. */
const CLOSE_MS = 1000;

export interface DnstapTelemetry {
  readonly log: Log;
  readonly written: Counter;
  readonly dropped: Counter;
}

/** One stream of frames to one destination, which it opens again whenever that fails. */
export class DnstapOutput {
  readonly name: string;
  private open: OpenDestination | undefined;
  /** What was open last, even between attempts. */
  private last: OpenDestination | undefined;
  /** Whether what is open has yet to take a write. */
  private unproven = false;
  /** What comes during an attempt to open. Between attempts there is none, and frames are dropped. */
  private backlog: { chunk: Buffer; frames: number }[] | undefined;
  private unwrittenBytes = 0;
  private closing = false;
  private announced = false;
  /** Ends the time for closing, and the pause between two attempts to open. */
  private readonly aborter = new AbortController();
  private readonly pause = new AbortController();
  private readonly warnings = new Throttle(1 / 30, 10);
  private warnedAt = -Infinity;
  private readonly running: Promise<void>;

  /** It opens once `after` has resolved, since the output before it may have had the same file. */
  constructor(
    private readonly destination: Destination,
    private readonly telemetry: DnstapTelemetry,
    after: Promise<void>,
  ) {
    this.name = destinationText(destination);
    this.backlog = [];
    this.running = after.then(() => this.run());
  }

  get hasMoved(): boolean {
    return this.open?.hasMoved() ?? false;
  }

  write(frames: readonly Uint8Array[]): void {
    if (!this.open && !this.backlog) return this.telemetry.dropped.inc(frames.length);
    if (this.unwrittenBytes >= MAX_UNWRITTEN_BYTES) return this.dropAsTooSlow(frames.length);
    const chunk = Buffer.concat(frames);
    this.unwrittenBytes += chunk.length;
    if (this.backlog) this.backlog.push({ chunk, frames: frames.length });
    else this.send(chunk, frames.length);
  }

  dropAsTooSlow(frames: number): void {
    this.telemetry.dropped.inc(frames);
    this.warn('they come faster than they are written');
  }

  /** Writes what is left, and ends the stream. */
  async close(): Promise<void> {
    this.closing = true;
    this.pause.abort();
    this.finish();
    const timer = setTimeout(() => {
      this.aborter.abort();
      this.open?.stream.destroy();
    }, CLOSE_MS);
    await this.running;
    clearTimeout(timer);
  }

  private async run(): Promise<void> {
    let wait = FIRST_RETRY_MS;
    do {
      const startedAt = performance.now();
      const cause = await this.writeStream().catch((error: unknown) => codeOf(error) ?? messageOf(error));
      for (const { chunk, frames } of this.backlog ?? []) this.account(chunk, frames, false);
      this.backlog = this.open = undefined;
      if (this.closing) return;
      this.warn(`${cause}; trying again`);
      wait = performance.now() - startedAt > LAST_RETRY_MS ? FIRST_RETRY_MS : Math.min(2 * wait, LAST_RETRY_MS);
    } while (await delay(wait, true, { signal: this.pause.signal }).catch(() => false));
  }

  /** Lasts as long as the stream, and tells why that ended. */
  private async writeStream(): Promise<string> {
    const backlog = (this.backlog ??= []);
    this.aborter.signal.throwIfAborted();
    this.open = this.last = await openDestination(this.destination, this.aborter.signal, this.last);
    const { stream, written } = this.open;
    const closed = new Promise<string>((resolve, reject) => {
      stream.on('error', reject).once('close', () => resolve('the collector closed the connection'));
    });
    this.backlog = undefined;
    this.unproven = true;
    if (written === 0) this.put(controlFrame(Control.START));
    for (const { chunk, frames } of backlog) this.send(chunk, frames);
    if (this.closing) this.finish();
    if (this.aborter.signal.aborted) stream.destroy();
    return closed;
  }

  private send(chunk: Buffer, frames: number): void {
    if (!this.open!.stream.writable) return this.account(chunk, frames, false);
    this.put(chunk, (written) => this.account(chunk, frames, written));
  }

  private put(chunk: Uint8Array, onDone?: (written: boolean) => void): void {
    const open = this.open!;
    open.stream.write(chunk, (error) => {
      // A socket that is destroyed reports its pending write as done.
      const isWritten = !error && !open.stream.destroyed;
      onDone?.(isWritten);
      if (!isWritten) return;
      open.written += chunk.length;
      if (this.unproven) this.announce();
      this.unproven = false;
    });
  }

  private account(chunk: Buffer, frames: number, written: boolean): void {
    this.unwrittenBytes -= chunk.length;
    this.telemetry[written ? 'written' : 'dropped'].inc(frames);
  }

  private finish(): void {
    if (this.open?.stream.writable) this.open.stream.end(controlFrame(Control.STOP));
  }

  /** Only at first and after a warning, so that a collector that keeps hanging up cannot fill the log. */
  private announce(): void {
    if (this.announced) return;
    this.announced = true;
    this.telemetry.log.info({ output: this.name }, 'writing dnstap');
  }

  private warn(cause: string): void {
    const now = performance.now();
    const isRepeat = !this.announced && now - this.warnedAt < REPEAT_WARNING_MS;
    if (isRepeat || !this.warnings.take(now)) return;
    this.warnedAt = now;
    this.announced = false;
    this.telemetry.log.warn({ output: this.name }, `dropping dnstap messages (dnstap.output): ${cause}`);
  }
}
