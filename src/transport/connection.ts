import type { Socket } from 'node:net';
import { codeOf } from '../errors.js';
import type { Attempt, Holder } from './attempt.js';
import { causeOf } from './dialer.js';
import type { TransportFailure } from './failure.js';
import type { TransportHost } from './transport.js';

const WATCH_MS = 250;
/** A connection that owes replies and says nothing for this long gets no more queries. */
const SILENCE_MS = 1500;
const IDLE_MS = 10_000;
const RETIRED = new Error('the connection is no longer needed');

/** An open connection to an upstream, whatever is spoken on it. */
export abstract class Connection implements Holder {
  /** How many attempts it carries at once. */
  abstract readonly capacity: number;
  /** Called when it has more room, and when it has closed. */
  onChange: () => void = () => undefined;
  closed = false;
  protected readonly attempts = new Set<Attempt>();
  protected retired = false;
  private hasServed = false;
  private owedSince = Infinity;
  private activeAt: number;
  private error: Error | undefined = undefined;
  private readonly watch = setInterval(() => this.check(), WATCH_MS);

  constructor(
    protected readonly upstream: TransportHost,
    protected readonly socket: Socket,
  ) {
    this.activeAt = upstream.clock.now;
    // Node reports a TLS alert that follows the handshake, but leaves the socket open.
    socket.on('error', (error) => socket.destroy((this.error ??= error)));
    socket.once('close', () => this.onClosed());
  }

  protected abstract transmit(attempt: Attempt): void;
  protected abstract forget(attempt: Attempt): void;

  get hasRoom(): boolean {
    return this.usable && this.attempts.size < this.capacity && !this.socket.writableNeedDrain;
  }

  get idle(): boolean {
    return this.attempts.size === 0;
  }

  get usable(): boolean {
    // The socket's `close` event comes a turn later.
    return !this.retired && !this.socket.destroyed;
  }

  /** Whether losing it says more about this connection than about the upstream. */
  protected get lossIsRoutine(): boolean {
    return this.hasServed;
  }

  send(attempt: Attempt): void {
    this.activeAt = this.upstream.clock.now;
    this.owedSince = Math.min(this.owedSince, this.activeAt);
    attempt.moveTo(this);
    this.attempts.add(attempt);
    this.transmit(attempt);
  }

  release(attempt: Attempt): void {
    this.attempts.delete(attempt);
    this.forget(attempt);
    if (this.retired) this.retire();
    else this.onChange();
  }

  /** Takes no more attempts, and closes after the last. */
  retire(): void {
    this.retired = true;
    // undici throws, where nothing can catch it, if an HTTP/2 socket is destroyed without an error.
    if (this.attempts.size === 0) this.socket.destroy(RETIRED);
    this.onChange();
  }

  /** Call it after passing on what arrived. */
  protected heard(): void {
    this.hasServed = true;
    this.activeAt = this.upstream.clock.now;
    this.owedSince = this.attempts.size > 0 ? this.activeAt : Infinity;
  }

  protected closure(): TransportFailure {
    const { error } = this;
    // In TLS 1.3 a server turns down our certificate only after our side of the handshake is done.
    if (error && codeOf(error)?.startsWith('ERR_SSL')) return { kind: 'tls', cause: `TLS failed: ${causeOf(error)}` };
    const cause = `it closed the connection with queries in flight${error ? `: ${causeOf(error)}` : ''}`;
    return { kind: 'closed', cause, retryAtOnce: this.lossIsRoutine };
  }

  private onClosed(): void {
    clearInterval(this.watch);
    this.retired = this.closed = true;
    this.upstream.clock.tick();
    this.upstream.fail([...this.attempts], this.closure());
    this.onChange();
  }

  private check(): void {
    const { clock } = this.upstream;
    clock.tick();
    if (this.retired) return;
    if (this.attempts.size === 0 && clock.now - this.activeAt > IDLE_MS) return this.retire();
    if (clock.now - this.owedSince < SILENCE_MS) return;
    // A firewall may have forgotten it. Or a name is slow, so its attempts stay valid.
    this.retire();
    const cause = `a connection has been silent for ${SILENCE_MS} ms, so further queries use a new one`;
    if (this.hasServed) this.upstream.fail([...this.attempts], { kind: 'stalled', cause, retryAtOnce: true });
    else this.upstream.logFailure(cause);
  }
}
