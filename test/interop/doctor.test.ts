import { expect, test } from 'vitest';
import { filesOf } from '../support/certificate.js';
import { freePort } from '../support/ports.js';
import { testHost } from './support/host.js';
import { FAR, narrowPath } from './support/network.js';
import { startBind, startDnsmasq, startUnbound } from './support/servers.js';

async function doctor(host, address, flags) {
  const { status, stdout } = await host.attempt(process.execPath, [
    'dist/main.js',
    'doctor',
    address,
    '--json',
    ...flags.split(' '),
  ]);
  const report = JSON.parse(stdout);
  const faults = report.checks.filter(({ result }) => result === 'fault').map(({ id, detail }) => [id, detail]);
  const rows = Object.fromEntries(report.checks.map(({ id, result }) => [id, result]));
  return { ...report, status, rows, faults: Object.fromEntries(faults) };
}

const LARGE = '--name large.example --type TXT';

test.for([
  ['BIND', startBind, 'ok'],
  ['Unbound', startUnbound, 'absent'],
] as const)('finds no fault in %s', async ([, start, cookies]) => {
  const host = testHost();
  const report = await doctor(host, (await start(host)).address, LARGE);
  expect(report.faults).toEqual({});
  expect(report).toMatchObject({ status: 0, edns: true, rows: { cookies, truncation: 'ok', udp_size: 'ok' } });
  expect(report.largestUdpReply).toBeGreaterThan(2800);
});

test('finds no fault in a BIND that insists on its cookie', async () => {
  const host = testHost();
  const { address } = await startBind(host, { settings: 'require-server-cookie yes;' });
  const { faults, checks } = await doctor(host, address, '--name www.example');
  expect(faults).toEqual({});
  expect(checks.find(({ id }) => id === 'cookies').detail).toContain('required');
});

test('finds no fault in Unbound over TLS', async () => {
  const host = testHost();
  const [port, { cert, key, ca }] = [await freePort(), filesOf()];
  const lines = [
    `interface: 127.0.0.1@${port}`,
    `tls-port: ${port}`,
    `tls-service-pem: ${cert}`,
    `tls-service-key: ${key}`,
  ];
  await startUnbound(host, { settings: lines.join('\n') });
  const report = await doctor(host, `tls://127.0.0.1:${port}`, `${LARGE} --ca ${ca}`);
  expect(report.faults).toEqual({});
  expect(report.transport).toBe('tls');
});

test('finds no fault in Unbound over HTTPS', async () => {
  const host = testHost();
  const [port, { cert, key, ca }] = [await freePort(), filesOf()];
  const lines = [
    `interface: 127.0.0.1@${port}`,
    `https-port: ${port}`,
    `tls-service-pem: ${cert}`,
    `tls-service-key: ${key}`,
  ];
  await startUnbound(host, { settings: lines.join('\n') });
  const report = await doctor(host, `https://127.0.0.1:${port}`, `${LARGE} --ca ${ca}`);
  expect(report.faults).toEqual({});
  expect(report.transport).toBe('https');
});

test('finds that dnsmasq speaks EDNS but does not negotiate its version', async () => {
  const host = testHost();
  const { address } = await startDnsmasq(host, { settings: 'local=/example/' });
  const report = await doctor(host, address, '--name www.example');
  expect(report.faults).toMatchObject({ version: 'NOERROR instead of BADVERS' });
  expect(report.verdict[0]).toBe('No fault that affects clients.');
  expect(report.rows).toMatchObject({ plain: 'ok', tcp: 'ok', edns: 'ok', unknown_option: 'ok' });
  expect(report).toMatchObject({ status: 1, edns: true, blackHole: false, rows: { udp_size: 'undetermined' } });
});

test.for([FAR.ipv4, FAR.ipv6])(
  'finds a firewall that drops the fragments from %s, and no fault without it',
  async (ip) => {
    const path = await narrowPath(1280);
    const { address } = await startBind(path.far, { ip });
    expect(await doctor(path.near, address, LARGE)).toMatchObject({ status: 0, rows: { udp_size: 'ok' } });

    await path.dropFragments();
    const report = await doctor(path.near, address, LARGE);
    expect(report).toMatchObject({ status: 1, edns: true, blackHole: true, recommendedUdpSize: 1232 });
    expect(Object.keys(report.faults)).toEqual(['udp_size']);
  },
);

test('recommends less than 1232 on a path too narrow for that', async () => {
  const path = await narrowPath(576);
  const { address } = await startBind(path.far, { ip: FAR.ipv4 });
  await path.dropFragments();
  const report = await doctor(path.near, address, '--name medium.example --type TXT');
  expect(report).toMatchObject({ blackHole: true, recommendedUdpSize: 512 });
});
