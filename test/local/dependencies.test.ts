import { execFile } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { MAIN } from '../support/built-program.js';
import { startUpstream } from '../support/upstream.js';

/** Looks at the text of what was loaded, since the package may be inside a bundle. */
const PROGRAM = `
  import { readFileSync } from 'node:fs';
  import { createRequire } from 'node:module';
  const [library, settings] = process.argv.slice(1);
  const proxy = await (await import(library)).startProxy(JSON.parse(settings));
  await proxy.close();
  const loaded = Object.keys(createRequire(library).cache);
  console.log(loaded.some((file) => readFileSync(file).includes('streamEncode')));`;

test.each([
  [{}, false],
  [{ records: 'a A 192.0.2.7' }, true],
])('with the local names %j, dns-packet is loaded: %s', async (local, expected) => {
  const settings = {
    listen: '127.0.0.1:0',
    admin: false,
    upstreams: (await startUpstream()).url,
    log: { level: 'silent' },
    local,
  };
  const library = new URL('index.js', pathToFileURL(MAIN)).href;
  const args = ['--input-type=module', '--eval', PROGRAM, library, JSON.stringify(settings)];
  expect((await promisify(execFile)(process.execPath, args)).stdout).toBe(`${expected}\n`);
});
