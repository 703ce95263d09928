import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { CHART, runTool } from '../../../tools/helm.js';
import { plainManifests } from '../../../tools/plain-manifests.js';
import { alerts, dashboard, rulesIn, selectorsIn } from '../../deploy/monitoring.js';
import { suiteHost } from '../support/host.js';
import { startApiServer } from './api-server.js';
import { NODE_LOCAL, parseObjects, render, unknownFields, validate } from './objects.js';

const local = suiteHost();

const peers = [{ podSelector: { matchLabels: { app: 'web' } } }];
const VARIANTS = {
  defaults: {},
  everything: {
    image: { repository: 'registry.example/edns-proxy', digest: `sha256:${'0'.repeat(64)}` },
    imagePullSecrets: [{ name: 'registry' }],
    config: { mode: 'forwarder', upstreams: ['192.0.2.1'], workers: 2 },
    extraFiles: [{ configMap: { name: 'company-ca' } }],
    ipv6: true,
    tls: { secretName: 'certificate' },
    autoscaling: { enabled: true },
    disruptionBudget: { maxUnavailable: '25%' },
    service: {
      type: 'LoadBalancer',
      clusterIP: '10.96.0.53',
      ipFamilyPolicy: 'PreferDualStack',
      loadBalancerSourceRanges: ['192.0.2.0/24'],
      annotations: { note: 'true' },
      labels: { exposed: 'true' },
      nodePorts: { dns: 30053, doh: 30443 },
      trafficDistribution: 'PreferClose',
    },
    networkPolicy: { enabled: true, clients: peers, egress: [{ to: [{ ipBlock: { cidr: '192.0.2.1/32' } }] }] },
    serviceMonitor: { enabled: true, labels: { release: 'prometheus' } },
    prometheusRule: { enabled: true, runbookUrl: 'https://wiki.example/dns' },
    dashboard: { enabled: true, annotations: { grafana_folder: 'DNS' } },
    priorityClassName: 'system-cluster-critical',
    nodeSelector: { pool: '1' },
    serviceAccount: { create: true, annotations: { role: 'dns' } },
    commonLabels: { owner: '1', 'app.kubernetes.io/name': 'other' },
    podLabels: { team: 'platform' },
    podAnnotations: { note: '1' },
    env: [{ name: 'EDNS_PROXY_LOG_LEVEL', value: 'debug' }],
  },
  daemonSet: {
    kind: 'DaemonSet',
    service: { internalTrafficPolicy: 'Local' },
    tolerations: [{ operator: 'Exists' }],
    cookieSecret: { existingSecret: 'ours' },
    networkPolicy: { enabled: true, monitoring: [] },
  },
};

const ALL_VARIANTS = { ...VARIANTS, nodeLocal: NODE_LOCAL };

describe.for(['helm', 'helm3'])('with %s', (helm) => {
  test.for(Object.keys(ALL_VARIANTS))('the chart lints and renders valid objects: %s', async (variant) => {
    const values = ALL_VARIANTS[variant];
    const report = await runTool(helm, ['lint', '--strict', CHART, '--values', '-'], JSON.stringify(values));
    expect(report).toContain('0 chart(s) failed');
    const { all } = await render(values, { helm });
    for (const object of all) await validate(object);
    expect(unknownFields(all)).toEqual([]);
  });

  test('an upgrade keeps the cookie secret that the cluster has', async () => {
    const { all } = await render({}, { flags: ['--no-hooks'] });
    const installed = all.find(({ kind }) => kind === 'Secret');
    const kubeconfig = local.file('');
    onTestFinished(await startApiServer(all, kubeconfig));
    const flags = ['--dry-run=server', '--is-upgrade', '--disable-openapi-validation', '--kubeconfig', kubeconfig];
    const { find } = await render({}, { helm, flags });
    expect(find('Secret').data).toEqual(installed.data);
  });

  test("node-local mode finds the address of the cluster's DNS", async () => {
    const { all } = await render(NODE_LOCAL, { flags: ['--no-hooks'] });
    const metadata = { name: 'kube-dns', namespace: 'kube-system' };
    const service = { apiVersion: 'v1', kind: 'Service', metadata, spec: { clusterIP: 'fd00:96::a' } };
    const kubeconfig = local.file('');
    onTestFinished(await startApiServer([...all, service], kubeconfig));
    const flags = ['--dry-run=server', '--is-upgrade', '--disable-openapi-validation', '--kubeconfig', kubeconfig];
    const { config } = await render(NODE_LOCAL, { helm, flags });
    expect(config.routes[0].upstreams).toEqual(['tcp://[fd00:96::a]']);
  });

  test.for([20260101, '1.10', 'nullable'])('the image tag may be %j', async (tag) => {
    expect((await render({ image: { tag } }, { helm })).container.image).toBe(`edns-proxy:${tag}`);
  });
});

test('the check of objects finds a misspelt field', async () => {
  const { find, container } = await render();
  container.livenessProbe.periodSecond = 1;
  expect(unknownFields([find('Deployment')])).toEqual([expect.stringContaining('periodSecond')]);
});

test.for(Object.keys(VARIANTS))('pods meet the restricted Pod Security Standard: %s', async (variant) => {
  const { pod, find } = await render(VARIANTS[variant]);
  for (const { spec } of [pod, find('Job').spec.template, find('Pod')]) {
    expect(spec.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } });
    expect(spec.containers.map(({ securityContext }) => securityContext)).toEqual([
      { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
    ]);
    for (const volume of spec.volumes ?? []) expect(Object.keys(volume)).toEqual(['name', 'projected']);
    expect(JSON.stringify(spec)).not.toMatch(/"host[A-Z]/);
  }
});

test("no Service selects a hook's pod, and a hook needs no account that the chart has yet to make", async () => {
  const { find, pod } = await render(VARIANTS.everything);
  expect(pod.spec.serviceAccountName).toBe(find('ServiceAccount').metadata.name);
  for (const { metadata, spec } of [find('Job').spec.template, find('Pod')]) {
    expect(metadata.labels).not.toMatchObject(find('Service').spec.selector);
    expect(spec).not.toHaveProperty('serviceAccountName');
  }
  const [{ podSelector }] = find('NetworkPolicy').spec.ingress.at(-1).from;
  expect(find('Pod').metadata.labels).toMatchObject(podSelector.matchLabels);
});

test("at an install, the check does not wait for a variable's Secret", async () => {
  const values = { env: [{ name: 'A', valueFrom: { secretKeyRef: { name: 'later', key: 'a' } } }] };
  const isOptional = ({ spec }) => spec.containers[0].env[0].valueFrom.secretKeyRef.optional;
  const [install, upgrade] = [await render(values), await render(values, { flags: ['--is-upgrade'] })];
  const pods = [install.find('Job').spec.template, install.pod, upgrade.find('Job').spec.template];
  expect(pods.map(isOptional)).toEqual([true, undefined, undefined]);
});

test('the check can be turned off', async () => {
  expect((await render({ check: { enabled: false } })).find('Job')).toBeUndefined();
});

test('common labels reach every object and pod, and the Service takes its own values', async () => {
  const { all, find, pod } = await render(VARIANTS.everything);
  for (const { metadata } of [...all, pod, find('Job').spec.template]) expect(metadata.labels.owner).toBe('1');
  const { metadata, spec } = all.findLast(({ kind }) => kind === 'Service');
  expect([metadata.labels.exposed, spec.trafficDistribution]).toEqual(['true', 'PreferClose']);
  expect(spec.ports.map(({ nodePort }) => nodePort)).toEqual([30053, 30053, undefined, 30443]);
});

describe('node-local mode', () => {
  test('lists no port, which would keep a new pod off the node, and has no DNS Service', async () => {
    const { all, pod, container } = await render(NODE_LOCAL);
    expect(pod.spec).toMatchObject({ hostNetwork: true, dnsPolicy: 'Default', tolerations: [{ operator: 'Exists' }] });
    expect(pod.spec.containers.flatMap(({ ports = [] }) => ports)).toEqual([]);
    expect(container.securityContext.capabilities).toEqual({ drop: ['ALL'], add: ['NET_BIND_SERVICE'] });
    const services = all.filter(({ kind }) => kind === 'Service');
    expect(services.map(({ spec }) => spec.ports[0].targetPort)).toEqual([9153]);
  });

  test("keeps the operator's routes, mode and limits", async () => {
    const given = { mode: 'relay', routes: [{ zones: ['corp.example'] }], limits: { queries: 100 } };
    const { config } = await render({ ...NODE_LOCAL, config: given });
    expect(config).toMatchObject({ ...given, routes: [...given.routes, { name: 'cluster', mode: 'forwarder' }] });
    expect(config.limits.connections).toBe(512);
  });

  test('is no open resolver on an address that can be routed to', async () => {
    const { config } = await render({ nodeLocal: { enabled: true, address: '192.0.2.53' } });
    expect(config).not.toHaveProperty('access');
  });
});

test('Services, policies and the monitor all find the pods and their ports', async () => {
  const { all, find, pod, container, config } = await render(VARIANTS.everything);
  const [admin, dns] = all.filter(({ kind }) => kind === 'Service');
  const selectors = [admin.spec.selector, dns.spec.selector, find('NetworkPolicy').spec.podSelector.matchLabels];
  for (const selector of [...selectors, find('PodDisruptionBudget').spec.selector.matchLabels]) {
    expect(pod.metadata.labels).toMatchObject(selector);
  }
  const target = ({ targetPort, protocol }) =>
    container.ports.find((port) => port.name === targetPort && port.protocol === protocol).containerPort;
  const paths = dns.spec.ports.map((port) => `${port.protocol} ${port.port} to ${target(port)}`);
  expect(paths).toEqual(['UDP 53 to 1053', 'TCP 53 to 1053', 'TCP 853 to 8853', 'TCP 443 to 8443']);
  expect(config.listen).toEqual(['udp://[::]:1053', 'tcp://[::]:1053', 'tls://[::]:8853', 'https://[::]:8443']);
  expect(find('NetworkPolicy').spec.ingress[0]).toEqual({
    from: peers,
    ports: dns.spec.ports.map((port) => ({ protocol: port.protocol, port: target(port) })),
  });
  const monitored = find('ServiceMonitor').spec.selector.matchLabels;
  expect(admin.metadata.labels).toMatchObject(monitored);
  expect(dns.metadata.labels).not.toMatchObject(monitored);
  expect(config.admin).toBe(`[::]:${target(admin.spec.ports[0])}`);
});

test('an empty list of monitoring peers opens the admin port to no one', async () => {
  const { find } = await render(VARIANTS.daemonSet);
  expect(JSON.stringify(find('NetworkPolicy').spec.ingress)).not.toContain('9153');
});

test('the autoscaler alone decides the number of replicas', async () => {
  const { find } = await render(VARIANTS.everything);
  expect(find('Deployment').spec).not.toHaveProperty('replicas');
  expect(find('HorizontalPodAutoscaler').spec.scaleTargetRef.name).toBe(find('Deployment').metadata.name);
});

test('the longest release name still gives distinct, valid names', async () => {
  const { all } = await render(VARIANTS.everything, { release: 'a.'.repeat(26) + 'b' });
  for (const { metadata } of all) expect(metadata.name).toMatch(/^[a-z][-a-z0-9]{0,61}[a-z0-9]$/);
  expect(new Set(all.map(({ kind, metadata }) => kind + metadata.name)).size).toBe(all.length);
});

test('the grace period outlasts the delay and the drain', async () => {
  const { pod, config } = await render({ shutdown: { delaySeconds: 40, graceSeconds: 20 } });
  expect(config.shutdown).toEqual({ delay: '40s', grace: '20s' });
  expect(pod.spec.terminationGracePeriodSeconds).toBe(65);
});

test('each new install gets a cookie secret of its own', async () => {
  const secrets = [await render(), await render()].map(({ find }) => atob(find('Secret').data.secret));
  expect(secrets[0]).toMatch(/^[0-9a-f]{32}$/);
  expect(secrets[0]).not.toBe(secrets[1]);
});

test('the PrometheusRule holds every alert, narrowed to its release', async () => {
  const { find } = await render(VARIANTS.everything, { release: 'edge' });
  const { spec } = find('PrometheusRule');
  const file = local.file(stringify(spec));
  expect(await local.run('promtool', ['check', 'rules', file])).toContain(`${alerts.length} rules`);
  const job = find('ServiceMonitor').spec.endpoints[0].relabelings[0].replacement;
  for (const { alert, expr, annotations } of rulesIn(spec)) {
    for (const selector of selectorsIn(expr)) expect(selector).toContain(`{namespace="dns", job="${job}"`);
    expect(annotations.runbook_url).toBe(`https://wiki.example/dns#${alert.toLowerCase()}`);
  }
});

test('the dashboard ConfigMap holds the dashboard unchanged', async () => {
  const { all } = await render(VARIANTS.everything);
  const { data } = all.find(({ metadata }) => metadata.labels.grafana_dashboard === '1');
  expect(JSON.parse(data['edns-proxy.json'])).toEqual(dashboard);
});

test('the examples of values in the docs render', async () => {
  const examples = [...readFileSync('docs/deployment.md', 'utf8').matchAll(/```yaml\n# values.yaml\n([^`]*)/g)];
  expect(examples.length).toBeGreaterThan(1);
  for (const [, text] of examples) for (const object of (await render(parse(text))).all) await validate(object);
});

describe('the plain manifests', () => {
  test('are what `npm run generate` writes', async () => {
    for (const [path, content] of Object.entries(await plainManifests())) {
      expect(readFileSync(path, 'utf8')).toBe(content);
    }
  });

  test('kustomize into valid objects whose pods mount the generated ConfigMap', async () => {
    const { all, find, pod } = parseObjects(await runTool('kubectl', ['kustomize', 'config/kubernetes']));
    for (const object of all) await validate(object);
    expect(unknownFields(all)).toEqual([]);
    expect(find('Secret')).toBeUndefined();
    expect(pod.spec.volumes[0].projected.sources[0].configMap.name).toBe(find('ConfigMap').metadata.name);
    expect(find('Deployment').metadata.namespace).toBe(find('Namespace').metadata.name);
  });
});
