/** Real servers that make a pool of connections work hard. */
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { filesOf } from '../support/certificate.js';
import { udpClient } from '../support/client.js';
import { RCODE, answer, query, read } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { startUpstream } from '../support/upstream.js';
import { dig } from './support/dig.js';
import { testHost, type Host } from './support/host.js';
import { FAR, narrowPath } from './support/network.js';
import { startProxy, type Proxy } from './support/proxy.js';
import { startDnsdist, startDnsmasq, startUnbound } from './support/servers.js';

/** Takes 100 ms over a name, and never answers `stuck`. */
const startSlowResolver = () =>
  startUpstream((asked) => (asked.includes('stuck') ? undefined : delay(100, answer(asked))));

const IN_ORDER = {
  async dnsmasq(host: Host) {
    const settings = `server=127.0.0.1#${(await startSlowResolver()).port}`;
    return { url: `tcp://${(await startDnsmasq(host, { settings })).address}` };
  },
  async 'dnsdist over TLS'(host: Host) {
    const { cert, key, ca } = filesOf();
    const address = `127.0.0.1:${await freePort()}`;
    const backend = (await startSlowResolver()).url;
    await startDnsdist(host, {
      settings: `newServer("${backend}"):setUp()\naddTLSLocal("${address}", "${cert}", "${key}")`,
    });
    return { url: `tls://${address}`, ca };
  },
};

/** Asks 30 new names a second, for four seconds. */
async function failuresAtAnEvenRate({ ip, port }: Proxy): Promise<number> {
  const client = await udpClient({ host: ip, port });
  for (let i = 0; i < 120; i++) {
    client.send(query(`n${i}.example`));
    await delay(33);
  }
  return (await client.take(120)).filter((reply) => read(reply).rcode !== RCODE.NOERROR).length;
}

describe.each(Object.entries(IN_ORDER))('%s, which answers in order,', (_, start) => {
  test('keeps up with three times what one connection can carry, beside a name that hangs', async () => {
    const host = testHost();
    const proxy = await startProxy(host, { upstreams: [await start(host)] });
    expect((await dig(host, proxy, 'first.example')).status).toBe('NOERROR');
    (await udpClient({ host: proxy.ip, port: proxy.port })).send(query('stuck.example'));
    expect(await failuresAtAnEvenRate(proxy)).toBe(0);
  });
});

test.each([
  ['HTTP/2', 'ssl http2'],
  ['HTTP/1.1', 'ssl'],
])('nginx, which ends each %s connection after 20 requests, costs no query', async (_, protocols) => {
  const host = testHost();
  const { cert, key, ca } = filesOf();
  const [front, back] = [await freePort(), await freePort()];
  const listen = ['127.0.0.1:0', `http://127.0.0.1:${back}/dns-query`];
  const behind = await startProxy(host, { listen, upstreams: [(await startUnbound(host)).address] });
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const directory = host.directory({
    'nginx.conf': `
      daemon off;
      master_process off;
      pid nginx.pid;
      events {}
      http {
        ${temporary.join(' ')}
        access_log off;
        server {
          listen 127.0.0.1:${front} ${protocols};
          ssl_certificate ${cert};
          ssl_certificate_key ${key};
          keepalive_requests 20;
          location /dns-query { proxy_pass http://127.0.0.1:${back}; }
        }
      }`,
  });
  const url = `https://127.0.0.1:${front}/dns-query`;
  const nginx = host.start('nginx', ['-e', 'stderr', '-p', directory, '-c', 'nginx.conf']);
  await nginx.until(async () => (await host.attempt('curl', ['--noproxy', '*', '--cacert', ca, url])).status === 0);

  const proxy = await startProxy(host, { upstreams: [{ url, ca }], timeout: '20s' });
  const client = await udpClient({ host: proxy.ip, port: proxy.port });
  for (let round = 0; round < 10; round++) {
    for (let i = 0; i < 30; i++) client.send(query(`n${round}-${i}.any.example`));
    expect((await client.take(30)).map((reply) => read(reply).rcode)).toEqual(Array(30).fill(RCODE.NOERROR));
  }
  expect(await proxy.metric('upstream_errors_total', { reason: 'closed' })).toBe(0);
  expect(await behind.metric('queries_total', { transport: 'https' })).toBeGreaterThanOrEqual(300);
});

test('a host without IPv6 leaves out the IPv6 address of an upstream, until it has a route there', async () => {
  const { near, far } = await narrowPath(1500);
  await near.run('ip', '-6 address flush dev path scope global'.split(' '));
  const settings = `host-record=resolver.example,${FAR.ipv4},${FAR.ipv6}\nlisten-address=${FAR.ipv6}`;
  await startDnsmasq(far, { ip: FAR.ipv4, port: 53, settings });
  const proxy = await startProxy(near, {
    upstreams: ['resolver.example'],
    bootstrap: [FAR.ipv4],
    discovery: { interval: '200ms' },
  });
  expect((await dig(near, proxy, 'www.example')).status).toBe('NOERROR');
  expect(proxy.program.output).not.toContain(FAR.ipv6);

  await near.run('ip', 'address add 2001:db8::1/64 dev path nodad'.split(' '));
  await expect.poll(() => proxy.metric('upstream_up')).toBe(2);
});
