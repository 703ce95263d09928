/** UDP through `recvmmsg` and `sendmmsg`. This file opens the sockets. */
import {
  CONNECTED_BUFFER_SIZE,
  LISTENER_BUFFER_SIZE,
  type ConnectedSocket,
  type ConnectionEvents,
  type DatagramIo,
  type IoHost,
  type ListenOptions,
  type ListenerEvents,
  type ListeningSocket,
} from '../datagram.js';
import { Endpoint } from '../endpoint.js';
import * as C from './libc.js';
import { Reactor } from './reactor.js';
import { SOCKADDR_IN6_SIZE, readSockaddr, writeSockaddr } from './sockaddr.js';
import { BatchConnection, BatchListener } from './socket.js';

export class BatchIo implements DatagramIo {
  readonly name = 'batch';
  readonly reactor: Reactor;
  private readonly sockaddr = new Uint8Array(new ArrayBuffer(SOCKADDR_IN6_SIZE));
  private readonly sockaddrView = new DataView(this.sockaddr.buffer);
  private readonly integer = new Int32Array(new ArrayBuffer(4));

  constructor(
    private readonly libc: C.Libc,
    host: IoHost,
  ) {
    this.reactor = new Reactor(libc, host);
  }

  listen(address: Endpoint, options: ListenOptions, events: ListenerEvents): Promise<ListeningSocket> {
    const { dualStack, shared, reusePort } = options;
    const { libc } = this;
    const bind = (fd: number): ListeningSocket => {
      if (shared || reusePort) this.require(fd, C.SOL_SOCKET, C.SO_REUSEPORT, 1);
      if (!address.isIpv4) this.require(fd, C.SOL_IPV6, C.IPV6_V6ONLY, Number(!dualStack));
      if (address.isWildcard && address.isIpv4) this.require(fd, C.SOL_IP, C.IP_PKTINFO, 1);
      if (address.isWildcard && !address.isIpv4) this.require(fd, C.SOL_IPV6, C.IPV6_RECVPKTINFO, 1);
      if (dualStack) this.tuneIpv4(fd);
      this.askForBuffer(fd, C.SO_RCVBUFFORCE, C.SO_RCVBUF, LISTENER_BUFFER_SIZE);
      this.askForBuffer(fd, C.SO_SNDBUFFORCE, C.SO_SNDBUF, LISTENER_BUFFER_SIZE);
      C.check(libc, 'bind', libc.bind(fd, this.sockaddr, this.encode(address)));
      this.integer[0] = SOCKADDR_IN6_SIZE;
      C.check(libc, 'getsockname', libc.getsockname(fd, this.sockaddr, this.integer));
      const bound = readSockaddr(this.sockaddrView, 0);
      // Connected to itself, a socket is passed over for datagrams from others, but can still send to anyone.
      const handOver = (): void => void libc.connect(fd, this.sockaddr, this.encode(bound.reachable()));
      return new BatchListener(this.reactor, fd, bound, events, handOver);
    };
    return new Promise((resolve) => resolve(this.open(address, bind)));
  }

  connect(address: Endpoint, events: ConnectionEvents, source?: Endpoint): ConnectedSocket {
    return this.open(address, (fd) => {
      this.ask(fd, C.SOL_SOCKET, C.SO_RCVBUF, CONNECTED_BUFFER_SIZE);
      if (source) C.check(this.libc, 'bind', this.libc.bind(fd, this.sockaddr, this.encode(source)));
      C.check(this.libc, 'connect', this.libc.connect(fd, this.sockaddr, this.encode(address)));
      return new BatchConnection(this.reactor, fd, events);
    });
  }

  private open<Socket>(address: Endpoint, finish: (fd: number) => Socket): Socket {
    const { libc } = this;
    const type = C.SOCK_DGRAM | C.SOCK_NONBLOCK | C.SOCK_CLOEXEC;
    const fd = C.check(libc, 'socket', libc.socket(address.isIpv4 ? C.AF_INET : C.AF_INET6, type, 0));
    try {
      if (address.isIpv4) this.tuneIpv4(fd);
      else this.tuneIpv6(fd);
      return finish(fd);
    } catch (error) {
      libc.close(fd);
      throw error;
    }
  }

  // PMTUDISC_OMIT: a forged ICMP message must not make us fragment, since fragments are easy to spoof.
  private tuneIpv4(fd: number): void {
    this.ask(fd, C.SOL_IP, C.IP_MTU_DISCOVER, C.PMTUDISC_OMIT);
    this.ask(fd, C.SOL_IP, C.IP_RECVFRAGSIZE, 1);
  }

  private tuneIpv6(fd: number): void {
    this.ask(fd, C.SOL_IPV6, C.IPV6_MTU_DISCOVER, C.PMTUDISC_OMIT);
    this.ask(fd, C.SOL_IPV6, C.IPV6_RECVFRAGSIZE, 1);
  }

  /** Only a privileged process may exceed net.core.rmem_max and wmem_max. */
  private askForBuffer(fd: number, forced: number, capped: number, size: number): void {
    if (this.ask(fd, C.SOL_SOCKET, forced, size) < 0) this.ask(fd, C.SOL_SOCKET, capped, size);
  }

  /** For an option that we can do without, as under gVisor. */
  private ask(fd: number, level: number, name: number, value: number): number {
    this.integer[0] = value;
    return this.libc.setsockopt(fd, level, name, this.integer, 4);
  }

  private require(fd: number, level: number, name: number, value: number): void {
    C.check(this.libc, 'setsockopt', this.ask(fd, level, name, value));
  }

  private encode({ w0, w1, w2, w3, port, scope, isIpv4 }: Endpoint): number {
    const index = typeof scope === 'string' ? this.libc.interfaceIndex(scope) : scope;
    return writeSockaddr(this.sockaddrView, 0, new Endpoint(w0, w1, w2, w3, port, index), !isIpv4);
  }
}
