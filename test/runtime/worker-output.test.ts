import { readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { udpClient } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { query } from '../support/messages.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';
import { childrenOf } from '../support/usage.js';
import { freeAddress } from './fixture.js';

describe.runIf(process.platform === 'linux')('the output of workers', () => {
  async function serve(env = {}) {
    const listen = await freeAddress();
    const args = ['serve', '--listen', listen, '--admin', '127.0.0.1:0', '--upstream', (await startUpstream()).url];
    const run = startCommand(args, { env: { EDNS_PROXY_WORKERS: '2', EDNS_PROXY_LOG_QUERIES: '1', ...env } });
    return { run, pid: run.child.pid!, admin: await run.at('admin') };
  }

  test('shares no pipe with the main process, whose writes would turn blocking', async () => {
    const { pid } = await serve();
    const outputsOf = (owner: number) => [1, 2].map((fd) => readlinkSync(`/proc/${owner}/fd/${fd}`));
    const outputs = [pid, ...childrenOf(pid)].flatMap(outputsOf);
    expect(new Set(outputs).size).toBe(6);
  });

  test('cannot end the main process with a line that only looks like one of the log', async () => {
    const preload = `if (process.send) console.log('{x}\\n{"time":1}\\n{"a":{"cut":"short"}');`;
    const { run } = await serve({
      EDNS_PROXY_LOG_FORMAT: 'text',
      NODE_OPTIONS: `--require ${join(scratch({ 'preload.cjs': preload }), 'preload.cjs')}`,
    });
    await (await udpClient(await run.at('udp'))).ask(query());
    await run.waitFor(/INFO +query/);
  });

  test('counts the lines that are lost while the main process falls behind', async () => {
    const { run, admin } = await serve();
    const client = await udpClient(await run.at('udp'));
    // Each byte of the name takes five in the log.
    const asked = query(Array(4).fill('\0'.repeat(60)).join('.'));
    const total = 1500;
    run.child.kill('SIGSTOP');
    for (let i = 0; i < total; i++) await client.ask(asked);
    run.child.kill('SIGCONT');

    const accounted = async () => {
      const metrics = await (await fetch(`http://${admin.host}:${admin.port}/metrics`)).text();
      const dropped = Number(/^edns_proxy_log_lines_dropped_total (\d+)/m.exec(metrics)![1]);
      return dropped > 0 && dropped + run.stdout.split('"msg":"query"').length - 1;
    };
    await expect.poll(accounted).toBeGreaterThanOrEqual(total);
  });
});
