/** The few calls into Linux that Node does not offer. This is the one module that loads koffi. */
import { getSystemErrorName } from 'node:util';

/** koffi takes a bigint for a pointer at once, and `null` only after trying the other types. */
export const NULL = 0n;

export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_DGRAM = 2;
export const SOCK_NONBLOCK = 0o4000;
export const SOCK_CLOEXEC = 0o2000000;

export const SOL_SOCKET = 1;
export const SO_SNDBUF = 7;
export const SO_RCVBUF = 8;
export const SO_REUSEPORT = 15;
export const SO_SNDBUFFORCE = 32;
export const SO_RCVBUFFORCE = 33;
export const SO_MEMINFO = 55;
/** The last of the words that SO_MEMINFO gives. */
export const SK_MEMINFO_DROPS = 8;

export const SOL_IP = 0;
export const IP_PKTINFO = 8;
export const IP_MTU_DISCOVER = 10;
export const IP_RECVFRAGSIZE = 25;
export const PMTUDISC_OMIT = 5;

export const SOL_IPV6 = 41;
export const IPV6_MTU_DISCOVER = 23;
export const IPV6_V6ONLY = 26;
export const IPV6_RECVPKTINFO = 49;
export const IPV6_PKTINFO = 50;
export const IPV6_RECVFRAGSIZE = 77;

export const EPOLLIN = 1;
export const EPOLL_CTL_ADD = 1;
export const EPOLL_CTL_DEL = 2;

export const CLOCK_MONOTONIC = 1;
export const TFD_CLOEXEC = SOCK_CLOEXEC;

export interface Poll {
  close(): void;
  unref(): void;
}

/** Of libuv's interface for embedding its loop. */
export interface Libuv {
  readonly loop: bigint;
  readonly epollFd: number;
  updateTime(loop: bigint): void;
  /** How long the loop may sleep, in milliseconds, or -1 for ever. */
  timeout(loop: bigint): number;
}

/** As in C: -1 means that `errorCode` tells why. */
export interface Libc {
  socket(domain: number, type: number, protocol: number): number;
  setsockopt(fd: number, level: number, name: number, value: Int32Array, size: number): number;
  getsockopt(fd: number, level: number, name: number, value: Int32Array, size: Int32Array): number;
  bind(fd: number, address: Uint8Array, size: number): number;
  connect(fd: number, address: Uint8Array, size: number): number;
  getsockname(fd: number, address: Uint8Array, size: Int32Array): number;
  close(fd: number): number;
  recvmmsg(fd: number, headers: bigint, count: number, flags: number, timeout: bigint): number;
  sendmmsg(fd: number, headers: bigint, count: number, flags: number): number;
  capget(header: Uint32Array, sets: Uint32Array): number;
  capset(header: Uint32Array, sets: Uint32Array): number;
  epollCtl(epollFd: number, operation: number, fd: number, event: Int32Array): number;
  epollWait(fd: number, events: bigint, count: number, timeout: number): number;
  timerfdCreate(clock: number, flags: number): number;
  timerfdSettime(fd: number, flags: number, value: Int32Array, old: bigint): number;
  interfaceIndex(name: string): number;
  errorCode(): string;
  addressOf(memory: ArrayBuffer): bigint;
  /** Calls `onReady` whenever `fd` has a datagram or an error to read. The result must stay referenced. */
  poll(fd: number, onReady: () => void): Poll;
  /** That of the main thread. Throws if this build of Node does not export it. */
  libuv(): Libuv;
}

export async function loadLibc(): Promise<Libc> {
  // The constants above, and the layouts in batch.ts, are those of 64-bit little-endian Linux.
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    throw new Error('it needs Linux on x64 or arm64');
  }
  const { default: koffi } = await import('koffi').catch(() => {
    throw new Error('the optional package koffi is missing or does not load');
  });
  const libc = koffi.load(null);
  return {
    socket: libc.func('int socket(int, int, int)'),
    setsockopt: libc.func('int setsockopt(int, int, int, void *, uint32_t)'),
    getsockopt: libc.func('int getsockopt(int, int, int, void *, void *)'),
    bind: libc.func('int bind(int, void *, uint32_t)'),
    connect: libc.func('int connect(int, void *, uint32_t)'),
    getsockname: libc.func('int getsockname(int, void *, void *)'),
    close: libc.func('int close(int)'),
    recvmmsg: libc.func('int recvmmsg(int, void *, uint32_t, int, void *)'),
    sendmmsg: libc.func('int sendmmsg(int, void *, uint32_t, int)'),
    capget: libc.func('int capget(void *, void *)'),
    capset: libc.func('int capset(void *, void *)'),
    epollCtl: libc.func('int epoll_ctl(int, int, int, void *)'),
    epollWait: libc.func('int epoll_wait(int, void *, int, int)'),
    timerfdCreate: libc.func('int timerfd_create(int, int)'),
    timerfdSettime: libc.func('int timerfd_settime(int, int, void *, void *)'),
    interfaceIndex: libc.func('uint32_t if_nametoindex(const char *)'),
    errorCode: () => getSystemErrorName(-koffi.errno()),
    addressOf: (memory) => koffi.address(memory),
    poll(fd, onReady) {
      // The first argument is libuv's status, whatever koffi's types say. After an error libuv stops polling.
      const onEvent = (status: unknown): void => {
        if (status !== 0) handle.start({ readable: true }, onEvent);
        onReady();
      };
      const handle = koffi.node.poll(fd, { readable: true }, onEvent);
      return handle;
    },
    libuv() {
      const loop = libc.func('void *uv_default_loop()')() as bigint;
      return {
        loop,
        epollFd: libc.func('int uv_backend_fd(void *)')(loop) as number,
        updateTime: libc.func('void uv_update_time(void *)'),
        timeout: libc.func('int uv_backend_timeout(void *)'),
      };
    },
  };
}

/** Returns the result of a call, or throws its error the way Node would. */
export function check(libc: Libc, call: string, result: number): number {
  if (result >= 0) return result;
  const code = libc.errorCode();
  throw Object.assign(new Error(`${call} ${code}`), { code, syscall: call });
}
