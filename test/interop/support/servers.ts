/** Debian's DNS servers. Each serves `example.` and has no way to ask anyone outside. */
import { randomBytes } from 'node:crypto';
import { hostAndPort } from '../../../src/net/endpoint.js';
import { freePort } from '../../support/ports.js';
import { dig, type Target } from './dig.js';
import type { Host, Program } from './host.js';
import { signedZone } from './zone.js';

export interface Server extends Target {
  /** As `address:port`. */
  readonly address: string;
  readonly program: Program;
}

export interface ServerOptions {
  readonly ip?: string;
  readonly port?: number;
  /** More lines of the server's own configuration. */
  readonly settings?: string;
}

const TSIG_SECRET = randomBytes(32).toString('base64');
/** The key that BIND wants for transfers and updates, as `dig -y` takes it. */
export const TSIG_KEY = `hmac-sha256:transfer:${TSIG_SECRET}`;

async function answering(host: Host, program: Program, target: Target, source = target.ip): Promise<Server> {
  await program.until(async () => (await dig(host, target, `www.example +time=1 -b ${source}`)).status === 'NOERROR');
  return { ...target, address: hostAndPort(target.ip, target.port), program };
}

/** Authoritative for the signed zone and `zones`, with UDP replies of up to 4096 bytes. `settings` go into `options`. */
export async function startBind(host: Host, options: ServerOptions & { zones?: Record<string, string> } = {}) {
  const { ip = '127.0.0.1', port = await freePort(), settings = '', zones = {} } = options;
  const more = Object.entries(zones).map(
    ([zone, text]) => `zone "${zone}" { type primary; file "${host.file(text)}"; };`,
  );
  const [ipv4, ipv6] = ip.includes(':') ? ['none', ip] : [ip, 'none'];
  const directory = host.directory({
    signed: (await signedZone()).text,
    dynamic: '$TTL 300\n@ SOA ns.example. hostmaster.example. 1 3600 600 86400 300\n@ NS ns.example.\n',
    'named.conf': `
      options {
        listen-on port ${port} { ${ipv4}; };
        listen-on-v6 port ${port} { ${ipv6}; };
        pid-file none;
        session-keyfile none;
        recursion no;
        dnssec-validation no;
        notify no;
        max-udp-size 4096;
        rrset-order { order none; };
        allow-transfer { key transfer; };
        ${settings}
      };
      controls { };
      key transfer { algorithm hmac-sha256; secret "${TSIG_SECRET}"; };
      zone "example" { type primary; file "signed"; };
      ${more.join('\n')}
      zone "dynamic.test" { type primary; file "dynamic"; allow-update { key transfer; }; allow-transfer { any; }; };`,
  });
  const program = host.start('named', ['-g', '-n', '1', '-c', `${directory}/named.conf`], directory);
  return answering(host, program, { ip, port });
}

/** A validating resolver that has the signed zone in a file and refuses other names. `settings` go into `server`. */
export async function startUnbound(host: Host, { ip = '127.0.0.1', port, settings = '' }: ServerOptions = {}) {
  port ??= await freePort();
  const zone = await signedZone();
  const config = host.file(`
    server:
      interface: ${ip}@${port}
      access-control: 192.0.2.0/24 allow
      access-control: 2001:db8::/32 allow
      username: ""
      chroot: ""
      pidfile: ""
      directory: ""
      use-syslog: no
      so-reuseport: no
      module-config: "validator iterator"
      trust-anchor: "example. DNSKEY 257 3 13 ${zone.key}"
      trust-anchor-signaling: no
      local-zone: "." refuse
      local-zone: "example." transparent
      do-not-query-address: 0.0.0.0/0
      do-not-query-address: ::/0
      rrset-roundrobin: no
      max-udp-size: 4096
      ede: yes
      ${settings}
    auth-zone:
      name: "example."
      zonefile: "${host.file(zone.text)}"
      for-downstream: no
      fallback-enabled: no
  `);
  return answering(host, host.start('unbound', ['-d', '-c', config]), { ip, port });
}

/** It knows `www.example`, unsigned, and has no upstream unless `settings` name one. */
export async function startDnsmasq(host: Host, { ip = '127.0.0.1', port, settings = '' }: ServerOptions = {}) {
  port ??= await freePort();
  const lines = [`listen-address=${ip}`, `port=${port}`, 'bind-interfaces', 'no-resolv', 'no-hosts'];
  const config = host.file([...lines, 'host-record=www.example,192.0.2.80', settings].join('\n'));
  return answering(
    host,
    host.start('dnsmasq', [
      '--keep-in-foreground',
      '--pid-file=',
      '--log-facility=-',
      '--user=root',
      '--group=root',
      `--conf-file=${config}`,
    ]),
    { ip, port },
  );
}

/** `settings` is Lua. It must bring `source` an answer for `www.example`, as `newServer("…"):setUp()` does. */
export async function startDnsdist(host: Host, options: ServerOptions & { source?: string } = {}) {
  const { ip = '127.0.0.1', port = await freePort(), settings = '', source } = options;
  const config = host.file(`setSecurityPollSuffix("")\nsetLocal("${hostAndPort(ip, port)}")\n${settings}\n`);
  const program = host.start('dnsdist', ['--supervised', '--disable-syslog', '-C', config]);
  return answering(host, program, { ip, port }, source);
}
