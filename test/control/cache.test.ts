import { expect, test } from 'vitest';
import { ControlPath } from '../../src/control/protocol.js';
import { freeAddress, saidIn, serve, upstreamSaying } from '../runtime/fixture.js';
import { RCODE, address, answer, query, reply, soa } from '../support/messages.js';
import { silence, startUpstream } from '../support/upstream.js';
import { finish, launchWithAdmin } from './fixture.js';

test('cache show prints the entries of a name as dig prints records', async () => {
  const upstream = await startUpstream((asked) =>
    asked.includes('gone') ? reply(asked, { flags: RCODE.NXDOMAIN, authorities: [soa()] }) : answer(asked),
  );
  const proxy = await launchWithAdmin(upstream, { mode: 'forwarder' });
  for (const name of ['www.example', 'gone.example']) await proxy.ask(query(name));
  const outputs = await Promise.all(
    ['WWW', 'gone', 'other'].map((label) => proxy.run('cache', 'show', `${label}.example`)),
  );
  expect(outputs.map(({ stdout }) => stdout)).toEqual([
    expect.stringMatching(
      /^;; www\.example\. IN A: NOERROR, expires in .*\n;; .*\nwww\.example\. +\d+ +IN +A +192\.0\.2\.1\n$/,
    ),
    expect.stringMatching(/NXDOMAIN.*\nexample\. +\d+ +IN +SOA /s),
    expect.stringContaining('other.example. is not in the cache'),
  ]);
});

test('cache show names the one route that takes the question, though others have the same upstream', async () => {
  const routes = [{ zones: ['example'] }, { zones: ['corp.example'] }, { zones: ['a.corp.example'], types: ['MX'] }];
  const proxy = await launchWithAdmin(await startUpstream(), { mode: 'forwarder', routes });
  for (const [name, route] of [
    ['a.corp.example', 'corp.example'],
    ['other.test', 'default'],
  ]) {
    await proxy.ask(query(name));
    expect((await proxy.run('cache', 'show', name)).stdout).toContain(`; route: ${route};`);
  }
});

test('cache flush takes a zone from every worker, and spares the rest', { timeout: 120_000 }, async () => {
  const upstream = await upstreamSaying('192.0.2.1');
  const proxy = await serve({ mode: 'forwarder', upstreams: [upstream.url], workers: 2, listen: await freeAddress() });
  const admin = `127.0.0.1:${(await proxy.at('admin')).port}`;
  const run = async (...args: string[]) =>
    JSON.parse((await finish(['cache', ...args, '--admin', admin, '--json'])).stdout);
  const said = async (name: string) => {
    const answers = new Set();
    for (let i = 0; i < 40; i++) answers.add(saidIn(await proxy.ask(query(name))));
    return [...answers];
  };
  for (const name of ['a.corp.example', 'notcorp.example']) await said(name);
  upstream.handler = (asked) => reply(asked, { answers: [address('192.0.2.2')], edns: {} });

  const { entries } = await run('show', 'a.corp.example');
  expect(entries).toMatchObject([{ type: 'A', state: 'fresh', answer: [{ data: '192.0.2.1' }] }]);
  expect(await run('flush', 'Corp.example')).toEqual({ zone: 'corp.example.', removed: entries[0].workers });
  expect([await said('a.corp.example'), await said('notcorp.example')]).toEqual([['192.0.2.2'], ['192.0.2.1']]);
  expect(await run('flush')).toMatchObject({ zone: '.' });
  expect(await proxy.metric('edns_proxy_cache_entries')).toBe(0);
});

test('an answer that was asked for before a flush reaches only the clients who asked before it', async () => {
  let answerFirst: (() => void) | undefined;
  const upstream = await startUpstream(silence);
  const asked = new Promise<void>((resolve) => {
    upstream.handler = (bytes, { send }) => {
      answerFirst = () => send(answer(bytes));
      resolve();
    };
  });
  const proxy = await launchWithAdmin(upstream, { mode: 'forwarder' });
  const first = proxy.ask(query('www.example'));
  await asked;
  await proxy.open(`${ControlPath.flushCache}?zone=example`, {}, 'POST');

  upstream.handler = (bytes) => (bytes.includes('www') ? undefined : reply(bytes, { answers: [address('192.0.2.2')] }));
  expect(saidIn(await proxy.ask(query('WWW.example')))).toBe('192.0.2.2');
  answerFirst!();
  expect(saidIn(await first)).toBe('192.0.2.1');
  expect(saidIn(await proxy.ask(query('www.example')))).toBe('192.0.2.2');
});

test('an empty or missing zone, a misspelt parameter and a GET flush nothing', async () => {
  const proxy = await launchWithAdmin(await startUpstream(), { mode: 'forwarder' });
  await proxy.ask(query());
  expect((await proxy.run('cache', 'flush', '')).status).toBe(2);
  for (const search of ['', '?zone=', '?zone=.&zones=a.example']) {
    expect((await proxy.open(ControlPath.flushCache + search, {}, 'POST')).statusCode).toBe(400);
  }
  expect((await proxy.open(`${ControlPath.flushCache}?zone=.`)).statusCode).toBe(405);
  expect(await proxy.metric('cache_entries')).toBe(1);
});
