import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { durationText, printable } from '../../src/control/commands/print.js';
import { freeAddress } from '../runtime/fixture.js';
import { BINARY_LABEL, bytes, name, query } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { onTestFinished } from '../support/test-end.js';
import { startUpstream } from '../support/upstream.js';
import { finish, launchWithAdmin } from './fixture.js';

const oneLine = (pattern: string) => expect.stringMatching(new RegExp(`^edns-proxy: .*${pattern}.*\\n$`));

test('status shows routes and upstreams, and exits with 1 once a finding stands', async () => {
  const upstream = await startUpstream();
  const proxy = await launchWithAdmin(upstream, { routes: [{ zones: ['corp.example'], mode: 'forwarder' }] });
  await proxy.ask(query('a.corp.example'));
  const healthy = await finish(['status'], { EDNS_PROXY_ADMIN: `http://${proxy.admin}/` });
  expect(healthy).toMatchObject({ status: 0, stdout: expect.stringContaining('No findings.') });
  expect(healthy.stdout).toMatch(/^corp\.example +forwarder +1 +NOERROR 100% /m);
  expect(healthy.stdout).toMatch(new RegExp(`^${upstream.url} +up +1 `, 'm'));

  await proxy.ask(query(bytes(BINARY_LABEL, name('example'))));
  await expect.poll(() => proxy.metric('findings')).toBe(1);
  const [text, json] = await Promise.all([proxy.run('status'), proxy.run('status', '--json')]);
  expect([text.status, json.status]).toEqual([1, 1]);
  expect(text.stdout).toContain('FINDING binary_label: client 127.0.0.1');
  expect(text.stdout).toContain(JSON.parse(json.stdout).findings[0].advice);
});

test('status says that routes of one name share their counts, and gives local names no zone', async () => {
  const routes = [{ zones: ['corp.example'], types: ['AAAA'], answer: 'nodata' }, { zones: ['corp.example'] }];
  const proxy = await launchWithAdmin(await startUpstream(), { routes, local: { records: ['nas.lan A 192.0.2.7'] } });
  const { stdout } = await proxy.run('status');
  expect(stdout).toContain('Routes of one name share their counts');
  expect(stdout).toMatch(/^local-names +relay +0 +- +local$/m);
});

test.each(['status', 'top', 'tail'])('%s says in one line that nothing listens', async (command) => {
  const result = await finish([command, '--admin', await freeAddress()]);
  expect(result).toEqual({ status: 1, stdout: '', stderr: oneLine('nothing listens') });
});

test.each([
  [200, 'text/html', '<p>', 'is not the admin address'],
  [200, 'application/json', 'null', 'is not the admin address'],
  [404, 'text/plain', 'not found', 'is not the admin address'],
  [403, 'text/plain', 'no\x1b[2J\nmore', 'no\\\\u001b'],
])('another server that answers %i with %s gets one line', async (status, type, body, complaint) => {
  const server = createServer((_, response) => response.writeHead(status, { 'content-type': type }).end(body));
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const result = await finish(['status', '--admin', `127.0.0.1:${port}`]);
  expect(result).toEqual({ status: 1, stdout: '', stderr: oneLine(complaint) });
});

test.each([
  [['tail', '--client', 'nobody'], '--client'],
  [['tail', '--larger-than', '1k'], '--larger-than'],
  [['tail', '--zone', 'a..b'], 'not a domain name'],
  [['top', '--count', '0'], '--count'],
  [['top', '--token-file', 'no-such-file'], 'no such file'],
  [['status', '--admin', '127.0.0.1'], 'with a port'],
])('%j is wrong usage', async (args, complaint) => {
  const result = await finish(args, { EDNS_PROXY_ADMIN: await freeAddress() });
  expect(result).toEqual({ status: 2, stdout: '', stderr: oneLine(complaint) });
});

test('escaping leaves no control character, and keeps the meaning of JSON', () => {
  const hostile = 'a\x1b\n\x9b\u202e\u2028\u{e0001}z';
  const line = printable(JSON.stringify(hostile));
  expect([/^[ -~]+$/.test(line), JSON.parse(line)]).toEqual([true, hostile]);
});

test('durations have their two largest units', () => {
  expect([0, 59, 120, 3725, 90_000].map(durationText)).toEqual(['0 s', '59 s', '2 min', '1 h 2 min', '1 d 1 h']);
});
