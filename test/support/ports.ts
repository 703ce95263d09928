/**
 * Ports that stay as a test leaves them. A port that the kernel chose may go to any other socket once it is closed, so
 * these come from below the range that it chooses from (32768 and up on Linux, 49152 elsewhere).
 */
import { randomInt } from 'node:crypto';
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6, type Server } from 'node:net';

const FIRST_PORT = 10_000;
const BLOCK_SIZE = 100;
const BLOCKS = 200;

export function udpSocket(host = '127.0.0.1'): UdpSocket {
  const type = isIPv6(host) ? 'udp6' : 'udp4';
  return createSocket({ type, recvBufferSize: 8 * 2 ** 20 }).on('error', () => undefined);
}

/** Binds one port for UDP and TCP. It stays reserved after they close. */
export async function bindBoth(host: string, wanted = 0): Promise<{ udp: UdpSocket; tcp: Server; port: number }> {
  const port = wanted || (await freePort(host));
  const tcp = createServer({ noDelay: true });
  const udp = udpSocket(host);
  try {
    await once(tcp.listen(port, host), 'listening');
    await once(udp.bind(port, host), 'listening');
    return { udp, tcp, port };
  } catch (error) {
    tcp.close();
    udp.close();
    throw error;
  }
}

function unlessInUse(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
}

/**
 * A process owns a block of ports while it listens on the block's first port. The kernel grants that to one process
 * of any checkout at a time, and takes it back however the process ends.
 */
async function* reservedPorts(): AsyncGenerator<number, never> {
  const start = randomInt(BLOCKS);
  for (let i = 0; i < BLOCKS; i++) {
    const first = FIRST_PORT + ((start + i) % BLOCKS) * BLOCK_SIZE;
    const lock = createServer((socket) => socket.destroy()).unref();
    if (!(await once(lock.listen(first, '127.0.0.1'), 'listening').catch(unlessInUse))) continue;
    for (let port = first + 1; port < first + BLOCK_SIZE; port++) yield port;
  }
  throw new Error('every block of test ports is taken');
}

const reserved = reservedPorts();

/** A port that is free for UDP and TCP, and that no other test gets while this process lives. Unbound, it is dead. */
export async function freePort(host = '127.0.0.1'): Promise<number> {
  for (;;) {
    // One of the machine's own services may have it.
    const bound = await bindBoth(host, (await reserved.next()).value).catch(unlessInUse);
    if (!bound) continue;
    await Promise.all([once(bound.udp.close(), 'close'), once(bound.tcp.close(), 'close')]);
    return bound.port;
  }
}

export function freePorts(count: number, host: string): Promise<number[]> {
  return Promise.all(Array.from({ length: count }, () => freePort(host)));
}
