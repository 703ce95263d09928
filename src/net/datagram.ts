/** The contract that both UDP paths fulfil. */
import type { Endpoint } from './endpoint.js';

/** No method is called from within a call to the socket. Bytes are lent: they are valid until the method returns. */
export interface ListenerEvents {
  onDatagram(bytes: Uint8Array, from: Endpoint, to: Endpoint, fragmented: boolean): void;
  /** Only counts and logs, so it may be called from within `send`. `code` is the kernel's error, such as EPERM. */
  onSendFailed(code: string): void;
  /** The kernel dropped datagrams because we did not read them in time. Only `checkOverflow` calls it. */
  onOverflow(count: number): void;
}

export interface ConnectionEvents {
  onDatagram(bytes: Uint8Array, fragmented: boolean): void;
  /** The kernel refused a datagram, or an ICMP error came back. It does not tell which datagram that concerns. */
  onError(code: string): void;
}

/** What a UDP path needs from the process that it serves. */
export interface IoHost {
  /** Runs before each event, or each batch of them. */
  onWake(): void;
  /** An event's method threw. The other datagrams are still delivered. */
  onBug(error: unknown): void;
}

/** Both kinds of socket copy what they are given to send. */
export interface ListeningSocket {
  readonly address: Endpoint;
  /** `from` is the `to` of the datagram that this one answers. */
  send(bytes: Uint8Array, to: Endpoint, from: Endpoint): void;
  /** Leaves new datagrams to the other sockets on this port. Those that have arrived are still delivered. */
  handOver?(): void;
  /** Asks the kernel what it has dropped since the last call. */
  checkOverflow?(): void;
  /** Stops receiving. Sending goes on. */
  pause(): void;
  close(): Promise<void>;
}

export interface ConnectedSocket {
  send(bytes: Uint8Array): void;
  close(): void;
}

export interface ListenOptions {
  /** An IPv6 wildcard takes IPv4 too. */
  readonly dualStack: boolean;
  /** Other workers listen on the same address. */
  readonly shared: boolean;
  /** A proxy that replaces this one may listen on it too. */
  readonly reusePort?: boolean;
}

export interface DatagramIo {
  readonly name: 'batch' | 'portable';
  /** Rejects with a system error, such as EADDRINUSE. */
  listen(address: Endpoint, options: ListenOptions, events: ListenerEvents): Promise<ListeningSocket>;
  /** Opens a socket on a port that the kernel picks at random. A system error is thrown, or goes to `onError`. */
  connect(address: Endpoint, events: ConnectionEvents, source?: Endpoint): ConnectedSocket;
}

/** Large enough for a burst of some thousand queries. The kernel may grant less. */
export const LISTENER_BUFFER_SIZE = 4 * 1024 * 1024;
export const CONNECTED_BUFFER_SIZE = 1024 * 1024;

/** The code for a datagram that found no room in the kernel's send buffer, nor in our queue before it. */
export const NO_ROOM = 'EAGAIN';
