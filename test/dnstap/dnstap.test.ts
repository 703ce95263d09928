import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, realpathSync, renameSync, symlinkSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { PbfReader } from 'pbf';
import { expect, test } from 'vitest';
import { freeAddress, serve } from '../runtime/fixture.js';
import { tcpClient } from '../support/client.js';
import { bytes, filler, query, reply, u32 } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { launch, type Proxy } from '../support/proxy.js';
import { scratch } from '../support/scratch.js';
import { onTestFinished } from '../support/test-end.js';
import { startUpstream } from '../support/upstream.js';

const NAMES: Record<number, string> = { 2: 'START', 3: 'STOP', 4: 'READY', 5: 'CQ', 6: 'CR', 7: 'FQ', 8: 'FR' };
const ONE_QUERY = ['CQ', 'FQ', 'FR', 'CR'];
const ACCEPT = bytes(u32(0), u32(34), u32(1), u32(1), u32(22), 'protobuf:dnstap.Dnstap');

interface Frame {
  kind?: string;
  protocol?: number;
  message?: Buffer;
}

function framesIn(stream: Buffer): Frame[] {
  const readMessage = (field: number, frame: Frame, reader: PbfReader) => {
    if (field === 1) frame.kind = NAMES[reader.readVarint()];
    if (field === 3) frame.protocol = reader.readVarint();
    if (field === 10 || field === 14) frame.message = Buffer.from(reader.readBytes());
  };
  const frames: Frame[] = [];
  for (let at = 0; at + 8 <= stream.length;) {
    const isControl = stream.readUInt32BE(at) === 0;
    const start = at + (isControl ? 8 : 4);
    at = start + stream.readUInt32BE(start - 4);
    if (at > stream.length) break;
    const frame: Frame = {};
    if (isControl) frame.kind = NAMES[stream.readUInt32BE(start)];
    else {
      const reader = new PbfReader(stream.subarray(start, at));
      reader.readFields((field) => void (field === 14 && reader.readMessage(readMessage, frame)), frame);
    }
    frames.push(frame);
  }
  return frames;
}

const kindsIn = (stream: Buffer) => framesIn(stream).map(({ kind }) => kind);
const kindsInFile = (path: string) => (existsSync(path) ? kindsIn(readFileSync(path)) : []);
const logged = (proxy: Proxy, text: string) => expect.poll(() => JSON.stringify(proxy.logs)).toContain(text);

/** Keeps what each connection sent. */
async function startCollector(port: number, greet: (socket: Socket) => unknown = (socket) => socket.write(ACCEPT)) {
  const connections: { socket: Socket; received: Buffer }[] = [];
  const server = createServer((socket) => {
    const connection = { socket, received: Buffer.alloc(0) };
    connections.push(connection);
    socket.on('data', (chunk) => (connection.received = Buffer.concat([connection.received, chunk])));
    greet(socket.on('error', () => undefined));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const { socket } of connections) socket.destroy();
  });
  return connections;
}

test.each([
  ['dns', 1],
  ['tls', 3],
  ['https', 4],
] as const)('a file gets each message as it crossed the wire, with a %s upstream', async (kind, protocol) => {
  const output = join(scratch(), 'tap');
  const upstream = await startUpstream(undefined, { kind });
  const proxy = await launch(upstream, { dnstap: { output } });
  const received = await proxy.ask(query());
  await proxy.instance.stop(false);
  const frames = framesIn(readFileSync(output));
  const sent = upstream.seen[0]!.bytes;
  expect(frames.slice(0, 3)).toEqual([
    { kind: 'START' },
    { kind: 'CQ', protocol: 1, message: query() },
    { kind: 'FQ', protocol, message: sent },
  ]);
  expect(['FR', 'CR', 'STOP'].map((wanted) => frames.find((frame) => frame.kind === wanted))).toEqual([
    {
      kind: 'FR',
      protocol,
      message: expect.toSatisfy((message: Buffer) => message.subarray(2).equals(received.subarray(2))),
    },
    { kind: 'CR', protocol: 1, message: received },
    { kind: 'STOP' },
  ]);
});

test('a reload keeps the stream, and follows a file that was moved, a new path and no path', async () => {
  const folder = scratch({ tap: 'of an earlier run' });
  const [output, moved, other] = ['tap', 'moved', 'other'].map((name) => join(folder, name)) as [
    string,
    string,
    string,
  ];
  const proxy = await launch(await startUpstream(), { dnstap: { output } });
  const askAndCount = async (path: string, responses: number) => {
    await proxy.ask(query(), 'tcp');
    await expect.poll(() => kindsInFile(path).filter((kind) => kind === 'CR')).toHaveLength(responses);
  };
  await askAndCount(output, 1);
  expect(readFileSync(`${output}.1`, 'utf8')).toBe('of an earlier run');
  await proxy.reload();
  await askAndCount(output, 2);
  renameSync(output, moved);
  await proxy.reload();
  await askAndCount(output, 1);
  await proxy.reload({ dnstap: { output: other } });
  await askAndCount(other, 1);
  await proxy.reload({ dnstap: {} });
  await proxy.ask(query());
  expect([moved, output, other].map(kindsInFile)).toEqual([
    ['START', ...ONE_QUERY, ...ONE_QUERY, 'STOP'],
    ['START', ...ONE_QUERY, 'STOP'],
    ['START', ...ONE_QUERY, 'STOP'],
  ]);
  await proxy.reload({ dnstap: { output: join(folder, 'again') } });
  await askAndCount(join(folder, 'again'), 1);
});

test('workers share one file, which is whole after SIGTERM', async () => {
  const output = join(scratch(), 'tap');
  const upstreams = [(await startUpstream()).url];
  const proxy = await serve({ upstreams, workers: 2, listen: await freeAddress(), dnstap: { output } });
  await Promise.all(Array.from({ length: 30 }, () => proxy.ask(query(), 'tcp')));
  proxy.child.kill('SIGINT');
  expect(await proxy.exited).toBe(0);
  const kinds = kindsInFile(output);
  expect([kinds[0], kinds.filter((kind) => kind === 'CR').length, kinds.at(-1)]).toEqual(['START', 30, 'STOP']);
});

test('a file that cannot be opened is told of, and tried again', async () => {
  const folder = join(scratch(), 'late');
  const proxy = await launch(await startUpstream(), { dnstap: { output: join(folder, 'tap') } });
  await logged(proxy, '(dnstap.output): ENOENT');
  mkdirSync(folder);
  await logged(proxy, 'writing dnstap');
});

test.runIf(process.platform === 'linux')('after a write error the file goes on from its last whole frame', async () => {
  const output = join(scratch({ tap: 'of an earlier run' }), 'tap');
  const proxy = await serve({ upstreams: (await startUpstream()).url, dnstap: { output } });
  const limitFiles = (size: number | string) =>
    execFileSync('prlimit', [`--pid=${proxy.child.pid}`, `--fsize=${size}:`]);
  await proxy.ask(query(), 'tcp');
  await expect.poll(() => kindsInFile(output)).toEqual(['START', ...ONE_QUERY]);
  const before = readFileSync(output);

  limitFiles(before.length + 10);
  await proxy.ask(query(), 'tcp');
  await proxy.waitFor(/EFBIG/);
  limitFiles('unlimited');
  await expect.poll(async () => (await proxy.ask(query(), 'tcp'), proxy.stdout)).toMatch(/EFBIG[^]*writing dnstap/);
  proxy.child.kill('SIGINT');
  await proxy.exited;

  expect(readFileSync(`${output}.1`, 'utf8')).toBe('of an earlier run');
  expect(readFileSync(output).subarray(0, before.length)).toEqual(before);
  expect(kindsInFile(output).join(' ')).toMatch(/^START( [CF][QR]){5,} STOP$/);
});

test('an earlier file behind a symbolic link is set aside too, and the link stays', async () => {
  const directory = scratch({ 'disk/tap': 'of an earlier run' });
  const [output, target] = [join(directory, 'tap'), join(directory, 'disk/tap')];
  symlinkSync(target, output);
  const proxy = await launch(await startUpstream(), { dnstap: { output } });
  await proxy.ask(query(), 'tcp');
  await expect.poll(() => kindsIn(readFileSync(target))).toEqual(['START', ...ONE_QUERY]);
  expect(readFileSync(`${target}.1`, 'utf8')).toBe('of an earlier run');
});

test('an earlier file that cannot be set aside is told of, and not emptied', async () => {
  const output = join(scratch({ tap: 'of an earlier run', 'tap.1/in-the-way': '' }), 'tap');
  const proxy = await launch(await startUpstream(), { dnstap: { output } });
  await logged(proxy, `cannot rename the earlier capture to ${realpathSync(output)}.1`);
  expect(readFileSync(output, 'utf8')).toBe('of an earlier run');
  renameSync(`${output}.1`, `${output}.2`);
  await logged(proxy, 'writing dnstap');
});

test('an absent collector costs counted messages, and one that comes or comes back gets a new stream', async () => {
  const port = await freePort();
  const proxy = await launch(await startUpstream(), { dnstap: { output: `tcp://127.0.0.1:${port}` } });
  await proxy.ask(query(), 'tcp');
  await expect.poll(() => proxy.metric('dnstap_messages_dropped_total')).toBe(4);

  const connections = await startCollector(port);
  for (const i of [0, 1]) {
    await expect.poll(() => kindsIn(connections[i]!.received)).toEqual(['READY', 'START']);
    await proxy.ask(query(), 'tcp');
    await expect.poll(() => kindsIn(connections[i]!.received)).toEqual(['READY', 'START', ...ONE_QUERY]);
    if (i === 0) connections[0]!.socket.destroy();
  }
  expect(await proxy.metric('dnstap_messages_written_total')).toBe(8);
  await proxy.instance.stop(false);
  await expect.poll(() => kindsIn(connections[1]!.received).at(-1)).toBe('STOP');
});

test('a peer that is no collector gets no message', async () => {
  const port = await freePort();
  const connections = await startCollector(port, (socket) => socket.write('HTTP/1.1 400 Bad Request\r\n\r\n'));
  const proxy = await launch(await startUpstream(), { dnstap: { output: `tcp://127.0.0.1:${port}` } });
  await proxy.ask(query(), 'tcp');
  await expect.poll(() => proxy.metric('dnstap_messages_dropped_total')).toBe(4);
  await logged(proxy, 'not a dnstap collector');
  expect(connections.flatMap(({ received }) => kindsIn(received)).filter((kind) => kind !== 'READY')).toEqual([]);
});

test(
  'a collector that stops reading costs no query and no stop, and every message is accounted for',
  { timeout: 120_000 },
  async () => {
    const port = await freePort();
    await startCollector(port, (socket) => socket.pause().write(ACCEPT));
    const upstream = await startUpstream((asked) => reply(asked, { answers: [filler(60_000)] }));
    const proxy = await launch(upstream, { dnstap: { output: `tcp://127.0.0.1:${port}` } });
    await logged(proxy, 'writing dnstap');
    const client = await tcpClient(proxy.at('tcp'));
    for (let i = 0; i < 250; i++) expect((await client.ask(query())).length).toBeGreaterThan(60_000);
    const counts = () =>
      Promise.all(['written', 'dropped'].map((each) => proxy.metric(`dnstap_messages_${each}_total`)));
    expect((await counts())[1]).toBeGreaterThan(0);
    await proxy.instance.stop(false);
    await expect.poll(async () => (await counts()).reduce((a, b) => a + b)).toBe(4 * 250);
  },
);
