import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { OPTION, answer, option, query, read } from '../support/messages.js';
import { UDP_PATHS } from '../support/proxy.js';
import { silence, startUpstream } from '../support/upstream.js';
import { childrenOf } from '../support/usage.js';
import { fresh, namesAt, startForwarder } from '../upstream/fixture.js';
import { configText, freeAddress, saidIn, serve, upstreamSaying } from './fixture.js';

function statusOf(pid: number): string {
  try {
    return readFileSync(`/proc/${pid}/status`, 'utf8');
  } catch {
    return '';
  }
}

const isAlive = (pid: number): boolean => /^State:\s+[^ZX]/m.test(statusOf(pid));
const withCookie = (cookie: Uint8Array | string) =>
  query('www.example', { edns: { options: [option(OPTION.COOKIE, cookie)] } });

describe.runIf(process.platform === 'linux')('workers', () => {
  test.each(UDP_PATHS)(
    'share cookies and metrics, are replaced, and die with the main process (%s)',
    async (udpIo) => {
      const upstream = await startUpstream();
      const run = await serve({
        listen: await freeAddress(),
        upstreams: upstream.url,
        mode: 'forwarder',
        workers: 2,
        udpIo,
      });
      const [{ data: cookie }] = read(await run.ask(withCookie('clientck'))).edns.options;
      const askMany = () =>
        Promise.all(Array.from({ length: 20 }, (_, i) => run.ask(withCookie(cookie), i % 4 ? 'udp' : 'tcp')));
      const counts = () =>
        Promise.all(['queries_total', 'cookies_total{state="valid"}'].map((name) => run.metric(`edns_proxy_${name}`)));
      await askMany();
      expect(await counts()).toEqual([21, 20]);
      expect(await run.metric('process_start_time_seconds')).toBeGreaterThan(0);

      // Both, so that whoever answers next is not the one that made the cookie.
      const killed = childrenOf(run.child.pid);
      expect(killed).toHaveLength(2);
      for (const pid of killed) process.kill(pid, 'SIGKILL');
      await expect.poll(() => run.metric('edns_proxy_worker_restarts_total')).toBe(2);
      expect(await counts()).toEqual([21, 20]);
      // More than one worker's cache: both serve again.
      const serving = () => run.metric('edns_proxy_cache_capacity_bytes');
      await expect.poll(serving, { timeout: 25_000 }).toBeGreaterThan(64 * 2 ** 20);
      await askMany();
      expect(await counts()).toEqual([41, 40]);

      const replacements = childrenOf(run.child.pid);
      run.child.kill('SIGKILL');
      await expect.poll(() => replacements.filter(isAlive)).toEqual([]);
    },
    60_000,
  );

  test('all learn of a loop, all reload, and all drain', async () => {
    const listen = await freeAddress();
    const [host, port] = listen.split(':');
    const looping = await startForwarder(() => ({ host, port: Number(port) }));
    const settings = { listen, workers: 2, limits: { queries: 50 }, timeout: '20s', shutdown: { grace: '20s' } };
    const run = await serve({ ...settings, upstreams: looping.url });
    void run.ask().catch(() => undefined);
    await run.waitFor(/forwarding loop/);
    // Each worker confirms it with a probe of its own.
    await expect.poll(() => run.metric('edns_proxy_upstream_loops_total')).toBeGreaterThanOrEqual(2);

    const upstream = await upstreamSaying('192.0.2.2');
    run.rewrite(configText({ ...settings, upstreams: upstream.url }));
    await run.waitFor(/reloaded/);
    const replies = await Promise.all(Array.from({ length: 10 }, () => run.ask()));
    expect(new Set(replies.map(saidIn))).toEqual(new Set(['192.0.2.2']));

    upstream.handler = silence;
    upstream.seen.length = 0;
    const pending = run.ask(fresh('last'));
    await expect.poll(() => namesAt(upstream)).toBeGreaterThan(0);
    const workers = childrenOf(run.child.pid);
    run.child.kill('SIGTERM');
    await run.waitFor(/draining/);
    upstream.handler = answer;
    for (const { bytes, send } of upstream.seen) send(answer(bytes));
    expect(saidIn(await pending)).toBe('192.0.2.1');
    expect([await run.exited, run.stderr, workers.filter(isAlive)]).toEqual([0, '', []]);
  }, 60_000);

  test('that cannot bind end the start with one line', async () => {
    const { url } = await startUpstream();
    const args = ['serve', '--listen', `tcp://${url}`, '--upstream', await freeAddress(), '--admin', 'off'];
    const run = startCommand(args, { env: { EDNS_PROXY_WORKERS: '2' } });
    expect(await run.exited).toBe(1);
    expect(run.stderr).toMatch(/^edns-proxy: cannot listen on .*the port is in use.*\n$/);
  });
});
