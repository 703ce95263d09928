/** Plays the kubelet: projects the rendered volume, runs the container's arguments, and sends its probes. */
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { runTool } from '../../../tools/helm.js';
import { MAIN } from '../../support/built-program.js';
import { selfSigned } from '../../support/certificate.js';
import { project } from './kubelet.js';
import { createLan } from './lan.js';
import { parseObjects, render } from './objects.js';

let lan, hosts;
beforeEach(async () => {
  lan = await createLan('pod', 'replica', 'resolver', 'company');
  ({ hosts } = lan);
  await Promise.all([hosts.resolver.startResolver('192.0.2.1'), hosts.company.startResolver('192.0.2.2')]);
});
afterEach(() => lan?.close());

const ask = (server, ...flags) => hosts.client.dig(server, 'name.test', '+short', ...flags);

async function startPod(host, objects) {
  const { container } = objects;
  const volume = mkdtempSync(join(lan.folder, 'volume-'));
  project(volume, objects);
  const args = container.args.map((arg) => arg.replace(container.volumeMounts[0].mountPath, join(volume, 'data')));
  const started = host.start(process.execPath, [MAIN, ...args]);
  const probe = ({ httpGet: { path, port } }) => {
    const { containerPort } = container.ports.find(({ name }) => name === port);
    return hosts.client.get(`http://${host.address}:${containerPort}${path}`).then(
      () => 'passed',
      () => `failed\n${started.output}`,
    );
  };
  await expect.poll(() => probe(container.startupProbe)).toBe('passed');
  return { started, probe, update: (next) => project(volume, next) };
}

test.for([
  ['the chart', () => render()],
  ['the plain manifests', async () => parseObjects(await runTool('kubectl', ['kustomize', 'config/kubernetes']))],
])("a pod of %s answers over UDP and TCP through the cluster's resolver", async ([, objects]) => {
  await startPod(hosts.pod, await objects());
  expect(await ask('pod', '-p1053')).toBe('192.0.2.1');
  expect(await ask('pod', '-p1053', '+tcp')).toBe('192.0.2.1');
});

test('a running pod takes up the upstreams of an upgrade', async () => {
  const pod = await startPod(hosts.pod, await render());
  pod.update(await render({ config: { upstreams: [hosts.company.address] } }));
  await expect.poll(() => ask('pod', '-p1053')).toBe('192.0.2.2');
});

test('a pod that is told to stop turns unready, stays live, goes on answering and exits with 0', async () => {
  const objects = await render({ shutdown: { delaySeconds: 8 } });
  const pod = await startPod(hosts.pod, objects);
  pod.started.signal('SIGTERM');
  await expect.poll(() => pod.probe(objects.container.readinessProbe)).toMatch(/^failed/);
  expect(await pod.probe(objects.container.livenessProbe)).toBe('passed');
  expect(await ask('pod', '-p1053')).toBe('192.0.2.1');
  expect(await pod.started.exited).toBe(0);
});

test("replicas accept each other's cookies", async () => {
  const objects = await render({ config: { mode: 'forwarder' } });
  await Promise.all([startPod(hosts.pod, objects), startPod(hosts.replica, objects)]);
  const [, cookie] = /COOKIE: (\w{48})/.exec(await hosts.client.dig('pod', '-p1053', 'name.test'));
  await ask('replica', '-p1053', `+cookie=${cookie}`);
  expect(await hosts.client.get('http://replica:9153/metrics')).toContain('edns_proxy_cookies_total{state="valid"} 1');
});

test('a dual-stack pod with two workers serves TLS and HTTPS with the certificate of a Secret', async () => {
  const { cert, key } = selfSigned(['dns.test']);
  const objects = await render({ ipv6: true, tls: { secretName: 'certificate' }, config: { workers: 2 } });
  const data = { 'tls.crt': btoa(cert), 'tls.key': btoa(key) };
  objects.all.push({ kind: 'Secret', metadata: { name: 'certificate' }, data });
  await startPod(hosts.pod, objects);

  const verified = [`+tls-ca=${hosts.client.file(cert)}`, '+tls-hostname=dns.test'];
  expect(await ask('pod', '-p8853', '+tls', ...verified)).toBe('192.0.2.1');
  expect(await ask('pod', '-p8443', '+https', ...verified)).toBe('192.0.2.1');
  expect(await ask('pod', '-p1053')).toBe('192.0.2.1');
  expect(await hosts.pod.dig('::1', '-p1053', 'name.test', '+short')).toBe('192.0.2.1');
});
