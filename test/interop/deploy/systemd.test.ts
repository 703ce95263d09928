/** The shipped unit, unchanged, under a real systemd. */
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { createLan } from './lan.js';
import { bootSystemd } from './systemd-host.js';

let lan, hosts, machine;
beforeAll(async () => {
  lan = await createLan('server', 'resolver');
  ({ hosts } = lan);
  await hosts.resolver.startResolver('192.0.2.1');
  machine = await bootSystemd(hosts.server);
});
afterEach(() => systemctl('stop', 'nss-lookup.target'));
afterAll(async () => {
  await machine?.close();
  await lan?.close();
});

const systemctl = async (...words) => (await machine.attempt('systemctl', ...words, 'edns-proxy')).status;
const property = async (name) =>
  (await machine.attempt('systemctl', 'show', '--value', `--property=${name}`, 'edns-proxy')).stdout.trim();
const journal = async (priority) =>
  (await machine.attempt('journalctl', '--identifier=edns-proxy', '--output=cat', `--priority=${priority}`)).stdout;
const ask = (server = 'server') => hosts.server.dig(server, 'name.test', '+short');

function configure(settings = {}) {
  const all = {
    listen: '0.0.0.0:53',
    upstreams: [hosts.resolver.address],
    access: { allow: ['0.0.0.0/0', '::/0'] },
    ...settings,
  };
  machine.write('etc/edns-proxy/config.yaml', JSON.stringify(all));
}

test('systemd-analyze finds nothing wrong with the unit', async () => {
  const result = await machine.attempt('systemd-analyze', 'verify', '--man=no', 'edns-proxy.service');
  expect(result).toMatchObject({ status: 0, output: '' });
});

test.for([1, 2])('with %i workers, a unit ordered after nss-lookup.target gets an answer', async (workers) => {
  configure({ workers });
  const lookup = `const r = new dns.promises.Resolver({ tries: 1 }); r.setServers(['127.0.0.1']); r.resolve4('name.test')`;
  const unit = `[Unit]\nWants=edns-proxy.service\nAfter=nss-lookup.target\n[Service]\nType=oneshot\nExecStart=node -e "${lookup}"\n`;
  machine.write('etc/systemd/system/client.service', unit);
  // One unit, since systemctl starts each that it is given apart from the others.
  const { status } = await machine.attempt('systemctl', 'start', 'client');
  expect(status, await journal('debug')).toBe(0);
  expect(await ask()).toBe('192.0.2.1');
  expect(await hosts.server.get('http://127.0.0.1:9153/metrics')).toMatch(/^edns_proxy_build_info\{.*"batch"/m);
  expect([await systemctl('stop'), await property('Result')]).toEqual([0, 'success']);
});

test('a start on a broken file fails for good, with an error in the journal', async () => {
  configure({ timeout: 'soon' });
  expect(await systemctl('start')).not.toBe(0);
  expect(await property('ActiveState')).toBe('failed');
  await expect.poll(() => journal('err..err')).toMatch(/^edns-proxy: .*timeout/m);
});

test('a reload right after a restart keeps the process, and its warning is one in the journal', async () => {
  configure();
  expect(await systemctl('restart')).toBe(0);
  const pid = await property('MainPID');
  configure({ cache: { size: '2MiB' } });
  expect(await systemctl('reload')).toBe(0);
  await expect.poll(() => journal('warning..warning')).toMatch(/^\{.*needs a restart/m);
  expect(await journal('warning')).not.toContain('listens on');

  configure({ timeout: 'soon' });
  expect(await systemctl('reload')).not.toBe(0);
  expect([await property('MainPID'), await ask()]).toEqual([pid, '192.0.2.1']);
});

test('an address that outlasts the wait is named, and served once it comes', async () => {
  configure({ listen: '198.51.100.53:53' });
  await systemctl('start', '--no-block');
  await expect.poll(() => journal('err'), { timeout: 60_000, interval: 500 }).toContain('has no such address now');
  await hosts.server.ip('address add 198.51.100.53/32 dev eth0');
  await expect.poll(() => property('ActiveState')).toBe('active');
  expect(await ask('198.51.100.53')).toBe('192.0.2.1');
});

test('an address that is tentative is waited for', async () => {
  configure({ listen: '[2001:db8::53]:53' });
  await hosts.server.ip('link add late0 up type veth peer late1', 'address add 2001:db8::53/64 dev late0');
  await systemctl('start', '--no-block');
  await expect.poll(() => journal('warning')).toContain('the tentative address 2001:db8::53');
  await hosts.server.ip('link set late1 up');
  await expect.poll(() => property('ActiveState')).toBe('active');
  expect(await ask('2001:db8::53')).toBe('192.0.2.1');
});

test("a link-local address is found by its interface's index", async () => {
  await hosts.server.ip('address add fe80::53/64 dev eth0 nodad');
  configure({ listen: `[fe80::53%${parseInt(await hosts.server.ip('link show eth0'))}]:53` });
  expect(await systemctl('start')).toBe(0);
  expect(await ask('fe80::53%eth0')).toBe('192.0.2.1');
  expect(await journal('warning')).not.toContain('fe80::53');
});

test('a link-local address without its interface is named as such', async () => {
  const command = 'edns-proxy serve --upstream 127.0.0.1 --listen [fe80::54%absent0]:53';
  const result = await machine.attempt('env', 'PATH=/usr/local/bin:/usr/bin', ...command.split(' '));
  expect(result).toMatchObject({ status: 1, output: expect.stringContaining('needs an interface that is there') });
});

test('a resolv.conf that comes late is waited for', async () => {
  configure({ upstreams: undefined });
  await systemctl('start', '--no-block');
  await expect.poll(() => journal('warning')).toContain('a name server in resolv.conf');
  machine.write('etc/resolv.conf', `nameserver ${hosts.resolver.address}\n`);
  await expect.poll(() => property('ActiveState')).toBe('active');
  expect(await ask()).toBe('192.0.2.1');
});
