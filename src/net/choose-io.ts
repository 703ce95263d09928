import { RunError, messageOf } from '../errors.js';
import { BatchIo } from './batch/io.js';
import { loadLibc } from './batch/libc.js';
import type { DatagramIo, IoHost } from './datagram.js';
import { Endpoint } from './endpoint.js';
import { PortableIo } from './portable.js';

const SELF_TEST_MS = 3000;

export interface ChosenIo {
  readonly io: DatagramIo;
  /** Why `auto` did not take the batch path. */
  readonly obstacle?: string;
}

export async function chooseIo(wanted: 'auto' | 'batch' | 'portable', host: IoHost): Promise<ChosenIo> {
  if (wanted === 'portable') return { io: new PortableIo(host) };
  try {
    const io = new BatchIo(await loadLibc(), host);
    await selfTest(io);
    io.reactor.waitInPlace();
    return { io };
  } catch (error) {
    const obstacle = messageOf(error);
    if (wanted === 'batch')
      throw new RunError(`the batch UDP path is not available: ${obstacle}. Set udpIo to auto or portable`);
    return { io: new PortableIo(host), obstacle };
  }
}

/** Echoes two datagrams over loopback. koffi's polling is undocumented, and a sandbox may lack the system calls. */
async function selfTest(io: DatagramIo): Promise<void> {
  const ignore = (): void => undefined;
  const server = await io.listen(
    Endpoint.parse('127.0.0.1', 0),
    { dualStack: false, shared: false },
    { onDatagram: (bytes, from, to) => server.send(bytes, from, to), onSendFailed: ignore, onOverflow: ignore },
  );
  const cleanUp: (() => unknown)[] = [() => server.close()];
  try {
    await new Promise<void>((resolve, reject) => {
      const fail = (): void => reject(new Error('its self-test on loopback failed'));
      const timer = setTimeout(() => setImmediate(() => setImmediate(fail)), SELF_TEST_MS);
      cleanUp.push(() => clearTimeout(timer));
      const expected = [Buffer.from('edns'), Buffer.alloc(2000, 'proxy')];
      const client = io.connect(server.address, {
        onError: fail,
        onDatagram(bytes) {
          if (!expected.shift()?.equals(bytes)) fail();
          if (expected.length === 0) resolve();
        },
      });
      cleanUp.push(() => client.close());
      for (const datagram of expected) client.send(datagram);
    });
  } finally {
    for (const step of cleanUp) step();
  }
}
