/** Real C libraries and a real secondary, which must get through the proxy what they get directly. */
import { fileURLToPath } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { dig } from './support/dig.js';
import { suiteHost, testHost } from './support/host.js';
import { startProxy } from './support/proxy.js';
import { TSIG_KEY, startBind, startUnbound } from './support/servers.js';

const SOURCE = fileURLToPath(new URL('support/getaddrinfo.c', import.meta.url));
/** A stub knows no port but 53. */
const [SERVER, RELAY, FORWARDER] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

const builder = suiteHost();
const programs = builder.directory();
beforeAll(async () => {
  await builder.run('gcc', ['-o', `${programs}/glibc`, SOURCE]);
  await builder.run('musl-gcc', ['-static', '-o', `${programs}/musl`, SOURCE]);
});

describe.each([
  ['an authoritative BIND', startBind, 'minimal-responses no;'],
  ['Unbound', startUnbound, ''],
])('in front of %s', (_, start, settings) => {
  const host = suiteHost();
  beforeAll(async () => {
    await host.isolate();
    await start(host, { ip: SERVER, port: 53, settings });
    await startProxy(host, { listen: `${RELAY}:53`, upstreams: [SERVER] });
    await startProxy(host, { listen: `${FORWARDER}:53`, upstreams: [SERVER], mode: 'forwarder' });
  });

  async function lookUp(library: string, options: string, server: string, question: string): Promise<string> {
    // Below `medium` every name exists, without an address.
    const resolvConf = host.file(`nameserver ${server}\nsearch medium.example any.example\noptions ${options}\n`);
    const script = 'mount --bind "$0" /etc/resolv.conf && exec "$@"';
    const command = [`${programs}/${library}`, ...question.split(' ')];
    return (await host.run('unshare', ['--mount', 'sh', '-c', script, resolvConf, ...command])).trim();
  }

  describe.each([
    ['glibc', 'ndots:1'],
    ['glibc', 'edns0 trust-ad'],
    ['musl', 'ndots:1'],
  ])('%s with options %s', (library, options) => {
    // Some versions of musl stop at a name without addresses, and some take no more than a datagram holds.
    const isMusl = library === 'musl';
    test.each([
      ['both families behind an alias', 'alias.example. any', '2'],
      ['a name without IPv6', 'ns.example. 6', 'none'],
      ['a missing name', 'missing.example. any', 'none'],
      ['the second name of the search list', 'host 4', isMusl ? undefined : '1'],
      ['addresses that just fit', 'pool.example. 4', '29'],
      ['addresses that do not fit', 'crowd.example. 4', isMusl ? undefined : '50'],
    ])('resolves %s as it does directly, fresh and from the cache', async (_, question, known) => {
      const direct = await lookUp(library, options, SERVER, question);
      expect(direct).toEqual(known ?? expect.stringMatching(/^(\d+|none)$/));
      for (const proxy of [RELAY, FORWARDER, FORWARDER]) {
        const result = await lookUp(library, options, proxy, question);
        if (known === undefined && result !== direct) expect(Number(result)).toBeGreaterThan(Number(direct) || 0);
        else expect(result, proxy).toBe(direct);
      }
    });
  });
});

test.each(['relay', 'forwarder'] as const)(
  'a BIND secondary loads a zone and its update through a %s',
  async (mode) => {
    const host = testHost();
    await host.isolate();
    const primary = await startBind(host);
    const proxy = await startProxy(host, { mode, upstreams: [primary.address] });
    const secondary = { ip: '127.0.0.1', port: 53 };
    const directory = host.directory({
      'named.conf': `
      options {
        listen-on port ${secondary.port} { ${secondary.ip}; };
        listen-on-v6 { none; };
        pid-file none;
        session-keyfile none;
        recursion no;
        dnssec-validation no;
        notify no;
      };
      controls { };
      zone "dynamic.test" { type secondary; primaries { ${proxy.ip} port ${proxy.port}; }; };`,
    });
    const named = host.start('named', ['-g', '-n', '1', '-c', `${directory}/named.conf`], directory);
    const serves = (question: string) => async () => (await dig(host, secondary, question)).answerTypes.length > 0;
    await named.until(serves('dynamic.test SOA +time=1'));

    const update = `server ${primary.ip} ${primary.port}\nzone dynamic.test\nadd new.dynamic.test 60 A 192.0.2.9\nsend\n`;
    await host.run('nsupdate', ['-y', TSIG_KEY, host.file(update)]);
    // Without a serial, a NOTIFY makes the secondary ask for the SOA.
    await dig(host, secondary, 'dynamic.test SOA +opcode=notify +norec');
    await named.until(serves('new.dynamic.test A'));
    expect((await dig(host, secondary, 'dynamic.test SOA +short')).text).toContain(' 2 3600 ');
  },
);
