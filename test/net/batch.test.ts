/** The batch path on real sockets, with the system calls made to misbehave as loopback never does. */
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { BATCH_SIZE, NAMES } from '../../src/net/batch/batch.js';
import * as C from '../../src/net/batch/libc.js';
import { chooseIo } from '../../src/net/choose-io.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { udpClient } from '../support/client.js';
import { bytes, query, read } from '../support/messages.js';
import { UDP_PATHS, launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { freePort } from '../support/ports.js';
import { STRICT_HOST, connectTo, echoOn, numbered } from './sockets.js';

interface Faults {
  /** An error code, or how many datagrams the kernel takes at most. */
  send?: (fd: number) => string | number | undefined;
  /** Sees the memory that `recvmmsg` has just filled. */
  received?: (memory: Buffer) => void;
  refuseOption?: (level: number, name: number) => boolean;
}

let faults: Faults = {};
beforeEach(() => void (faults = {}));

function withFaults(real: C.Libc): C.Libc {
  const memories = new Map<bigint, ArrayBuffer>();
  let injected: string | undefined;
  return {
    ...real,
    addressOf(memory) {
      memories.set(real.addressOf(memory), memory);
      return real.addressOf(memory);
    },
    setsockopt: (fd, level, name, ...rest) =>
      faults.refuseOption?.(level, name) ? -1 : real.setsockopt(fd, level, name, ...rest),
    sendmmsg(fd, headers, count, flags) {
      const fault = faults.send?.(fd) ?? count;
      if (typeof fault === 'number') return real.sendmmsg(fd, headers, Math.min(count, fault), flags);
      injected = fault;
      return -1;
    },
    recvmmsg(fd, headers, ...rest) {
      const count = real.recvmmsg(fd, headers, ...rest);
      if (count > 0) faults.received?.(Buffer.from(memories.get(headers)!));
      return count;
    },
    errorCode() {
      const code = injected ?? real.errorCode();
      injected = undefined;
      return code;
    },
  };
}

vi.mock('../../src/net/batch/libc.js', async (importOriginal) => {
  const original = await importOriginal<typeof C>();
  return { ...original, loadLibc: async () => withFaults(await original.loadLibc()) };
});

/** What the next calls of `sendmmsg` do. Later ones work. */
function scriptSends(...script: (string | number)[]): void {
  faults.send = () => script.shift();
}

describe.runIf(UDP_PATHS.length > 1)('the batch path', () => {
  async function pair() {
    const { io } = await chooseIo('batch', STRICT_HOST);
    const server = await echoOn(io, '127.0.0.1');
    const { address } = server.socket;
    const client = await udpClient(address);
    const peer = address.withPort(client.socket.address().port);
    const send = (datagrams: Buffer[]) => datagrams.forEach((datagram) => server.socket.send(datagram, peer, address));
    return { io, server, client, send };
  }

  test('sends what one turn gave rise to in one call', async () => {
    const { client, send } = await pair();
    faults.send = vi.fn(() => undefined);
    send(numbered(BATCH_SIZE));
    await client.take(BATCH_SIZE);
    expect(faults.send).toHaveBeenCalledOnce();
  });

  test.each([
    ['takes part of a batch', [1, 7, 3, 30]],
    ['has no room for a while', Array(10).fill('EAGAIN')],
    ['runs out of room in the middle of a batch', [5, 'EAGAIN', 'EAGAIN', 2, 'EAGAIN', 60, 'EAGAIN']],
    ['reports the ICMP error of an earlier datagram', [3, 'ECONNREFUSED', 1, 'EHOSTUNREACH']],
  ])('sends everything once and in order when the kernel %s', async (_, script) => {
    const { server, client, send } = await pair();
    scriptSends(...script);
    send(numbered(150));
    expect(await client.take(150)).toEqual(numbered(150));
    expect(server.failed).toBe(0);
  });

  test.each(['EPERM', 'ENOBUFS', 'ENETUNREACH'])('loses only the datagram that fails with %s', async (code) => {
    const { server, client, send } = await pair();
    scriptSends(4, code, code);
    send(numbered(10));
    expect(await client.take(9)).toEqual(numbered(10).toSpliced(4, 1));
    expect(server.failed).toBe(1);
  });

  test('bounds what waits on a blocked socket, counts the rest, and serves the other sockets', async () => {
    const { io, server, client, send } = await pair();
    let blocked: number | undefined;
    faults.send = (fd) => (fd === (blocked ??= fd) ? 'EAGAIN' : undefined);
    send(numbered(2000));
    expect(server.failed).toBe(2000 - 1024);
    const other = await udpClient((await echoOn(io, '127.0.0.1')).socket.address);
    expect(await other.ask(bytes('served'))).toEqual(bytes('served'));

    // In steps, for a client whose receive buffer the system keeps small.
    let calls = 0;
    faults.send = () => (calls++ % 2 === 0 ? 32 : 'EAGAIN');
    expect(await client.take(1024)).toEqual(numbered(1024));
  });

  test('counts what was still waiting when a socket closes', async () => {
    const { server, send } = await pair();
    faults.send = () => 'EAGAIN';
    send(numbered(100));
    await server.socket.close();
    expect(server.failed).toBe(100);
  });

  test('sends on more sockets in one turn than it has buffers', async () => {
    const { io, server } = await pair();
    const clients = numbered(100).map((datagram) => {
      const client = connectTo(io, server.socket.address);
      client.socket.send(datagram);
      return client;
    });
    await expect.poll(() => clients.flatMap(({ received }) => received)).toEqual(numbered(100));
  });

  test('accounts for every datagram that the kernel dropped', async () => {
    faults.refuseOption = (level, name) => level === C.SOL_SOCKET && [C.SO_RCVBUF, C.SO_RCVBUFFORCE].includes(name);
    const { io, server } = await pair();
    const { socket } = connectTo(io, server.socket.address);
    for (let i = 0; i < 300; i++) socket.send(Buffer.alloc(60_000));
    await expect
      .poll(() => {
        server.socket.checkOverflow!();
        return server.seen.length + server.overflow;
      })
      .toBe(300);
    expect(server.overflow).toBeGreaterThan(0);
  });

  test('has those drops in the next scrape', async () => {
    faults.refuseOption = (level, name) => level === C.SOL_SOCKET && [C.SO_RCVBUF, C.SO_RCVBUFFORCE].includes(name);
    const proxy = await launch(await startUpstream(), { udpIo: 'batch' });
    const { io } = await pair();
    const { socket } = connectTo(io, Endpoint.parse('127.0.0.1', proxy.at('udp').port));
    // With QR set, those that get through are dropped too.
    for (let i = 0; i < 300; i++) socket.send(Buffer.alloc(60_000, 0xff));
    await expect.poll(() => proxy.metric('dropped_total')).toBe(300);
    expect(await proxy.metric('dropped_total', { reason: 'receive_queue' })).toBeGreaterThan(0);
  });

  test('lets workers share a port', async () => {
    const { io } = await pair();
    const port = await freePort();
    await echoOn(io, '127.0.0.1', { port, shared: true });
    expect((await echoOn(io, '127.0.0.1', { port, shared: true })).socket.address.port).toBe(port);
  });

  test('drops a query from port 0, and answers the rest of its batch', async () => {
    const upstream = await startUpstream();
    const proxy = await launch(upstream, { udpIo: 'batch' });
    const client = await udpClient(proxy.at('udp'));
    faults.received = (memory) => {
      memory.writeUInt16BE(0, NAMES + 2);
      faults.received = undefined;
    };
    for (const id of [1, 2, 3]) client.send(query('www.example', { id }));
    expect((await client.take(2)).map((reply) => read(reply).id)).toEqual([2, 3]);
    expect(await proxy.metric('dropped_total', { reason: 'bad_source' })).toBe(1);
    expect(await proxy.metric('queries_total')).toBe(3);
  });

  test('gives way to the portable path when its self-test fails, unless it was demanded', async () => {
    faults.send = () => 'ENETUNREACH';
    expect(await chooseIo('auto', STRICT_HOST)).toMatchObject({
      io: { name: 'portable' },
      obstacle: expect.stringContaining('self-test'),
    });
    await expect(chooseIo('batch', STRICT_HOST)).rejects.toThrow('Set udpIo to auto or portable');
  });
});
