import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { CONTROL_HEADER, ControlPath } from '../../src/control/protocol.js';
import { FeedQueue, type Batch } from '../../src/control/subscription.js';
import { freeAddress, serve } from '../runtime/fixture.js';
import { closing, dial, tcpClient } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { FLAG, OPTION, RCODE, answer, bytes, filler, option, query, reply, u16 } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';
import { childrenOf } from '../support/usage.js';
import { launchWithAdmin } from './fixture.js';

async function startTail(admin: string, ...args: string[]) {
  const tail = startCommand(['tail', '--admin', admin, ...args]);
  await tail.waitFor(/showing the queries/);
  return tail;
}

const namesIn = (output: string) => output.match(/(?<="name":")[^"]+/g) ?? [];

test.each([
  ['zone=Corp.example', ['a.CORP.example.', 'corp.example.']],
  ['failed=true', ['broken.example.']],
  ['largerThan=400', ['large.example.']],
  ['client=127.0.0.0/8&zone=large.example', ['large.example.']],
  ['client=192.0.2.0/24', []],
])('%s shows %j', async (filter, expected) => {
  const upstream = await startUpstream((asked) => {
    if (asked.includes('broken')) return reply(asked, { flags: RCODE.SERVFAIL });
    return reply(asked, asked.includes('large') ? { answers: [filler(420)] } : { flags: RCODE.NXDOMAIN });
  });
  const proxy = await launchWithAdmin(upstream);
  const outputs = ['', ''];
  for (const [i, parameters] of [filter, 'zone=last.example'].entries()) {
    (await proxy.open(`${ControlPath.tail}?${parameters}`)).on('data', (chunk) => (outputs[i] += chunk));
  }
  for (const name of ['a.CORP', 'corp', 'x\x04corp', 'broken', 'large', 'last'])
    await proxy.ask(query(`${name}.example`));
  await expect.poll(() => outputs.map(namesIn)).toEqual([expected, ['last.example.']]);
});

test('prints a query with its attempts, and ends after --count', async () => {
  const upstream = await startUpstream((asked, { transport }) =>
    transport === 'udp' ? reply(asked, { flags: FLAG.TC, edns: {} }) : answer(asked),
  );
  const proxy = await launchWithAdmin(upstream, { mode: 'forwarder' });
  const tail = await startTail(proxy.admin, '--count', '2');
  for (let i = 0; i < 3; i++) await proxy.ask(query('a\n.example'));
  expect(await tail.exited).toBe(0);
  const lines = tail.stdout.trimEnd().split('\n');
  expect(lines[0]).toMatch(/^[\d:.]{12} 127\.0\.0\.1:\d+ udp a\\010\.example\. A \[no EDNS\]: NOERROR, \d+ bytes in /);
  expect(tail.stdout).toMatch(/^ {4}\d\. \S+ udp \[EDNS .*: NOERROR TC, \d+ bytes$/m);
  expect(tail.stdout).toMatch(/^ {4}\d\. \S+ tcp .* after \w+: NOERROR, \d+ bytes$/m);
  expect(lines.at(-1)).toMatch(/\(cache: hit\)$/);
});

test('tells why a query failed, in plain text', async () => {
  const bogus = option(OPTION.EDE, bytes(u16(6), Buffer.from('no key\u009b2J')));
  const upstream = await startUpstream((asked) => reply(asked, { flags: RCODE.SERVFAIL, edns: { options: [bogus] } }));
  const proxy = await launchWithAdmin(upstream);
  const tail = await startTail(proxy.admin, '--failed', '--count', '1');
  await proxy.ask(query('www.example', { edns: { dnssecOk: true } }));
  expect(await tail.exited).toBe(0);
  expect(tail.stdout).toMatch(/\[EDNS 1232 do\]: SERVFAIL, .*; DNSSEC Bogus: no key\?2J\n$/);
});

test('ends when its own reader has gone, and with an error when the proxy has', async () => {
  const proxy = await launchWithAdmin(await startUpstream());
  const [piped, left] = await Promise.all([startTail(proxy.admin), startTail(proxy.admin)]);
  piped.child.stdout.destroy();
  await proxy.ask(query());
  expect(await piped.exited).toBe(0);
  await proxy.instance.stop(false);
  expect(await left.exited).toBe(1);
  expect(left.stderr).toMatch(/\nedns-proxy: .* closed the connection\n$/);
});

test('a queue holds a megabyte for a reader that is stuck, and counts the rest', async () => {
  const batches: Batch[] = [];
  let resume = () => {};
  const queue = new FeedQueue({
    feed: { kind: 'tail', filter: { failed: false } },
    deliver: (batch) => new Promise((resolve) => (batches.push(batch), (resume = resolve))),
  });
  queue.push('first', 1024);
  await expect.poll(() => batches).toHaveLength(1);
  for (let i = 0; i < 3000; i++) if (queue.admit()) queue.push('line', 1024);
  resume();
  await expect.poll(() => batches[1]).toMatchObject({ items: { length: 1024 }, lost: 3000 - 1024 });
});

test('a reader that stalls costs no query, and is told of every line that it lost', { timeout: 120_000 }, async () => {
  const proxy = await launchWithAdmin(await startUpstream(), { mode: 'forwarder' });
  const response = await proxy.open(ControlPath.tail);
  const client = await tcpClient(proxy.at('tcp'));
  // Each line takes over a kilobyte, so that these overflow the kernel's buffers too.
  const [verbose, total] = [query(`${'\x01'.repeat(60)}.`.repeat(4)), 10_000];
  await client.ask(verbose);
  for (let i = 1; i < total; i++) client.send(verbose);
  await client.take(total - 1);
  let [shown, lost] = [0, 0];
  const lines = createInterface({ input: response }).on('error', () => undefined);
  lines.on('line', (line) => (line.startsWith('{"lost"') ? (lost += JSON.parse(line).lost) : shown++));
  await expect.poll(() => shown + lost, { timeout: 60_000 }).toBe(total);
  expect(lost).toBeGreaterThan(0);
});

test('eight may run, idle connections evict none, and one that leaves makes room', async () => {
  const proxy = await launchWithAdmin(await startUpstream());
  const tails = await Promise.all(Array.from({ length: 8 }, () => proxy.open(ControlPath.tail)));
  for (let i = 0; i < 140; i++) await dial(proxy.instance.adminAddress!);
  expect((await proxy.open(ControlPath.tail)).statusCode).toBe(503);
  tails[0]!.destroy();
  await expect.poll(async () => (await proxy.open(ControlPath.tail)).statusCode).toBe(200);
});

const TAIL_REQUEST = `GET ${ControlPath.tail} HTTP/1.1\r\nhost: localhost\r\n${CONTROL_HEADER}: 1\r\n`;
const METRICS_REQUEST = 'GET /metrics HTTP/1.1\r\nhost: localhost\r\n\r\n';
const LARGE_BODY = `content-length: 400000\r\n\r\n${'a'.repeat(400_000)}`;

test.each([
  ['an unread body', [TAIL_REQUEST + LARGE_BODY]],
  ['further requests', [`${TAIL_REQUEST}\r\n`, METRICS_REQUEST, METRICS_REQUEST, METRICS_REQUEST]],
  ['the body of a request without Host', [`${TAIL_REQUEST}\r\n`, `POST / HTTP/1.1\r\n${LARGE_BODY}`]],
])('ends when its reader does, after %s too', async (_, writes) => {
  const proxy = await launchWithAdmin(await startUpstream());
  const socket = await dial(proxy.instance.adminAddress!);
  const closed = closing(socket.resume());
  for (const write of writes) {
    socket.write(write);
    // By the end of a request on another connection, the server has read this one and queued its response.
    await text(await proxy.open('/metrics'));
  }
  socket.end();
  await closed;
  for (let i = 0; i < 8; i++) {
    await expect.poll(async () => (await proxy.open(ControlPath.tail)).statusCode).toBe(200);
  }
});

test.runIf(process.platform === 'linux')('covers workers that start after it', { timeout: 120_000 }, async () => {
  const proxy = await serve({ upstreams: [(await startUpstream()).url], workers: 2, listen: await freeAddress() });
  const tail = await startTail(`127.0.0.1:${(await proxy.at('admin')).port}`, '--json', '--zone', 'after.example');
  for (const pid of childrenOf(proxy.child.pid!)) process.kill(pid, 'SIGKILL');
  await expect.poll(() => proxy.metric('edns_proxy_worker_restarts_total'), { timeout: 25_000 }).toBe(2);
  await expect.poll(() => proxy.ask(query(), 'tcp'), { timeout: 25_000 }).toBeDefined();
  for (let i = 0; i < 20; i++) await proxy.ask(query('after.example'), 'tcp');
  await expect.poll(() => namesIn(tail.stdout)).toHaveLength(20);
});
