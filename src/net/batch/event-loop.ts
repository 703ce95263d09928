/**
 * Waits for datagrams in the place of Node's event loop, for as long as that has nothing else to do.
 * At everyday rates each datagram is a wake-up of its own, and the way out to libuv and back costs more than the query.
 */
import { readFileSync } from 'node:fs';
import { EPOLLIN, EPOLL_CTL_ADD, EPOLL_CTL_DEL, type Libc, type Libuv } from './libc.js';
import { TimerFd } from './timer-fd.js';

const MAX_EVENTS = 64;
/** struct epoll_event, in 32-bit words. It is packed only on x64. libuv keeps the descriptor in its data. */
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const FD_WORD = EVENT_WORDS - 2;
/** Node has some housekeeping that waits for the next turn of its loop, and does not ask for one. */
const MAX_STAY_MS = 250;
const FOR_EVER = -1;

let claimed = false;
/** One for the process, as the loop is. */
let opened: EventLoop | undefined;

/** For a process that is ours alone. A program that embeds the proxy would see its event loop as always busy. */
export function claimEventLoop(): void {
  claimed = true;
}

/** Looking at an edge-triggered event would take it from libuv, of which a few versions use one. */
function isLevelTriggered(epollFd: number): boolean {
  const watched = readFileSync(`/proc/self/fdinfo/${epollFd}`, 'utf8').match(/^tfd:.*/gm) ?? [];
  return watched.length > 0 && watched.every((line) => /events: +[\da-f]{1,7} /.test(line));
}

export class EventLoop {
  private readonly events = new Int32Array(new ArrayBuffer(4 * EVENT_WORDS * MAX_EVENTS));
  private readonly eventsAddress: bigint;
  private readonly interest = new Int32Array(new ArrayBuffer(4 * EVENT_WORDS));
  /** Ends the waiting. With a timeout in `epoll_wait`, the kernel would start and cancel a timer for each datagram. */
  private readonly timer: TimerFd;
  /** libuv's timeout when the timer was last set in this stay, or 0. */
  private timerSetFor = 0;

  /** Undefined unless the loop was claimed, and this Node and this system have all that it takes. */
  static open(libc: Libc): EventLoop | undefined {
    const runTicks = (process as { _tickCallback?: () => void })._tickCallback;
    if (!claimed || !runTicks) return undefined;
    try {
      const libuv = libc.libuv();
      return isLevelTriggered(libuv.epollFd) ? (opened ??= new EventLoop(libc, libuv, runTicks)) : undefined;
    } catch {
      return undefined;
    }
  }

  private constructor(
    private readonly libc: Libc,
    private readonly libuv: Libuv,
    private readonly runTicks: () => void,
  ) {
    this.eventsAddress = libc.addressOf(this.events.buffer);
    this.timer = new TimerFd(libc);
  }

  /** Call it from an immediate, before the first `wait`. */
  enter(): void {
    // Until the running immediates are over, Node keeps libuv from sleeping. This lifts that, unless another one is due.
    clearImmediate(setImmediate(() => undefined));
    this.timerSetFor = 0;
  }

  /**
   * Runs ticks and promises, as Node does after a callback, and waits. Returns how many descriptors are ready, or 0 or
   * less if Node has work already. The events stay for libuv to see, until they are handled.
   */
  wait(): number {
    this.runTicks();
    // libuv counts from its last look at the clock. So while its answer stays the same, no earlier timer was added.
    const timeout = this.libuv.timeout(this.libuv.loop);
    if (timeout === 0 || (timeout !== this.timerSetFor && !this.setTimer())) return 0;
    return this.libc.epollWait(this.libuv.epollFd, this.eventsAddress, MAX_EVENTS, FOR_EVER);
  }

  readyFd(index: number): number {
    return this.events[index * EVENT_WORDS + FD_WORD]!;
  }

  /** Takes a socket out of libuv's epoll set, unknown to libuv. If this returns true, `rewatch` it before Node's turn. */
  unwatch(fd: number): boolean {
    return this.libc.epollCtl(this.libuv.epollFd, EPOLL_CTL_DEL, fd, this.interest) === 0;
  }

  rewatch(fd: number): void {
    this.interest[0] = EPOLLIN;
    this.interest[FD_WORD] = fd;
    // Only if the kernel is out of memory. libuv does the same then, since the socket would never be read again.
    if (this.libc.epollCtl(this.libuv.epollFd, EPOLL_CTL_ADD, fd, this.interest) < 0) process.abort();
  }

  /** Returns false if one of Node's timers is due already. */
  private setTimer(): boolean {
    this.libuv.updateTime(this.libuv.loop);
    const timeout = (this.timerSetFor = this.libuv.timeout(this.libuv.loop));
    if (timeout === 0) return false;
    this.timer.expireWithin(timeout === FOR_EVER ? MAX_STAY_MS : Math.min(timeout, MAX_STAY_MS));
    return true;
  }
}
