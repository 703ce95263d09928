import { RunError, codeOf, messageOf } from '../errors.js';

/** Says what to do about an address that cannot be bound. `key` is the setting, and the flag, that chose it. */
export function bindError(error: unknown, what: string, key: 'listen' | 'admin'): RunError {
  const advice: Record<string, string> = {
    EADDRINUSE: `the port is in use. Stop the program that has it (see "ss -lntup"), or choose another with --${key}`,
    EACCES: `a port below 1024 needs root, or CAP_NET_BIND_SERVICE in effect: AmbientCapabilities in a unit, or the added capability and the image's own entry point in a container. Or choose a higher port with --${key}`,
    EADDRNOTAVAIL: `this machine has no such address now. Give --${key} one that it has, or 0.0.0.0. If it comes late, add --wait`,
    EAFNOSUPPORT: `IPv6 is turned off on this machine. Give --${key} an IPv4 address`,
  };
  if (/\[fe80:/i.test(what)) {
    advice.EINVAL =
      advice.ENODEV = `a link-local address needs an interface that is there now, as in fe80::1%eth0. If it comes late, add --wait`;
  }
  return new RunError(`cannot listen on ${what}: ${advice[codeOf(error) ?? ''] ?? messageOf(error)}`);
}
