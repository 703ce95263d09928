import { performance } from 'node:perf_hooks';
import { CLOCK_MONOTONIC, NULL, TFD_CLOEXEC, check, type Libc, type Poll } from './libc.js';

// struct itimerspec, in 32-bit words. The interval comes first, and stays 0.
const SPEC_WORDS = 8;
const SECONDS_WORD = 4;
const NANOSECONDS_WORD = 6;

/** A descriptor in libuv's epoll set that is ready from a deadline until libuv's next turn. It keeps no process alive. */
export class TimerFd {
  private readonly fd: number;
  private readonly poll: Poll;
  private readonly spec = new Int32Array(new ArrayBuffer(4 * SPEC_WORDS));
  private expiresAt = Infinity;

  constructor(private readonly libc: Libc) {
    this.fd = check(libc, 'timerfd_create', libc.timerfdCreate(CLOCK_MONOTONIC, TFD_CLOEXEC));
    this.disarm();
    this.poll = libc.poll(this.fd, () => this.disarm());
    this.poll.unref();
  }

  /** An earlier deadline stays. `milliseconds` is a whole number above 0. */
  expireWithin(milliseconds: number): void {
    const deadline = performance.now() + milliseconds;
    if (deadline >= this.expiresAt) return;
    this.expiresAt = deadline;
    this.set(milliseconds);
  }

  private disarm(): void {
    this.expiresAt = Infinity;
    this.set(0);
  }

  /** This also forgets an expiry, so the descriptor need not be read. */
  private set(milliseconds: number): void {
    this.spec[SECONDS_WORD] = Math.floor(milliseconds / 1000);
    this.spec[NANOSECONDS_WORD] = (milliseconds % 1000) * 1e6;
    check(this.libc, 'timerfd_settime', this.libc.timerfdSettime(this.fd, 0, this.spec, NULL));
  }
}
