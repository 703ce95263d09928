/** Named machines on a bridge of their own, so that shipped files run with their real names and ports. */
import { vi } from 'vitest';
import { Host } from '../support/host.js';

/** A network namespace whose programs see the LAN's own /etc/hosts and /etc/resolv.conf. */
export class Machine extends Host {
  constructor(
    readonly address: string,
    private readonly etc: string,
  ) {
    super();
  }

  override start(command: string, args: readonly string[] = []) {
    const script = 'for file in hosts resolv.conf; do mount --bind "$0/$file" /etc/$file; done; exec "$@"';
    return super.start('unshare', ['--mount', 'sh', '-ec', script, this.etc, command, ...args]);
  }

  ip(...commands: string[]) {
    return this.run('ip', ['-batch', this.file(commands.join('\n'))]);
  }

  /** The body of a 2xx response. */
  get(url: string) {
    return this.run('curl', ['-sSg', '--noproxy', '*', '--fail-with-body', '--max-time', '10', url]);
  }

  async dig(server: string, ...args: string[]) {
    return (await this.run('dig', ['-r', `@${server}`, '+tries=1', '+timeout=3', ...args])).trim();
  }

  /** Plays the cluster's or the company's resolver on port 53: `name.test` has the address `answer`. */
  async startResolver(answer: string) {
    const settings = [
      'server: interface: 0.0.0.0 access-control: 0.0.0.0/0 allow do-ip6: no',
      'username: "" chroot: "" pidfile: "" use-syslog: no',
      `local-zone: "." static local-data: "name.test. A ${answer}"`,
    ];
    const unbound = this.start('unbound', ['-d', '-c', this.file(settings.join('\n'))]);
    await unbound.until(() => unbound.output.includes('start of service'));
  }
}

/**
 * A machine for each name, and `client`. They know each other by name and have no route to anywhere else.
 * Their name server is the one called `resolver`, or else their own loopback address.
 */
export async function createLan(...others: string[]) {
  const names = ['client', ...others];
  const addressOf = (name) => (names.includes(name) ? `10.53.0.${names.indexOf(name) + 1}` : '127.0.0.1');
  const files = new Host();
  const folder = files.directory({
    hosts: ['localhost', ...names].map((name) => `${addressOf(name)} ${name}\n`).join(''),
    'resolv.conf': `nameserver ${addressOf('resolver')}\n`,
  });
  const hosts = Object.fromEntries(names.map((name) => [name, new Machine(addressOf(name), folder)]));

  for (const [name, host] of Object.entries(hosts)) {
    const pid = await host.isolate();
    const link = name === 'client' ? 'eth0 type bridge' : `to-${name} master eth0 up type veth peer eth0 netns ${pid}`;
    await hosts.client.ip(`link add ${link}`);
    await host.ip(`address add ${host.address}/24 dev eth0`, 'link set eth0 up');
  }
  // The bridge takes a moment to start forwarding on a new port.
  for (const name of others) {
    await vi.waitUntil(async () => (await hosts.client.ip(`link show to-${name}`)).includes('state UP'), 20_000);
  }

  async function close() {
    for (const host of [...Object.values(hosts), files]) await host.close();
  }
  return { hosts, folder, close };
}
