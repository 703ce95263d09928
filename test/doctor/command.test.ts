import { expect, test } from 'vitest';
import { modern, preEdns } from '../../src/demo/behaviours.js';
import { walk } from '../../src/wire/walk.js';
import { startCommand } from '../support/command.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';

const serve = (behaviour) => startUpstream((query, { transport }) => behaviour(walk(query), transport));

test('prints a table, a verdict and the configuration, with no progress in a pipe, and exits with 0', async () => {
  const { url } = await serve(modern);
  const run = startCommand(['doctor', `@${url}`, '2000.example', 'txt']);
  expect(await run.exited).toBe(0);
  expect(run.stdout).toContain(`${url}, asked for 2000.example. TXT over UDP`);
  expect(run.stdout).toMatch(/✓ Large UDP replies +2000 bytes arrive\n\nNo fault found\..*mode: relay/s);
  expect(run.stderr).toBe('');
});

test("asks for the root's keys by default, and exits with 1 on a fault", async () => {
  const run = startCommand(['doctor', (await serve(preEdns)).url, '--json']);
  expect(await run.exited).toBe(1);
  const expected = { name: '.', type: 'DNSKEY', edns: false, blackHole: false, recommendedUdpSize: 1232, faults: 1 };
  expect(JSON.parse(run.stdout)).toMatchObject(expected);
});

test.for([
  ['', /missing required argument 'address'/],
  ['quic://ADDRESS', /unknown scheme/],
  ['127.0.0.1:0', /port 0/],
  ['ADDRESS --name a..b', /--name: /],
  ['ADDRESS --type TEXT', /--type: "TEXT" is not a record type/],
  ['ADDRESS --type 65536', /--type: /],
  ['ADDRESS --type AXFR', /--type: AXFR/],
  ['ADDRESS --ca ca.pem', /clear text/],
  ['tls://ADDRESS --ca missing.pem', /missing\.pem/],
  ['tls://ADDRESS --ca ca.pem', /holds no certificate/],
  ['tls://ADDRESS --server-name a/b', /--server-name: /],
] as const)('refuses "%s" with status 2, and sends nothing', async ([line, message]) => {
  const upstream = await serve(modern);
  const args = line.replace('ADDRESS', upstream.url).split(' ').filter(Boolean);
  const run = startCommand(['doctor', ...args], { cwd: scratch({ 'ca.pem': 'text' }) });
  expect(await run.exited).toBe(2);
  expect(run.stderr).toMatch(message);
  expect(upstream.seen).toEqual([]);
});
