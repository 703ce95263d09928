/** The chart's node-local mode and the sidecar recipe on a model node, asked by real glibc. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { suiteRuntime } from './kubelet.js';
import { COREDNS, modelNode, resolvConf } from './model-node.js';
import { parseObjects, render, unknownFields, validate } from './objects.js';

const ADDRESS = '169.254.20.10';
const startContainer = suiteRuntime();

const kubeletConf = (address = ADDRESS) =>
  resolvConf({
    nameservers: [address],
    searches: ['default.svc.cluster.local', 'svc.cluster.local', 'cluster.local'],
    options: [{ name: 'ndots', value: '5' }],
  });

const renderNodeLocal = (nodeLocal = {}, config = {}) =>
  render({ nodeLocal: { enabled: true, ...nodeLocal }, shutdown: { delaySeconds: 0, graceSeconds: 6 }, config });

async function startPod(node, objects) {
  const [proxy, network] = objects.pod.spec.containers.map((container) => startContainer(node, objects, container));
  await proxy.started().catch((error) => Promise.reject(new Error(`${error.message}\n${network.program.output}`)));
  return { proxy, network, stop: () => Promise.all([proxy.stop(), network.stop()]) };
}

/** The node's addresses on loopback, and its rules of both families in both kinds of tables. */
async function stateOf(node) {
  const saves = ['iptables-nft', 'iptables-legacy', 'ip6tables-nft'].map(async (tool) =>
    ((await node.run(`${tool}-save`)).match(/^-A .*/gm) ?? []).map((rule) => `${tool} ${rule}`),
  );
  return [await node.ip('address show dev lo'), ...(await Promise.all(saves)).flat()];
}

test.for(['iptables-nft', 'iptables-legacy'])(
  "behind a firewall of %s, a pod's lookups work untracked, and removal leaves nothing",
  async (iptables) => {
    const { node, pod, lookUp, clusterQueries } = await modelNode(kubeletConf(), iptables);
    const before = await stateOf(node);
    const objects = await renderNodeLocal();
    const running = await startPod(node, objects);

    expect(await lookUp('kubernetes')).toEqual(['10.96.0.1']);
    expect(await lookUp('headless')).toHaveLength(100);
    expect(await lookUp('www.example')).toEqual(['203.0.113.1']);
    expect(await lookUp('absent.default.svc.cluster.local.')).toEqual([]);
    expect(await node.dig(ADDRESS, 'www.example', '+short')).toBe('203.0.113.1');
    const helmTest = objects.find('Pod');
    const { program } = startContainer(pod, { pod: helmTest }, helmTest.spec.containers[0]);
    expect(await program.exited, program.output).toBe(0);
    expect(clusterQueries().filter((line) => !line.startsWith(`tcp ${COREDNS} `))).toEqual([]);

    const tracked = await node.run('conntrack', ['--dump']);
    expect(tracked).toMatch(/^tcp .* dst=10\.96\.0\.10 /m);
    expect(tracked).not.toContain(ADDRESS);

    await running.stop();
    expect(await stateOf(node)).toEqual(before);
  },
);

test("the cluster's names get short TTLs, and are never served stale", async () => {
  const { node, pod } = await modelNode(kubeletConf());
  await startPod(node, await renderNodeLocal({}, { cache: { minTtl: '10m' } }));
  const ask = (name, ...flags) => pod.dig(ADDRESS, `${name}.default.svc.cluster.local`, ...flags);
  const ttlOf = async (name) => Number((await ask(name, '+noall', '+answer', '+authority')).split(/\s+/)[1]);
  expect(await ttlOf('kubernetes')).toBeLessThanOrEqual(30);
  expect(await ttlOf('absent')).toBeLessThanOrEqual(5);
  expect(await ask('once', '+short')).toBe('10.96.0.2');
  await expect.poll(() => ask('once')).toContain('status: SERVFAIL');
});

test('an update under load loses no query, and the new pod looks after the address and the rules', async () => {
  const { node, pod, lookUp } = await modelNode(kubeletConf());
  const before = await stateOf(node);
  const old = await startPod(node, await renderNodeLocal());
  const during = await stateOf(node);
  const load = startLoad(pod, { ip: ADDRESS, port: 53 });
  await load.run(200);

  const next = await startPod(node, await renderNodeLocal({}, { cache: { size: '4MiB' } }));
  await load.run(200);
  await old.stop();
  await load.run(200);
  await load.expectNoneLost();
  expect(await lookUp('kubernetes', pod, 'use-vc')).toEqual(['10.96.0.1']);
  expect(await stateOf(node)).toEqual(during);

  await node.run('iptables-nft', ['-t', 'raw', '--flush']);
  await expect.poll(() => stateOf(node), { timeout: 60_000, interval: 500 }).toEqual(during);
  await next.stop();
  expect(await stateOf(node)).toEqual(before);
});

test("a new pod that does not serve fails its probe, though the old one's ports answer", async () => {
  const { node } = await modelNode(kubeletConf());
  await startPod(node, await renderNodeLocal());
  const objects = await renderNodeLocal({ address: '169.254.20.11' });
  const waiting = startContainer(node, objects, objects.container);
  await waiting.program.until(() => waiting.program.output.includes('waiting'));
  expect(await node.get('http://127.0.0.1:9153/readyz')).toContain('ready');
  expect(await waiting.probe(objects.container.startupProbe)).toBe(false);
});

test('the address may be an IPv6 one', async () => {
  const address = 'fd00::20:10';
  const { node, lookUp } = await modelNode(kubeletConf(address));
  await node.run('ip6tables-nft', '-A INPUT -m conntrack --ctstate INVALID -j DROP'.split(' '));
  const before = await stateOf(node);
  const running = await startPod(node, await renderNodeLocal({ address, clusterDns: COREDNS }));
  await expect.poll(() => lookUp('headless')).toHaveLength(100);
  expect(await node.run('conntrack', ['--dump', '--family', 'ipv6'])).not.toContain(address);
  await running.stop();
  expect(await stateOf(node)).toEqual(before);
});

test('the sidecar recipe is valid, and serves its pod on port 53 without root', async () => {
  const objects = parseObjects(readFileSync('config/kubernetes/sidecar.yaml', 'utf8'));
  for (const object of objects.all) await validate(object);
  expect(unknownFields(objects.all)).toEqual([]);
  const { dnsConfig, initContainers } = objects.pod.spec;
  const { pod, lookUp } = await modelNode(resolvConf(dnsConfig));
  const sidecar = startContainer(pod, objects, initContainers[0]);
  await sidecar.started();

  expect(await lookUp('kubernetes')).toEqual(['10.96.0.1']);
  expect(await lookUp('headless')).toHaveLength(100);
  expect(await lookUp('www.example')).toEqual(['203.0.113.1']);
  await sidecar.stop();
});
