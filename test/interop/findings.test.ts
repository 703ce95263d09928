/** Each fault for real, in both modes: the finding names the culprit, and its advice, pasted, cures the fault. */
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import type { Finding, FindingKind } from '../../src/findings/finding.js';
import { MAIN } from '../support/built-program.js';
import { udpClient } from '../support/client.js';
import { bytes, filler, name, query, read, reply } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';
import { dig } from './support/dig.js';
import { testHost, type Host } from './support/host.js';
import { FAR, narrowPath, nft } from './support/network.js';
import { startProxy, type Proxy } from './support/proxy.js';
import { startBind, startDnsdist, startDnsmasq } from './support/servers.js';

const CLIENT = '192.0.2.1';
const PATIENTLY = { timeout: 40_000 };

let serial = 0;
/** A name that no cache holds. */
const fresh = (zone = 'any'): string => `n${serial++}.${zone}.example`;

async function findingsOf(host: Host, proxy: Proxy): Promise<Finding[]> {
  return JSON.parse(await host.run('curl', ['--silent', '--noproxy', '*', `${proxy.admin}/status.json`])).findings;
}

/** Repeats `traffic` until the finding stands. No other may. */
async function raised(host: Host, proxy: Proxy, kind: FindingKind, about: object, traffic: () => Promise<unknown>) {
  let findings: Finding[] = [];
  const look = async () => (await traffic(), (findings = await findingsOf(host, proxy)));
  await expect.poll(look, PATIENTLY).toMatchObject([{ kind, ...about }]);
  await proxy.program.until(() => proxy.program.stdout.includes(`"kind":"${kind}"`));
  return findings[0]!;
}

async function cleared(host: Host, proxy: Proxy, traffic: () => Promise<unknown>): Promise<void> {
  await expect.poll(() => traffic().then(() => findingsOf(host, proxy)), PATIENTLY).toEqual([]);
}

const quoted = ({ advice }: Finding, pattern: RegExp): string[] =>
  advice.split('`').filter((text, i) => i % 2 === 1 && pattern.test(text));

async function reload(proxy: Proxy, settings: object): Promise<void> {
  proxy.rewrite(settings);
  await expect.poll(() => proxy.metric('config_reloads_total', { result: 'success' })).toBe(1);
}

/** Pastes the settings of the advice into the configuration. */
async function pasteSettings(proxy: Proxy, finding: Finding): Promise<void> {
  const settings = quoted(finding, /^\w+: /);
  if (settings.length > 0) await reload(proxy, parse(settings.join('\n')));
}

/** Pastes the command of the advice into a shell. */
function pasteCommand(host: Host, finding: Finding) {
  const [command] = quoted(finding, /^edns-proxy /);
  return host.attempt('sh', ['-c', command!.replace('edns-proxy', '"$0" "$1"'), process.execPath, MAIN]);
}

async function isolatedHost(): Promise<Host> {
  const host = testHost();
  await host.isolate();
  return host;
}

/** BIND behind a middlebox that answers what `rule` selects with `rcode`. */
async function behindMiddlebox(host: Host, rule: string, rcode: string, addsOpt = true) {
  const bind = await startBind(host);
  const middlebox = await startDnsdist(host, {
    settings: `newServer("${bind.address}"):setUp()
      setAddEDNSToSelfGeneratedResponses(${addsOpt})
      addAction(AndRule({ NotRule(QNameRule("www.example")), ${rule} }), RCodeAction(DNSRCode.${rcode}))`,
  });
  return { bind, middlebox };
}

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  test.for([
    ['no_edns', 'RecordsTypeCountRule(DNSSection.Additional, DNSQType.OPT, 1, 1)', false],
    ['no_options', 'EDNSOptionRule(10)', true],
  ] as const)('%s: a middlebox answers FORMERR', async ([kind, rule, addsOpt]) => {
    const host = await isolatedHost();
    const { middlebox } = await behindMiddlebox(host, rule, 'FORMERR', addsOpt);
    const proxy = await startProxy(host, { mode, upstreams: [middlebox.address] });
    const ask = () => dig(host, proxy, `${fresh()} +noednsnegotiation`);
    expect((await ask()).status).toBe(mode === 'relay' ? 'FORMERR' : 'NOERROR');

    const finding = await raised(host, proxy, kind, { upstream: middlebox.address }, ask);
    expect(finding.example!.name).toMatch(/any\.example\.$/);
    await pasteSettings(proxy, finding);
    expect((await ask()).answerTypes).toEqual(['A']);
  });

  test('failing: one of two upstreams refuses', async () => {
    const host = await isolatedHost();
    const { bind, middlebox } = await behindMiddlebox(host, 'AllRule()', 'REFUSED');
    const proxy = await startProxy(host, { mode, upstreams: [middlebox.address, bind.address], selection: 'ordered' });
    const ask = () => dig(host, proxy, fresh());
    const finding = await raised(host, proxy, 'failing', { upstream: middlebox.address }, ask);
    expect(finding.advice).toContain('access list');
    await reload(proxy, { upstreams: [bind.address] });
    await cleared(host, proxy, ask);
  });

  test('down: the upstream stops, and starts again', async () => {
    const host = await isolatedHost();
    const { program, address, port } = await startDnsmasq(host);
    const proxy = await startProxy(host, { mode, upstreams: [address], timeout: '1s' });
    program.signal('SIGKILL');
    await program.exited;
    await raised(host, proxy, 'down', { upstream: address }, () => dig(host, proxy, fresh()));
    await startDnsmasq(host, { port });
    await cleared(host, proxy, () => dig(host, proxy, 'www.example'));
  });

  test('loop: dnsmasq forwards to the proxy', async () => {
    const host = await isolatedHost();
    const [bind, dnsmasq] = await Promise.all([
      startBind(host),
      startDnsmasq(host, { settings: 'server=127.0.0.2#53' }),
    ]);
    const proxy = await startProxy(host, { mode, listen: '127.0.0.2:53', upstreams: [dnsmasq.address], timeout: '1s' });
    const ask = () => dig(host, proxy, fresh());
    await raised(host, proxy, 'loop', { upstream: dnsmasq.address }, ask);
    await reload(proxy, { upstreams: [bind.address] });
    await cleared(host, proxy, ask);
    expect((await ask()).answerTypes).toEqual(['A']);
  });

  test('black_hole: a firewall drops the fragments from the upstream', async () => {
    const { near, far, dropFragments } = await narrowPath(1500);
    const bind = await startBind(far, { ip: FAR.ipv4, port: 53 });
    await dropFragments();
    const proxy = await startProxy(near, {
      mode,
      upstreams: [bind.address],
      timeout: '2s',
      edns: { ladder: 'rfc6891' },
    });
    const askLarge = () => dig(near, proxy, `${fresh('large')} TXT +bufsize=4096`);
    const traffic = () => Promise.all([askLarge(), dig(near, proxy, fresh()), askLarge()]);
    const finding = await raised(near, proxy, 'black_hole', { upstream: bind.address }, traffic);
    expect(finding.example).toMatchObject({ name: expect.stringContaining('large.example'), type: 'TXT' });
    await pasteSettings(proxy, finding);
    expect((await askLarge()).answerTypes).toEqual(['TXT']);
    if (mode === 'relay')
      expect(await pasteCommand(near, finding)).toMatchObject({
        status: 1,
        stdout: expect.stringContaining('fragments'),
      });
  });

  test('udp_blocked: a firewall lets only TCP through', async () => {
    const { near, far } = await narrowPath(1500);
    const bind = await startBind(far, { ip: FAR.ipv4, port: 53 });
    await nft(far, 'table inet firewall { chain inbound { type filter hook input priority 0; udp dport 53 drop; }; }');
    const proxy = await startProxy(near, { mode, upstreams: [bind.address], timeout: '3s' });
    const ask = () => dig(near, proxy, fresh());
    const finding = await raised(near, proxy, 'udp_blocked', { upstream: bind.address }, () =>
      Promise.all([ask(), ask(), ask()]),
    );
    await reload(proxy, { upstreams: quoted(finding, /^tcp:/) });
    expect((await ask()).answerTypes).toEqual(['A']);
    await cleared(near, proxy, ask);
  });

  test('oversize: the upstream ignores the advertised size', async () => {
    const host = testHost();
    const upstream = await startUpstream((asked) => reply(asked, { answers: [filler(3000)], edns: {} }));
    const proxy = await startProxy(host, { mode, upstreams: [upstream.url] });
    const ask = () => dig(host, proxy, `${fresh()} TXT +bufsize=1232 +ignore`);
    const finding = await raised(host, proxy, 'oversize', { upstream: upstream.url }, ask);
    expect(finding.example!.size).toBeGreaterThan(3000);
    await pasteSettings(proxy, finding);
    expect((await ask()).flags).toContain('tc');
  });

  test('binary_label: the advised command gives a name that passes', async () => {
    const host = testHost();
    const proxy = await startProxy(host, { mode, upstreams: [(await startUpstream()).url] });
    const client = await udpClient({ host: proxy.ip, port: proxy.port });
    const ask = () => client.ask(query(bytes([0x41, 16, 0xd0, 0x74], name('example'))));
    const finding = await raised(host, proxy, 'binary_label', { client: '127.0.0.1' }, ask);
    const { stdout } = await pasteCommand(host, finding);
    expect(stdout).toBe('4.7.0.d.example.\n');
    expect(read(await client.ask(query(stdout.trim()))).answers).toHaveLength(1);
  });

  /** The client is in `near`. The proxy and BIND are in `far`. */
  async function acrossFromClient() {
    const path = await narrowPath(1500);
    const { address } = await startBind(path.far);
    const proxy = await startProxy(path.far, {
      mode,
      listen: `${FAR.ipv4}:53`,
      access: { allow: [CLIENT] },
      upstreams: [address],
      edns: { udpSize: 4096, ladder: [4096] },
    });
    return { ...path, proxy };
  }

  test("no_tcp_retry: a firewall rejects the client's TCP", async () => {
    const { near, far, proxy } = await acrossFromClient();
    await nft(
      far,
      'table inet firewall { chain inbound { type filter hook input priority 0; tcp dport 53 reject; }; }',
    );
    const ask = () => dig(near, proxy, `${fresh('large')} TXT +noedns +time=1`);
    const finding = await raised(far, proxy, 'no_tcp_retry', { client: CLIENT }, ask);
    expect(finding.advice).toContain('Open TCP');
    expect(finding.count).toBeGreaterThanOrEqual(5);
    await nft(far, 'delete table inet firewall');
    await cleared(far, proxy, ask);
  });

  test('replies_lost: a firewall drops the fragments to the client', async () => {
    const { near, far, proxy, dropFragments } = await acrossFromClient();
    await dropFragments();
    const ask = () => dig(near, proxy, `${fresh('large')} TXT +bufsize=4096 +tries=2 +time=2`);
    const traffic = () => Promise.all([ask(), ask(), ask()]);
    const finding = await raised(far, proxy, 'replies_lost', { client: CLIENT }, traffic);
    expect(finding.example!.size).toBeGreaterThan(1500);
    expect(finding.count).toBeGreaterThanOrEqual(3);
    await pasteSettings(proxy, finding);
    expect((await dig(near, proxy, `${fresh('large')} TXT +bufsize=4096`)).answerTypes).toEqual(['TXT']);
  });
});
