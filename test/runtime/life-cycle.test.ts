/** What supervisors rely on: waiting at the start, the journal, the health check, and a successor on the same ports. */
import { fstatSync, openSync, closeSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { RunError, UsageError } from '../../src/errors.js';
import { ipv6StateIn } from '../../src/net/address-state.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { awaitNetwork } from '../../src/runtime/await-network.js';
import { LogOutput, createLog } from '../../src/telemetry/log.js';
import { tcpClient, udpClient } from '../support/client.js';
import { runCommand, startCommand } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { scratch } from '../support/scratch.js';
import { answer } from '../support/messages.js';
import { silence, startUpstream } from '../support/upstream.js';
import { fresh } from '../upstream/fixture.js';
import { saidIn, serve, upstreamSaying } from './fixture.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

describe('a resolv.conf that is not there', () => {
  function loader() {
    vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const resolvConf = join(scratch(), 'resolv.conf');
    return { resolvConf, load: () => loadConfig({ resolvConf }) };
  }

  test('is waited for, and the wait is told', async () => {
    const { resolvConf, load } = loader();
    const loading = awaitNetwork(load, 60_000);
    writeFileSync(resolvConf, 'nameserver 127.0.0.9\n');
    expect((await loading).defaultRoute.upstreams[0].url.host).toBe('127.0.0.9');
    expect(process.stderr.write).toHaveBeenCalledExactlyOnceWith(expect.stringMatching(/waiting .* resolv\.conf/));
  });

  test('is a wrong configuration without a wait, and a failure at run time after one', async () => {
    await expect(awaitNetwork(loader().load, 0)).rejects.toThrow(UsageError);
    await expect(awaitNetwork(loader().load, 1)).rejects.toThrow(RunError);
  });
});

test('a wrong configuration is not waited for', async () => {
  await expect(awaitNetwork(() => loadConfig({ settings: { mode: 'x' } }), 3_600_000)).rejects.toThrow(UsageError);
});

test.skipIf(process.platform === 'win32')('SIGTERM ends the wait for an address with 0', async () => {
  const run = startCommand('serve -u 127.0.0.1:9 -l 192.0.2.1:1053 --admin off --wait 3600'.split(' '));
  await run.waitFor(/waiting up to 3600 s for the absent address 192\.0\.2\.1/);
  run.child.kill('SIGTERM');
  expect(await run.exited).toBe(0);
});

test.for([
  ['2001:db8::1', 'tentative'],
  ['2001:db8::2', 'duplicate'],
  ['2001:db8::3', 'absent'],
  ['fe80::1%eth0', 'usable'],
  ['fe80::1%eth1', 'tentative'],
  ['fe80::1%17', 'tentative'],
])("the kernel's table tells that %s is %s", ([host, state]) => {
  const table = `20010db8000000000000000000000001 02 40 00 c0     eth0
20010db8000000000000000000000002 02 40 00 c8     eth0
fe800000000000000000000000000001 02 40 20 80     eth0
fe800000000000000000000000000001 11 40 20 c0     eth1
`;
  expect(ipv6StateIn(table, Endpoint.parse(host, 0))).toBe(state);
});

test('log lines carry their priority on the stream that is the journal, and on no other', () => {
  const folder = scratch({ journal: '', other: '' });
  const descriptors = ['journal', 'other'].map((name) => openSync(join(folder, name), 'r'));
  const { dev, ino } = fstatSync(descriptors[0], { bigint: true });
  vi.stubEnv('JOURNAL_STREAM', `${dev}:${ino}`);
  const starts = descriptors.map((fd) => {
    const stream = Object.assign(new PassThrough({ encoding: 'utf8' }), { fd });
    const log = createLog('debug', new LogOutput(stream, 'json'));
    for (const level of ['error', 'warn', 'info', 'debug']) log[level]('x');
    closeSync(fd);
    return stream.read().match(/^.*?\{/gm);
  });
  expect(starts).toEqual([
    ['<3>{', '<4>{', '<6>{', '<7>{'],
    ['{', '{', '{', '{'],
  ]);
});

test('check can pass a file that names a missing one, but no wrong value', () => {
  const folder = scratch({
    'late.yaml': 'upstreams: [192.0.2.53]\ncookies: { secretFile: absent }',
    'wrong.yaml': 'upstreams: [192.0.2.53]\ncookies: { secretFile: absent }\ntimeout: soon',
  });
  const status = (name, ...flags) => runCommand(['check', '--config', join(folder, name), ...flags]).status;
  expect(status('late.yaml')).toBe(2);
  expect(['late.yaml', 'wrong.yaml', 'absent'].map((name) => status(name, '--allow-missing-files'))).toEqual([0, 2, 2]);
});

describe('reusePort', () => {
  test.for([{ workers: 2 }, { udpIo: 'portable' }])('is refused with %j', (settings) => {
    const all = { upstreams: ['192.0.2.53'], reusePort: true, ...settings };
    expect(() => loadConfig({ settings: all })).toThrow(/reusePort: needs/);
  });

  test.runIf(process.platform === 'linux').for(['127.0.0.1', '0.0.0.0'])(
    'on %s, a draining proxy leaves all new queries to its successor and finishes its own',
    async (host) => {
      const [slow, quick] = [await startUpstream(silence), await upstreamSaying('192.0.2.2')];
      const target = { host: '127.0.0.1', port: await freePort() };
      const settings = {
        listen: `${host}:${target.port}`,
        admin: `127.0.0.1:${await freePort()}`,
        reusePort: true,
        timeout: '60s',
        limits: { idle: '1h' },
        shutdown: { grace: '60s' },
      };
      const old = await serve({ ...settings, upstreams: slow.url });
      const pending = (await udpClient(target)).ask(fresh());
      const idle = await tcpClient(target);
      await expect.poll(() => slow.seen.length).toBeGreaterThan(0);
      await serve({ ...settings, upstreams: quick.url });

      old.child.kill('SIGTERM');
      await expect(idle.next()).rejects.toThrow('closed');
      for (let i = 0; i < 20; i++) {
        for (const client of [udpClient, tcpClient]) {
          expect(saidIn(await (await client(target)).ask(fresh()))).toBe('192.0.2.2');
        }
      }
      for (const { bytes, send } of slow.seen) send(answer(bytes));
      expect([saidIn(await pending), await old.exited]).toEqual(['192.0.2.1', 0]);
    },
  );
});
