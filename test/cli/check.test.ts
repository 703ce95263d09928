import { expect, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';

async function check(text: string, args = ['--config', 'proxy.yaml']) {
  const run = startCommand(['check', ...args], { cwd: scratch({ 'proxy.yaml': text }) });
  return { status: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

test('sums up a valid file, without binding its port or asking its upstream', async () => {
  const [busy, upstream] = [await startUpstream(), await startUpstream(undefined, { probes: true })];
  expect(await check(`listen: ${busy.url}\nupstreams: ${upstream.url}\n`)).toEqual({
    status: 0,
    stdout: `proxy.yaml is valid: a relay from ${busy.url} to ${upstream.url}\n`,
    stderr: '',
  });
  expect(upstream.seen).toEqual([]);
});

test('gives the line, the key and the nearest valid key of each mistake', async () => {
  const { status, stdout, stderr } = await check('upstreams: 127.0.0.1:5300\nedns:\n  udpsize: 1400\nmode: relya\n');
  expect([status, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(/proxy\.yaml:3: edns\.udpsize: .*udpSize/);
  expect(stderr).toMatch(/proxy\.yaml:4: mode: .*relay/);
});

test('asks for a file when it is given none', async () => {
  expect(await check('', [])).toMatchObject({ status: 2, stderr: expect.stringContaining('--config') });
});

test('takes the file without --config, and warns without failing', async () => {
  const { status, stderr } = await check('upstreams: 127.0.0.1:853\n', ['proxy.yaml', '--log-level', 'warning']);
  expect([status, stderr]).toEqual([0, expect.stringMatching(/^edns-proxy: warning: proxy.yaml:1: .*clear text.*\n$/)]);
});

test('takes flags alone, but not two files', async () => {
  expect((await check('', ['--upstream', '127.0.0.1:5300'])).status).toBe(0);
  expect((await check('', ['proxy.yaml', '--config', 'other.yaml'])).status).toBe(2);
});

const LATE = '{ url: "tls://192.0.2.1", ca: late.pem }';
const checkEarly = (text: string) => check(text, ['proxy.yaml', '--allow-missing-files']);

test.each([
  [`upstreams: [${LATE}]\nroutes: [{ zones: a.example }, { zones: a.example }]`, 'has this zone already'],
  [`upstreams: [${LATE}, 127.0.0.1:1053]`, 'our own listener'],
  [`upstreams: [${LATE}]\ncookies: { secretFile: proxy.yaml }`, '32 hex digits'],
  ['upstreams: 192.0.2.1\ntls: { cert: late.pem, key: proxy.yaml }', 'private key'],
])('a missing file that is allowed hides no other mistake: %j', async (text, cause) => {
  expect(await checkEarly(text)).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});

test('names every missing file that it allows', async () => {
  const { status, stdout, stderr } = await checkEarly(`
listen: tls://127.0.0.1:8853
upstreams: [${LATE}]
tls: { cert: late.crt, key: late.key }
cookies: { secretFile: late.secret }
control: { tokenFile: late.token }
local: { hosts: late.hosts }`);
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout.match(/(?<=late\.)\w+/g)!.sort()).toEqual(['crt', 'hosts', 'key', 'pem', 'secret', 'token']);
});
