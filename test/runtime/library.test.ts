import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import * as library from '../../src/index.js';
import { startUpstream } from '../support/upstream.js';
import { freeAddress } from './fixture.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const page = readFileSync(`${ROOT}/docs/library.md`, 'utf8');
const example = /```js\n(.*?)```/s.exec(page)![1];

/** Resolves only if the program ends by itself. In the package's folder, its name leads to the build. */
function runProgram(source: string, upstream: string) {
  const options = { cwd: ROOT, env: { ...process.env, UPSTREAM: upstream }, timeout: 25_000 };
  return promisify(execFile)(process.execPath, ['--input-type=module', '--eval', source], options);
}

test('the example of the manual runs, and its process ends by itself', async () => {
  const { stdout, stderr } = await runProgram(example, (await startUpstream()).url);
  expect([stdout, stderr]).toEqual(["[ '192.0.2.1' ]\n", '']);
});

test('a process ends by itself after close, with workers, discovery and every kind of upstream', async () => {
  const upstreams = await Promise.all(
    (['tcp', 'tls', 'https', 'http1'] as const).map((kind) => startUpstream(undefined, { kind })),
  );
  const entries = [...upstreams.map(({ entry }) => entry), `localhost:${upstreams[0].port}`];
  const source = `
    import { Resolver } from 'node:dns/promises';
    import { startProxy } from 'edns-proxy';
    const settings = { upstreams: ${JSON.stringify(entries)}, selection: 'roundRobin', admin: '127.0.0.1:0', log: { level: 'silent' } };
    await Promise.all([['${await freeAddress()}', 1], ['${await freeAddress()}', 2]].map(async ([listen, workers]) => {
      const proxy = await startProxy({ ...settings, listen, workers, timeout: '20s' });
      const resolver = new Resolver();
      resolver.setServers([listen]);
      for (let i = 0; i < 5; i++) await resolver.resolve4('www.example');
      await proxy.close();
      console.log('closed');
    }));`;
  expect(await runProgram(source, '')).toEqual({ stdout: 'closed\nclosed\n', stderr: '' });
});

test('the manual names every export', () => {
  for (const name of Object.keys(library)) expect(page).toMatch(new RegExp(`\`${name}[(\`]`));
});

test('startProxy rejects a wrong key and a busy port, and then holds no port', async () => {
  const [{ url }, admin, upstreams] = [await startUpstream(), await freeAddress(), await freeAddress()];
  const start = (settings: object) => library.startProxy({ upstreams, admin, ...settings }, new PassThrough());
  await expect(start({ timeuot: '1s' })).rejects.toMatchObject({ name: 'UsageError' });
  await expect(start({ listen: url })).rejects.toMatchObject({ name: 'RunError' });
  const proxy = await start({ listen: '127.0.0.1:0' });
  expect(`${proxy.admin!.host}:${proxy.admin!.port}`).toBe(admin);
  await Promise.all([proxy.close(), proxy.close()]);
});
