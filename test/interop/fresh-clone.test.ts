/** The README's commands, each in a copy of the checkout that has neither packages nor a build. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { udpClient } from '../support/client.js';
import { query, read } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { scratch } from '../support/scratch.js';
import { onTestFinished } from '../support/test-end.js';
import { startUpstream } from '../support/upstream.js';

const LIMIT_MS = 500_000;
vi.setConfig({ testTimeout: LIMIT_MS });

// An outer `npm run` puts this checkout's tools on the path, where a new user has none.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([key]) => !/^(EDNS_PROXY_|npm_config_local_prefix)/.test(key)),
  ),
  PATH: process.env
    .PATH!.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
};

const run = (cwd: string, command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe', timeout: LIMIT_MS });

function freshClone() {
  const clone = scratch();
  const files = run('.', 'git', 'ls-files', '-z').split('\0');
  for (const file of files.filter((name) => existsSync(name))) cpSync(file, join(clone, file));
  return clone;
}

test('npm start relays a query, and leaves the lock file as it was', async () => {
  const cwd = freshClone();
  const upstream = await startUpstream();
  const port = await freePort();
  const flags = ['--upstream', upstream.url, '--listen', `127.0.0.1:${port}`, '--admin', 'off'];
  const npm = spawn('npm', ['start', '--', ...flags], { cwd, env, detached: true });
  const closed = once(npm, 'close');
  onTestFinished(async () => {
    if (npm.exitCode === null) process.kill(-npm.pid!, 'SIGKILL');
    await closed;
  });
  let output = '';
  for (const stream of [npm.stdout, npm.stderr]) stream.on('data', (text) => (output += text));

  await expect.poll(() => output.includes('listens on') || npm.exitCode !== null, { timeout: LIMIT_MS }).toBe(true);
  expect(output).toContain('listens on');
  const client = await udpClient({ host: '127.0.0.1', port });
  expect(read(await client.ask(query())).answers).toMatchObject([{ data: '192.0.2.1' }]);
  expect(readFileSync(join(cwd, 'package-lock.json'), 'utf8')).toBe(readFileSync('package-lock.json', 'utf8'));
});

test("npm install --global . gives a command that runs the README's examples, on the fast UDP path", () => {
  const [clone, prefix] = [freshClone(), scratch()];
  run(clone, 'npm', 'install', '--global', '.', '--prefix', prefix);
  const paste = (line: string) => run(clone, 'sh', '-c', `${prefix}/bin/${line}`);
  expect(paste('edns-proxy demo --once')).toMatch(/UDP path: batch/);

  // The other examples would send queries beyond loopback.
  const examples = readFileSync('README.md', 'utf8').match(/(?<=`)edns-proxy (check|inspect|name) [^`]+/g) ?? [];
  expect(examples.length).toBeGreaterThan(0);
  for (const line of examples) expect(paste(line), line).not.toBe('');
});
