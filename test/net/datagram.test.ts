/** One contract, and both UDP paths against it. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { chooseIo } from '../../src/net/choose-io.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { udpClient } from '../support/client.js';
import { bytes, u16 } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { UDP_PATHS } from '../support/proxy.js';
import { connectTo, echoOn, numbered } from './sockets.js';

const patterned = (size: number) => Buffer.alloc(size, `pattern of ${size}`);

describe.each(UDP_PATHS)('the %s path', async (path) => {
  const [onWake, onBug] = [vi.fn(), vi.fn()];
  const { io } = await chooseIo(path, { onWake, onBug });

  test.each([
    ['127.0.0.1', 65_507],
    ['::1', 65_527],
  ])('carries datagrams from empty to the largest on %s', async (host, largest) => {
    const server = await echoOn(io, host);
    const theirs = await udpClient(server.socket.address);
    const ours = connectTo(io, server.socket.address);
    const datagrams = [0, 1, 512, 1233, 9000, largest].map(patterned);
    for (const datagram of datagrams) {
      expect((await theirs.ask(datagram)).equals(datagram)).toBe(true);
      ours.socket.send(datagram);
    }
    await expect.poll(() => ours.received.length).toBe(datagrams.length);
    expect(bytes(...ours.received).equals(bytes(...datagrams))).toBe(true);
  });

  test('tells who sent a datagram and to where, after waking its owner', async () => {
    const server = await echoOn(io, '127.0.0.1');
    const client = await udpClient(server.socket.address, { source: '127.0.0.2' });
    onWake.mockClear();
    await client.ask(bytes('x'));
    expect(server.seen).toEqual([
      { from: `127.0.0.2:${client.socket.address().port}`, to: `${server.socket.address}`, fragmented: false },
    ]);
    expect(onWake).toHaveBeenCalled();
  });

  test('keeps the order of a burst that fills several batches', async () => {
    const client = connectTo(io, (await echoOn(io, '127.0.0.1')).socket.address);
    for (const datagram of numbered(200)) client.socket.send(datagram);
    await expect.poll(() => client.received).toEqual(numbered(200));
  });

  test('copies what it is given to send', async () => {
    const client = connectTo(io, (await echoOn(io, '127.0.0.1')).socket.address);
    const reused = u16(0);
    client.socket.send(reused);
    client.socket.send(reused.fill(1));
    reused.fill(2);
    await expect.poll(() => client.received).toEqual([bytes([0, 0]), bytes([1, 1])]);
  });

  // The clients are connected, so a reply from another address would not reach them.
  const beyondInterfaces = path === 'batch' ? ['127.0.0.9'] : [];
  test.each([
    ['0.0.0.0', false, ['127.0.0.1', ...beyondInterfaces]],
    ['::', false, ['::1']],
    ['::', true, ['::1', '127.0.0.1', ...beyondInterfaces]],
  ])('on %s (dual stack: %s) replies from the address that was asked', async (wildcard, dualStack, hosts) => {
    const server = await echoOn(io, wildcard, { dualStack });
    const { port } = server.socket.address;
    for (const host of hosts) {
      expect(await (await udpClient({ host, port })).ask(bytes(host))).toEqual(bytes(host));
      expect(server.seen.at(-1)!.to).toBe(`${Endpoint.parse(host, port)}`);
    }
  });

  test('leaves IPv4 to others on an IPv6 wildcard that is not dual stack', async () => {
    const ipv4 = await echoOn(io, '127.0.0.1', { port: await freePort() });
    const ipv6 = await echoOn(io, '::', { port: ipv4.socket.address.port });
    await (await udpClient(ipv4.socket.address)).ask(bytes('x'));
    expect([ipv4.seen.length, ipv6.seen.length]).toEqual([1, 0]);
  });

  test('rejects a port that is taken, and frees it on closing', async () => {
    const first = await echoOn(io, '127.0.0.1', { port: await freePort() });
    const { port } = first.socket.address;
    await expect(echoOn(io, '127.0.0.1', { port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await first.socket.close();
    expect((await echoOn(io, '127.0.0.1', { port })).socket.address.port).toBe(port);
  });

  test.each(['127.0.0.1', '::1'])('reports a closed port on %s, never from within send, and recovers', async (host) => {
    const gone = await echoOn(io, host, { port: await freePort(host) });
    const { address } = gone.socket;
    const client = connectTo(io, address);
    client.socket.send(bytes('open'));
    await expect.poll(() => client.received).toEqual([bytes('open')]);
    await gone.socket.close();
    for (const datagram of numbered(70)) client.socket.send(datagram);
    expect(client.errors).toEqual([]);
    await expect.poll(() => client.errors).toContain('ECONNREFUSED');

    await echoOn(io, host, { port: address.port });
    await expect
      .poll(() => {
        client.socket.send(bytes('back'));
        return client.received.at(-1);
      })
      .toEqual(bytes('back'));
  });

  test('names the error for a datagram that the kernel refuses, and sends the next', async () => {
    const client = connectTo(io, (await echoOn(io, '127.0.0.1')).socket.address);
    client.socket.send(Buffer.alloc(65_508));
    client.socket.send(bytes('next'));
    await expect.poll(() => [client.errors, client.received]).toEqual([['EMSGSIZE'], [bytes('next')]]);
  });

  test('sends from the source address', async () => {
    const server = await echoOn(io, '127.0.0.1');
    const client = connectTo(io, server.socket.address, Endpoint.parse('127.0.0.2', 0));
    client.socket.send(bytes('x'));
    await expect.poll(() => client.received).toHaveLength(1);
    expect(server.seen[0]!.from).toMatch(/^127\.0\.0\.2:/);
  });

  test('reports a handler that throws, and delivers the datagrams after it', async () => {
    const fail = () => {
      throw new Error('a bug');
    };
    const events = { onDatagram: fail, onError: fail, onSendFailed: fail, onOverflow: fail };
    const broken = await io.listen(Endpoint.parse('127.0.0.1', 0), { dualStack: false, shared: false }, events);
    const echo = await echoOn(io, '127.0.0.1');
    const sockets = [io.connect(broken.address, events), io.connect(echo.socket.address, events)];
    onTestFinished(() => [broken, ...sockets].forEach((socket) => void socket.close()));
    onBug.mockClear();
    for (const socket of sockets) for (const datagram of numbered(3)) socket.send(datagram);
    sockets[0]!.send(Buffer.alloc(65_508));
    await expect.poll(() => onBug).toHaveBeenCalledTimes(7);
  });

  test('takes nothing from a stranger on a connected socket', async () => {
    const server = await echoOn(io, '127.0.0.1');
    const client = connectTo(io, server.socket.address);
    client.socket.send(bytes('first'));
    await expect.poll(() => client.received.length).toBe(1);
    const stranger = createSocket('udp4');
    onTestFinished(() => void stranger.close());
    await new Promise((sent) => stranger.send('forged', Number(server.seen[0]!.from.split(':')[1]), '127.0.0.1', sent));
    client.socket.send(bytes('second'));
    await expect.poll(() => client.received).toEqual([bytes('first'), bytes('second')]);
  });

  test('counts what cannot be sent, and still sends the datagrams around it', async () => {
    const server = await echoOn(io, '127.0.0.1');
    const client = await udpClient(server.socket.address);
    await client.ask(bytes('hello'));
    server.reply(u16(0));
    server.reply(Buffer.alloc(65_508));
    server.reply(u16(1));
    server.reply(bytes('to port 0'), 0);
    server.reply(u16(2));
    expect(await client.take(3)).toEqual(numbered(3));
    await expect.poll(() => server.failed).toBe(2);
  });

  test('when paused still sends, up to the moment of closing, but takes nothing', async () => {
    const server = await echoOn(io, '127.0.0.1');
    const client = await udpClient(server.socket.address);
    await client.ask(bytes('hello'));
    server.socket.pause();
    client.send(bytes('unheard'));
    server.reply(u16(0));
    await once(client.socket, 'message');
    server.reply(u16(1));
    await server.socket.close();
    expect(await client.take(2)).toEqual(numbered(2));
    expect(server.seen).toHaveLength(1);
  });

  test('delivers nothing more once a socket is closed in the middle of a batch', async () => {
    const { address } = (await echoOn(io, '127.0.0.1')).socket;
    const onDatagram = vi.fn(() => socket.close());
    const socket = io.connect(address, { onDatagram, onError() {} });
    for (const datagram of numbered(5)) socket.send(datagram);
    await expect.poll(() => onDatagram).toHaveBeenCalled();
    await (await udpClient(address)).ask(bytes('later'));
    expect(onDatagram).toHaveBeenCalledOnce();
  });
});
