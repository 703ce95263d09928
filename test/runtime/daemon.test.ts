import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { authority } from '../support/certificate.js';
import { startCommand } from '../support/command.js';
import { RCODE, answer, query, read } from '../support/messages.js';
import { scratch } from '../support/scratch.js';
import { silence, startUpstream } from '../support/upstream.js';
import { namesAt } from '../upstream/fixture.js';
import { configText, saidIn, serve, serveFile, upstreamSaying } from './fixture.js';

const reloads = (result: string): string => `edns_proxy_config_reloads_total{result="${result}"}`;

test('SIGTERM goes unready and serves on; SIGINT ends the delay, drains and exits with 0', async () => {
  const upstream = await startUpstream();
  const run = await serve({ upstreams: upstream.url, timeout: '20s', shutdown: { delay: '1h', grace: '20s' } });
  expect(await run.status('/readyz')).toBe(200);
  run.child.kill('SIGTERM');
  await expect.poll(() => run.status('/readyz')).toBe(503);
  expect(saidIn(await run.ask())).toBe('192.0.2.1');

  upstream.handler = silence;
  const pending = run.ask();
  await expect.poll(() => namesAt(upstream)).toBe(2);
  run.child.kill('SIGINT');
  await run.waitFor(/SIGINT/);
  expect(await run.status('/healthz')).toBe(200);
  for (const { bytes, send } of upstream.seen) send(answer(bytes));
  expect(saidIn(await pending)).toBe('192.0.2.1');
  expect([await run.exited, run.stderr]).toEqual([0, '']);
});

test('SIGHUP reloads; an empty or broken file changes nothing until it is mended', async () => {
  const [first, second] = [await upstreamSaying('192.0.2.1'), await upstreamSaying('192.0.2.2')];
  const run = await serve({ upstreams: first.url, shutdown: { delay: '50ms' } });
  run.child.kill('SIGHUP');
  await expect.poll(() => run.metric(reloads('success'))).toBe(1);

  run.rewrite('');
  await run.waitFor(/kept the running configuration: .* is empty/);
  run.rewrite('upstreams: [');
  await expect.poll(() => run.metric(reloads('failure'))).toBe(2);
  expect([saidIn(await run.ask()), await run.status('/readyz')]).toEqual(['192.0.2.1', 200]);

  run.rewrite(configText({ upstreams: second.url, shutdown: { delay: '50ms' } }));
  await expect.poll(async () => saidIn(await run.ask())).toBe('192.0.2.2');
  run.child.kill('SIGTERM');
  expect(await run.exited).toBe(0);
});

test("follows the swap of a ConfigMap's directory: certificate, upstreams, routes and access lists", async () => {
  const [first, second, third] = await Promise.all(['192.0.2.1', '192.0.2.2', '192.0.2.3'].map(upstreamSaying));
  const [old, renewed] = [authority().issue(), authority().issue()];
  const mount = scratch();
  const publish = (version: string, { cert, key }, settings: object) => {
    const listen = ['127.0.0.1:0', 'tls://127.0.0.1:0'];
    const files = { cert, key, 'proxy.yaml': configText({ listen, tls: { cert: 'cert', key: 'key' }, ...settings }) };
    mkdirSync(join(mount, version));
    for (const [name, text] of Object.entries(files)) writeFileSync(join(mount, version, name), text);
    symlinkSync(version, join(mount, '..data_tmp'));
    renameSync(join(mount, '..data_tmp'), join(mount, '..data'));
  };
  publish('..1', old, { upstreams: first.url });
  for (const name of ['cert', 'key', 'proxy.yaml']) symlinkSync(join('..data', name), join(mount, name));
  const run = await serveFile(join(mount, 'proxy.yaml'));
  expect(saidIn(await run.ask(query(), 'tls', { ca: old.ca, source: '127.0.0.9' }))).toBe('192.0.2.1');

  const routes = [{ zones: ['corp.example'], upstreams: [third.url] }];
  publish('..2', renewed, { upstreams: second.url, routes, access: { allow: ['127.0.0.1'] } });
  rmSync(join(mount, '..1'), { recursive: true });
  await run.waitFor(/reloaded/);
  expect(saidIn(await run.ask(query(), 'tls', { ca: renewed.ca }))).toBe('192.0.2.2');
  expect(saidIn(await run.ask(query('a.corp.example')))).toBe('192.0.2.3');
  expect(read(await run.ask(query(), 'udp', { source: '127.0.0.9' })).rcode).toBe(RCODE.REFUSED);

  // A certificate that is renewed in place, with no change to the configuration.
  for (const name of ['cert', 'key']) writeFileSync(join(mount, name), old[name]);
  await expect.poll(() => run.metric(reloads('success'))).toBe(2);
  expect(saidIn(await run.ask(query(), 'tls', { ca: old.ca }))).toBe('192.0.2.2');
});

test('a key that needs a restart sets a gauge until it is changed back', async () => {
  const { url } = await startUpstream();
  const run = await serve({ upstreams: url });
  const gauge = () => run.metric('edns_proxy_config_restart_required');
  expect(await gauge()).toBe(0);
  run.rewrite(configText({ upstreams: url, cache: { size: '2MiB' } }));
  await expect.poll(gauge).toBe(1);
  run.rewrite(configText({ upstreams: url }));
  await expect.poll(gauge).toBe(0);
});

describe.skipIf(process.platform === 'win32')('a named pipe', () => {
  function pipeIn(folder: string): string {
    execFileSync('mkfifo', [join(folder, 'pipe')]);
    return join(folder, 'pipe');
  }

  test('is read once, and the regular files that it names are still reloaded', async () => {
    const { url } = await startUpstream();
    const folder = scratch({ secret: 'a'.repeat(32) });
    const pipe = pipeIn(folder);
    const text = configText({ upstreams: url, cookies: { secretFile: 'secret' } });
    const [run] = await Promise.all([serveFile(pipe), writeFile(pipe, text)]);
    writeFileSync(join(folder, 'secret'), 'b'.repeat(32));
    await expect.poll(() => run.metric(reloads('success'))).toBe(1);
    expect(saidIn(await run.ask())).toBe('192.0.2.1');
  });

  test('that a reload meets for the first time is refused, not waited for', async () => {
    const { url } = await startUpstream();
    const run = await serve({ upstreams: url });
    run.rewrite(configText({ upstreams: url, cookies: { secretFile: pipeIn(scratch()) } }));
    await run.waitFor(/kept the running configuration: .*only a regular file/);
    expect(saidIn(await run.ask())).toBe('192.0.2.1');
  });

  test('holds up the start, during which SIGHUP does not end the proxy', async () => {
    const { url } = await startUpstream();
    const pipe = pipeIn(scratch());
    const run = startCommand(['serve', '--config', pipe]);
    const writer = await open(pipe, 'w');
    run.child.kill('SIGHUP');
    await writer.writeFile(configText({ upstreams: url }));
    await writer.close();
    await run.waitFor(/listens on/);
  });
});
