import { expect, test } from 'vitest';
import { STEPS } from '../../src/demo/steps.js';
import { udpClient } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { TYPE, query } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';

const ANY_PORTS = ['--listen', '127.0.0.1:0', '--admin', '127.0.0.1:0'];

/** A module for --import that makes koffi look uninstalled. */
const asModule = (source) => `data:text/javascript,${encodeURIComponent(source)}`;
const HIDE_KOFFI = asModule(`export const resolve = (name, context, next) => next(name.replace('koffi', 'absent'));`);
const WITHOUT_KOFFI = asModule(`import { register } from 'node:module'; register(${JSON.stringify(HIDE_KOFFI)});`);

test('--once shows every step in plain text and exits with 0, whatever the variables say', async () => {
  const run = startCommand(['demo', '--once'], { env: { EDNS_PROXY_MODE: 'nonsense' } });
  expect(await run.exited).toBe(0);
  expect(run.stderr).toBe('');
  expect(run.stdout.match(/^✓ .*/gm)).toEqual(STEPS.map(({ claim }) => `✓ ${claim}`));
  expect(run.stdout).toMatch(/resolver +UDP, EDNS 1232, option 65001=c0ffee/);
  expect(run.stdout).toMatch(/client +UDP, EDNS 4096 +→ NOERROR, 3000 bytes/);
  expect(run.stdout).toMatch(/finding +Oversize replies: 127.0.0.1:\d+\n +Set `relay: { truncate: true }`/);
  expect(run.stdout).toMatch(/finding +Binary labels: 127.0.0.1\n/);
  expect(run.stdout).toContain('upstream_udp_size_bytes  4096 → 1400');
  expect(run.stdout).toContain(`UDP path: ${process.platform === 'linux' ? 'batch' : 'portable'}`);
  expect(run.stdout).not.toContain('\x1b');
});

test.runIf(process.platform === 'linux')('without koffi it runs on the portable path, and says why', async () => {
  const run = startCommand(['demo', '--once'], { env: { NODE_OPTIONS: `--import=${WITHOUT_KOFFI}` } });
  expect(await run.exited).toBe(0);
  expect(run.stdout).toMatch(/UDP path: portable.*\n.*koffi is missing/);
});

test.for(['SIGINT', 'SIGTERM'] as const)('serves where its dig lines say until %s', async (signal) => {
  const run = startCommand(['demo', ...ANY_PORTS]);
  const [, host, port] = await run.waitFor(/dig @(\S+) -p (\d+) /);
  const client = await udpClient({ host, port: Number(port) });
  expect(await client.ask(query('1777.example', { type: TYPE.TXT, edns: { size: 4096 } }))).toHaveLength(1777);
  run.child.kill(signal);
  expect(await run.exited).toBe(0);
});

test('--traffic moves every kind of counter that a dashboard shows', async () => {
  const run = startCommand(['demo', '--traffic', ...ANY_PORTS]);
  const [page] = await run.waitFor(/http:\S+/);
  // Above what the tour alone leaves behind.
  const wanted = [
    /^queries_total.*"tcp",mode="relay"/,
    /^responses_total.*NXDOMAIN/,
    /^rejected_total.*binary_label/,
    /^rejected_total.*bad_opt/,
    /^truncated_total.*client/,
    /^oversize_total.*upstream/,
    /^cache_hits_total/,
    ...['no_edns', 'no_options', 'smaller_size', 'tcp'].map((to) => new RegExp(`^fallbacks_total.*to="${to}"`)),
  ];
  async function unmoved() {
    const lines = (await (await fetch(`${page}metrics`)).text()).replaceAll('edns_proxy_', '').split('\n');
    const sum = (series) => lines.reduce((all, line) => all + (series.test(line) ? Number(line.split(' ')[1]) : 0), 0);
    return wanted.filter((series) => sum(series) < (/no_options/.test(series.source) ? 1 : 2));
  }
  await expect.poll(unmoved, { timeout: 25_000, interval: 250 }).toEqual([]);
  run.child.kill('SIGTERM');
  expect(await run.exited).toBe(0);
  expect(run.stderr).toBe('');
});

test('does not move away from a busy address that the user chose', async () => {
  const run = startCommand(['demo', '--once', '--listen', (await startUpstream()).url]);
  expect(await run.exited).toBe(1);
  expect(run.stderr).toMatch(/the port is in use/);
});

test.for([
  [['--listen', '127.0.0.1:99999'], /--listen: .*port/],
  [['--listen', 'tls://127.0.0.1:0'], /--listen: .*scheme/],
  [['--once', '--admin', 'a b'], /--admin: /],
  [['--once', '--traffic'], /cannot be used with/],
] as const)('refuses %j with status 2', async ([args, message]) => {
  const run = startCommand(['demo', ...args]);
  expect(await run.exited).toBe(2);
  expect(run.stderr).toMatch(message);
});
