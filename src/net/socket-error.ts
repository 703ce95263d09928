/** What the kernel's errors on a UDP socket mean. */

/** What an error says is at fault: one datagram, the peer or the path to it, this host's routes, or its resources. */
export type ErrorScope = 'datagram' | 'peer' | 'route' | 'resources';

const ERRORS: Record<string, readonly [ErrorScope, string]> = {
  EMSGSIZE: ['datagram', 'a datagram is too large for the path'],
  EAGAIN: ['datagram', "this host's send buffer is full"],
  ENOBUFS: ['datagram', "this host's network buffers are full"],
  ECONNREFUSED: ['peer', 'its UDP port is closed or unreachable'],
  EHOSTUNREACH: ['peer', 'there is no route to it, or a firewall rejects it'],
  EACCES: ['peer', 'a firewall or a route prohibits it'],
  EPERM: ['peer', "this host's firewall drops the datagrams, or its conntrack table is full"],
  ENETUNREACH: ['route', 'this host has no route to it'],
  ENETDOWN: ['route', 'the network interface is down'],
  ENODEV: ['route', 'the network interface is gone'],
  EADDRNOTAVAIL: ['route', 'this host lacks the address to send from'],
  EAFNOSUPPORT: ['route', 'IPv6 is turned off on this host'],
  EINVAL: ['route', "the address to send from, or a link-local address's interface, does not fit the route"],
  EMFILE: ['resources', 'the limit on open files is reached (ulimit -n)'],
  ENFILE: ['resources', "the system's limit on open files is reached"],
  EADDRINUSE: ['resources', 'this host has no free port'],
  ENOMEM: ['resources', 'the kernel is out of memory'],
};

export function scopeOfSocketError(code: string): ErrorScope {
  return ERRORS[code]?.[0] ?? 'peer';
}

export function explainSocketError(code: string): string {
  return `${ERRORS[code]?.[1] ?? 'the kernel reports an error'} (${code})`;
}
