import { join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { objectionTo } from '../../src/control/guard.js';
import { CONTROL_HEADER, ControlPath } from '../../src/control/protocol.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';
import { finish, launchWithAdmin } from './fixture.js';

const USUAL = { host: '127.0.0.1:9153', [CONTROL_HEADER]: '1' };
const allows = (peer: string, headers: object, token?: string) =>
  objectionTo({ ...USUAL, ...headers }, Endpoint.parse(peer, 0), token) === undefined;

test.each([
  ['127.0.0.1', {}, true],
  ['::ffff:127.0.0.1', {}, true],
  ['::1', { host: '[::1]:9153' }, true],
  ['127.0.0.1', { host: 'LocalHost:9153' }, true],
  ['192.0.2.1', {}, false],
  ['::127.0.0.1', {}, false],
  ['192.0.2.1', { authorization: 'Bearer undefined' }, false],
  ['127.0.0.1', { host: 'rebound.example:9153' }, false],
  ['127.0.0.1', { host: '127.0.0.1.example' }, false],
  ['127.0.0.1', { host: 'localhost.example' }, false],
  ['127.0.0.1', { host: undefined }, false],
  ['127.0.0.1', { origin: 'null' }, false],
  ['127.0.0.1', { 'sec-fetch-site': 'same-origin' }, false],
  ['127.0.0.1', { 'x-forwarded-for': '192.0.2.1' }, false],
])('without a token, %s with %j is allowed: %s', (peer, headers, allowed) => {
  expect(allows(peer, headers)).toBe(allowed);
});

test.each([
  ['192.0.2.1', { authorization: 'Bearer secret', host: 'dns.example' }, true],
  ['127.0.0.1', {}, false],
  ['127.0.0.1', { authorization: 'Bearer secre' }, false],
  ['127.0.0.1', { authorization: 'Basic secret' }, false],
  ['127.0.0.1', { authorization: 'Bearer secret', origin: 'https://page.example' }, false],
])('with a token, %s with %j is allowed: %s', (peer, headers, allowed) => {
  expect(allows(peer, headers, 'secret')).toBe(allowed);
});

test('every control route refuses what a web page can send, and grants no preflight', async () => {
  const proxy = await launchWithAdmin(await startUpstream());
  for (const path of Object.values(ControlPath)) {
    for (const method of ['GET', 'POST', 'OPTIONS']) {
      const simple = await fetch(`http://${proxy.admin}${path}`, { method });
      expect([simple.status, simple.headers.get('access-control-allow-origin')]).toEqual([403, null]);
      expect((await proxy.open(path, { host: 'rebound.example' }, method)).statusCode).toBe(403);
    }
  }
});

test('the commands need the token of the latest reload, but for status', async () => {
  const folder = scratch({ token: 'first\n', old: 'first' });
  const tokenFile = join(folder, 'token');
  const proxy = await launchWithAdmin(await startUpstream(), { control: { tokenFile } });
  expect(await proxy.run('top')).toMatchObject({ status: 1, stderr: expect.stringMatching(/^.*--token-file\n$/) });
  expect((await proxy.run('status')).status).toBe(0);

  writeFileSync(tokenFile, 'second');
  await proxy.reload();
  expect((await proxy.run('top', '--token-file', join(folder, 'old'))).status).toBe(1);
  expect((await proxy.run('top', '--token-file', tokenFile)).status).toBe(0);

  writeFileSync(join(folder, 'proxy.yaml'), `admin: ${proxy.admin}\ncontrol: { tokenFile: token }\n`);
  expect((await finish(['top'], { EDNS_PROXY_CONFIG: join(folder, 'proxy.yaml') })).status).toBe(0);
});
