/** Sockets toward an upstream, while a real kernel's addresses, routes and firewall change under them. */
import { describe, expect, test } from 'vitest';
import { dig } from './support/dig.js';
import { FAR, narrowPath, nft } from './support/network.js';
import { startProxy } from './support/proxy.js';
import { startBind } from './support/servers.js';

describe.each(['batch', 'portable'] as const)('on the %s path', (udpIo) => {
  /** The upstream is a second proxy, which answers on every address of `far`. */
  async function setUp(upstream) {
    const { near, far } = await narrowPath(1500);
    const ip = (commands: string, host = near) => host.run('ip', ['-batch', host.file(commands)]);
    await ip('address add fe80::1/64 dev path nodad');
    await ip('address add fe80::2/64 dev path nodad', far);
    const bind = await startBind(far);
    await startProxy(far, { listen: '[::]:53', upstreams: [bind.address], access: { allow: ['0.0.0.0/0', '::/0'] } });
    const index = parseInt(await near.run('ip', ['link', 'show', 'path']));
    const proxy = await startProxy(near, { udpIo, upstreams: [upstream(index)] });
    const ask = async () => (await dig(near, proxy, 'www.example')).status;
    async function expectAnswers(count: number): Promise<void> {
      for (let i = 0; i < count; i++) expect(await ask()).toBe('NOERROR');
    }
    return { near, ip, proxy, ask, expectAnswers };
  }

  test.each([
    [FAR.ipv4, 'address del 192.0.2.1/24 dev path\naddress add 192.0.2.7/24 dev path'],
    [FAR.ipv6, 'address del 2001:db8::1/64 dev path\naddress add 2001:db8::7/64 dev path nodad'],
  ])('no lookup at %s fails after our address has changed', async (address, change) => {
    const { ip, expectAnswers } = await setUp(() => address);
    await expectAnswers(20);
    await ip(change);
    await expectAnswers(10);
  });

  test.each([
    ['name', () => 'fe80::2%path'],
    ['index', (index) => `fe80::2%${index}`],
  ])('a link-local upstream is reached by the %s of its interface', async (_, upstream) => {
    const { ask } = await setUp(upstream);
    expect(await ask()).toBe('NOERROR');
  });

  test('a source address that comes late is named as missing, and then used', async () => {
    const { ip, proxy, ask } = await setUp(() => ({ url: `udp://${FAR.ipv4}`, source: '192.0.2.7' }));
    expect(await ask()).toBe('SERVFAIL');
    expect(await proxy.metric('upstream_socket_errors_total', { code: 'EADDRNOTAVAIL' })).toBeGreaterThan(0);
    await ip('address add 192.0.2.7/24 dev path');
    expect(await ask()).toBe('NOERROR');
  });

  test("what this host's firewall drops is counted and logged as EPERM, on both legs", async () => {
    const { near, proxy, ask } = await setUp(() => `udp://${FAR.ipv4}`);
    const drop = (match: string) =>
      nft(near, `table inet wall { chain out { type filter hook output priority 0; ${match} drop; }; }`);
    await drop('udp dport 53');
    expect(await ask()).toBe('SERVFAIL');
    expect(await proxy.metric('upstream_socket_errors_total', { code: 'EPERM' })).toBeGreaterThan(0);
    await expect.poll(() => proxy.program.stdout).toMatch(/upstream.*firewall.*EPERM/);

    await drop(`udp sport ${proxy.port}`);
    await dig(near, proxy, 'www.example +time=1');
    await expect.poll(() => proxy.metric('listener_socket_errors_total', { code: 'EPERM' })).toBe(1);
    await expect.poll(() => proxy.program.stdout).toMatch(/cannot send a reply.*EPERM/);
  });
});
