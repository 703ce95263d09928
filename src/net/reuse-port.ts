/** TCP listeners with SO_REUSEPORT, which Node itself offers only from 22.12. */
import * as C from './batch/libc.js';
import { SOCKADDR_IN6_SIZE, writeSockaddr } from './batch/sockaddr.js';
import { Endpoint } from './endpoint.js';

const SOCK_STREAM = 1;
const SO_REUSEADDR = 2;

/** A bound socket for `server.listen`. Another process of the same user may bind the same address. */
export async function bindReusable(address: Endpoint, dualStack: boolean): Promise<{ fd: number }> {
  const libc = await C.loadLibc();
  const family = address.isIpv4 ? C.AF_INET : C.AF_INET6;
  const fd = C.check(libc, 'socket', libc.socket(family, SOCK_STREAM | C.SOCK_NONBLOCK | C.SOCK_CLOEXEC, 0));
  const set = (level: number, name: number, on: boolean): number =>
    C.check(libc, 'setsockopt', libc.setsockopt(fd, level, name, Int32Array.of(Number(on)), 4));
  try {
    set(C.SOL_SOCKET, SO_REUSEADDR, true);
    set(C.SOL_SOCKET, C.SO_REUSEPORT, true);
    if (!address.isIpv4) set(C.SOL_IPV6, C.IPV6_V6ONLY, !dualStack);
    const { w0, w1, w2, w3, port, scope } = address;
    const indexed = new Endpoint(w0, w1, w2, w3, port, typeof scope === 'string' ? libc.interfaceIndex(scope) : scope);
    const sockaddr = new Uint8Array(new ArrayBuffer(SOCKADDR_IN6_SIZE));
    const size = writeSockaddr(new DataView(sockaddr.buffer), 0, indexed, !address.isIpv4);
    C.check(libc, 'bind', libc.bind(fd, sockaddr, size));
    return { fd };
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}
