/** While the batch path waits in the place of Node's event loop, all else in the process must still get its turn. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { inflateSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EventLoop, claimEventLoop } from '../../src/net/batch/event-loop.js';
import { loadLibc } from '../../src/net/batch/libc.js';
import { TimerFd } from '../../src/net/batch/timer-fd.js';
import { chooseIo } from '../../src/net/choose-io.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { bytes } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { UDP_PATHS } from '../support/proxy.js';
import { STRICT_HOST, connectTo, echoOn, numbered } from './sockets.js';

/** Bounces a datagram between two sockets without end, and calls `onReturn` each time that it is back. */
async function bounce(onReturn: (count: number, io) => void) {
  claimEventLoop();
  const { io } = await chooseIo('batch', STRICT_HOST);
  let count = 0;
  const socket = io.connect((await echoOn(io, '127.0.0.1')).socket.address, {
    onError: () => undefined,
    onDatagram(datagram) {
      onReturn(++count, io);
      socket.send(datagram);
    },
  });
  onTestFinished(() => socket.close());
  socket.send(bytes('again'));
}

function spyOnTimer() {
  const spy = vi.spyOn(TimerFd.prototype, 'expireWithin');
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe.runIf(UDP_PATHS.length > 1)('waiting in place', () => {
  test('happens only once the loop is claimed', async () => {
    const libc = await loadLibc();
    expect(EventLoop.open(libc)).toBeUndefined();
    claimEventLoop();
    expect(EventLoop.open(libc)).toBeDefined();
  });

  test('takes one descriptor, however often a start is tried', async () => {
    claimEventLoop();
    expect(EventLoop.open(await loadLibc())).toBe(EventLoop.open(await loadLibc()));
  });

  test('spares the immediate for each datagram', async () => {
    const immediates = vi.spyOn(globalThis, 'setImmediate');
    onTestFinished(() => immediates.mockRestore());
    await new Promise((done) => void bounce((count) => count === 1000 && done(count)));
    expect(immediates.mock.calls.length).toBeLessThan(500);
  });

  test('runs ticks and promises before the next datagram', async () => {
    const order = [];
    await bounce((count) => {
      if (count < 10 || count > 11) return;
      order.push(count);
      process.nextTick(() => order.push('tick'));
      void Promise.resolve().then(() => order.push('promise'));
    });
    await expect.poll(() => order).toEqual([10, 'tick', 'promise', 11, 'tick', 'promise']);
  });

  test('runs no tick in the middle of a handler, though native code calls back within it', async () => {
    const order = [];
    await bounce((count) => {
      if (count !== 10) return;
      process.nextTick(() => order.push('tick'));
      // zlib reports the error by a callback, as a write on a broken TLS socket does.
      expect(() => inflateSync('not deflated')).toThrow();
      order.push('handled');
    });
    await expect.poll(() => order.length).toBe(2);
    expect(order).toEqual(['handled', 'tick']);
  });

  const others = {
    'an immediate': () => nextTurn(),
    'the thread pool': () => stat('.'),
    'a signal': () => Promise.all([once(process, 'SIGWINCH'), process.kill(process.pid, 'SIGWINCH')]),
    async "a new socket of Node's"() {
      const socket = createSocket('udp4');
      await once(socket.bind(0, '127.0.0.1'), 'listening');
      socket.send('x', socket.address().port, '127.0.0.1');
      await once(socket, 'message');
      socket.close();
    },
  };

  // The timer is not set, so no limit on the time of a stay can be what ends it.
  test.each(Object.keys(others))('gives way to %s', async (name) => {
    await delay(300); // An earlier test may have left it set.
    const expireWithin = spyOnTimer().mockImplementation(() => undefined);
    const done = new Promise((resolve) => {
      const finish = () => resolve(void expireWithin.mockRestore());
      void bounce((count) => count === 10 && others[name]().then(finish));
    });
    await expect(done).resolves.toBeUndefined();
  });

  test('gives way to a timer', async () => {
    const done = new Promise((resolve) => void bounce((count) => count === 10 && resolve(delay(5, 'fired'))));
    expect(await done).toBe('fired');
  });

  test('gives way to a timer though no datagram comes any more', async () => {
    claimEventLoop();
    const { io } = await chooseIo('batch', STRICT_HOST);
    const client = connectTo(io, (await echoOn(io, '127.0.0.1')).socket.address);
    client.socket.send(bytes('once'));
    await delay(20);
    await expect.poll(() => client.received.length).toBe(1);
  });

  test("sets its timer for libuv's timeout at the start of each stay, and when that changes", async () => {
    let timeout;
    const libuv = { timeout: () => timeout, updateTime: () => undefined };
    const libc = { ...(await loadLibc()), epollWait: () => 1 };
    const loop = new EventLoop(libc, libuv, () => undefined);
    const expireWithin = spyOnTimer();
    for (const stay of [[100, 100, 5], [5], [-1], [9000, 0]]) {
      loop.enter();
      for (timeout of stay) expect(loop.wait()).toBe(Math.sign(Math.abs(timeout)));
    }
    expect(expireWithin.mock.calls.flat()).toEqual([100, 5, 5, 250, 250]);
  });

  test('does not set its timer for each datagram', async () => {
    const expireWithin = spyOnTimer();
    await new Promise((done) => void bounce((count) => count === 1000 && done(count)));
    expect(expireWithin.mock.calls.length).toBeLessThan(500);
  });

  test('goes on reading sockets that it stopped watching for a large batch', async () => {
    claimEventLoop();
    const { io } = await chooseIo('batch', STRICT_HOST);
    const unwatch = vi.spyOn(EventLoop.prototype, 'unwatch');
    onTestFinished(() => unwatch.mockRestore());
    const client = connectTo(io, (await echoOn(io, '127.0.0.1')).socket.address);
    for (const round of [1, 2, 3]) {
      for (const datagram of numbered(50)) client.socket.send(datagram);
      await expect.poll(() => client.received.length).toBe(50 * round);
    }
    expect(unwatch).toHaveReturnedWith(true);
  });

  test('serves a socket that is opened meanwhile, errors included', async () => {
    const closed = Endpoint.parse('127.0.0.1', await freePort());
    let client;
    await bounce((count, io) => count === 10 && (client = connectTo(io, closed)).socket.send(bytes('x')));
    await expect.poll(() => client?.errors).toEqual(['ECONNREFUSED']);
  });
});
