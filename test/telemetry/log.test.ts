import { PassThrough, Writable } from 'node:stream';
import { describe, expect, test, vi } from 'vitest';
import { LogOutput, createLog } from '../../src/telemetry/log.js';
import { tcpClient } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { FLAG, OPTION, answer, option, query, reply } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

const HOSTILE = 'a\x1b[2J\n\x9b\x7f\u202e\u2028\u2029\u{e0001}z';

function lineFor(format: 'auto' | 'json' | 'text', isTTY: boolean, text: string): string {
  const stream = Object.assign(new PassThrough({ encoding: 'utf8' }), { isTTY });
  createLog('info', new LogOutput(stream, format)).warn({ peer: text }, text);
  return stream.read();
}

test('is text on a terminal and JSON elsewhere', () => {
  expect(lineFor('auto', true, 'x')).toMatch(/^\d\d:\d\d:\d\d WARN {2}x peer=x\n$/);
  expect(JSON.parse(lineFor('auto', false, 'x'))).toEqual({
    level: 'warn',
    time: expect.any(String),
    msg: 'x',
    peer: 'x',
  });
});

test.each(['json', 'text'] as const)('in %s no control character from a peer gets out', (format) => {
  expect(lineFor(format, false, HOSTILE)).toMatch(/^[ -~]+\n$/);
});

test('escaping keeps the meaning of JSON', () => {
  expect(JSON.parse(lineFor('json', false, HOSTILE))).toMatchObject({ msg: HOSTILE, peer: HOSTILE });
});

test('drops and counts lines while a megabyte is unread, and writes again afterwards', () => {
  const stream = new Writable({ write: (_line, _encoding, done) => done() });
  const onDropped = vi.fn();
  const output = new LogOutput(stream, 'json', onDropped);
  stream.cork();
  for (let i = 0; i < 2000; i++) output.write('x'.repeat(1024));
  expect(onDropped).toHaveBeenCalledTimes(2000 - 1025);
  stream.uncork();
  return expect.poll(() => (onDropped.mockClear(), output.write('x'), onDropped.mock.calls.length)).toBe(0);
});

test('a process serves on when its log is not read, and when the reader is gone', async () => {
  const { url } = await startUpstream();
  const serve = startCommand(['serve', '--listen', '127.0.0.1:0', '--admin', '127.0.0.1:0', '--upstream', url], {
    env: { EDNS_PROXY_LOG_QUERIES: '1' },
  });
  const admin = await serve.at('admin');
  const client = await tcpClient(await serve.at('tcp'));
  serve.child.stdout.pause();
  const verbose = query(`${'\x01'.repeat(60)}.`.repeat(4));
  for (let i = 0; i < 1500; i++) client.send(verbose);
  await client.take(1500);
  const metrics = await (await fetch(`http://127.0.0.1:${admin.port}/metrics`)).text();
  expect(metrics).toMatch(/^edns_proxy_log_lines_dropped_total [1-9]/m);
  serve.child.stdout.destroy();
  for (let i = 0; i < 3; i++) expect(await client.ask(query())).toEqual(answer(query()));
});

describe('the query log', () => {
  const queriesIn = (logs: { msg: string }[]) => logs.filter(({ msg }) => msg === 'query');

  test('tells the sizes and options of both legs, and the steps down', async () => {
    const upstream = await startUpstream((sent, { transport }) =>
      reply(sent, { edns: {}, flags: transport === 'udp' ? FLAG.TC : 0 }),
    );
    const proxy = await launch(upstream, { mode: 'forwarder', log: { queries: 1 } });
    const sent = query('a\n.example', { edns: { size: 4096, options: [option(OPTION.NSID), option(65001)] } });
    const received = await proxy.ask(sent);
    const [line] = queriesIn(proxy.logs) as { attempts: object[] }[];
    expect(line).toMatchObject({
      client: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      transport: 'udp',
      mode: 'forwarder',
      name: 'a\\010.example.',
      type: 1,
      cache: 'miss',
      query: { size: sent.length, advertised: 4096, options: ['nsid', 65001] },
      reply: { size: received.length, rcode: 'NOERROR' },
    });
    expect(line!.attempts[0]).toMatchObject({ upstream: upstream.url, transport: 'udp', query: { advertised: 1232 } });
    expect(line!.attempts.at(-1)).toMatchObject({ transport: 'tcp', fallback: 'tcp', reason: 'truncated' });
  });

  test('is off by default, and follows the share that a reload sets', async () => {
    const proxy = await launch(await startUpstream());
    const client = await tcpClient(proxy.at('tcp'));
    await client.ask(query());
    expect(queriesIn(proxy.logs)).toEqual([]);
    await proxy.reload({ log: { format: 'json', queries: 0.25 } });
    for (let i = 0; i < 400; i++) client.send(query());
    await client.take(400);
    expect(queriesIn(proxy.logs).length).toSatisfy((count: number) => count > 40 && count < 160);
  });
});

test('line and paragraph separators from an upstream do not reach the query log', async () => {
  const error = option(15, Buffer.from('\0\0a\u2028{x}\u2029z'));
  const upstream = await startUpstream((sent) => reply(sent, { edns: { options: [error] } }));
  const proxy = await launch(upstream, { log: { queries: 1 } });
  await proxy.ask(query('example', { edns: {} }));
  expect(proxy.logs.find(({ msg }) => msg === 'query')).toMatchObject({
    reply: { extendedError: { text: 'a?{x}?z' } },
  });
});
