/** A node, one pod on it, and the rest of the cluster, as three network namespaces with no route out. */
import { onTestFinished } from 'vitest';
import { testHost } from '../support/host.js';
import { Machine } from './lan.js';

const NODE_RESOLVER = '192.0.2.1';
export const COREDNS = '192.0.2.53';

/** A pod's resolv.conf, as the kubelet writes it. */
export function resolvConf({ nameservers, searches, options }) {
  const settings = options.map(({ name, value }) => (value ? `${name}:${value}` : name));
  return `nameserver ${nameservers[0]}\nsearch ${searches.join(' ')}\noptions ${settings.join(' ')}\n`;
}

/** `iptables` is the program with which the kubelet, kube-proxy and the node's firewall made their rules. */
export async function modelNode(podResolvConf, iptables = 'iptables-nft') {
  const files = testHost();
  const machine = (address, text) => {
    const host = new Machine(address, files.directory({ hosts: '', 'resolv.conf': text }));
    onTestFinished(() => host.close());
    return host;
  };
  const cluster = machine(NODE_RESOLVER, 'nameserver 127.0.0.1\n');
  const node = machine('192.0.2.10', `nameserver ${NODE_RESOLVER}\n`);
  const pod = machine('198.51.100.2', podResolvConf);
  const [clusterPid, podPid] = await Promise.all([cluster, pod, node].map((host) => host.isolate()));

  await node.ip(
    `link add eth0 up type veth peer eth0 netns ${clusterPid}`,
    `link add pod0 up type veth peer eth0 netns ${podPid}`,
    `address add ${node.address}/24 dev eth0`,
    'address add 198.51.100.1/24 dev pod0',
    'address add 2001:db8::1/64 dev pod0 nodad',
    `route add 10.96.0.0/12 via ${cluster.address}`,
  );
  const addresses = (...list) => ['link set eth0 up', ...list.map((address) => `address add ${address} dev eth0`)];
  await cluster.ip(
    ...addresses(`${cluster.address}/24`, `${COREDNS}/24`),
    `route add 198.51.100.0/24 via ${node.address}`,
  );
  await pod.ip(
    ...addresses(`${pod.address}/24`, '2001:db8::2/64 nodad'),
    'route add default via 198.51.100.1',
    'route add default via 2001:db8::1',
  );
  await node.run('sh', ['-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward']);

  const service = ['udp', 'tcp'].flatMap((protocol) =>
    ['OUTPUT', 'PREROUTING'].map((chain) => `-A ${chain} -d 10.96.0.10 -p ${protocol} -j DNAT --to ${COREDNS}`),
  );
  const tables = {
    mangle: [':KUBE-IPTABLES-HINT -'],
    nat: service,
    filter: [':INPUT DROP', '-A INPUT -i lo -j ACCEPT', '-A INPUT -m conntrack --ctstate ESTABLISHED -j ACCEPT'],
  };
  const rules = Object.entries(tables).flatMap(([name, lines]) => [`*${name}`, ...lines, 'COMMIT']);
  await node.run(`${iptables}-restore`, [node.file(`${rules.join('\n')}\n`)]);

  const script = new URL('cluster-dns.ts', import.meta.url).pathname;
  const dns = cluster.start(process.execPath, ['--import', 'tsx', script, COREDNS, NODE_RESOLVER]);
  await dns.until(() => dns.stdout.includes('listening'));

  return {
    node,
    pod,
    /** The queries for the cluster's names, each as its transport, the address asked and the name. */
    clusterQueries: () => dns.stdout.trim().split('\n').slice(1),
    /** The addresses that glibc finds for `name`. */
    async lookUp(name, host = pod, options = '') {
      const { stdout } = await host.attempt('env', [`RES_OPTIONS=${options}`, 'getent', '-s', 'dns', 'ahosts', name]);
      return [...new Set(stdout.match(/^\S+/gm))];
    },
  };
}
