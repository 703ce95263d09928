/** What the chart derives from its values, and which it refuses. */
import { expect, test } from 'vitest';
import { keepRestartKeys } from '../../../src/config/config.js';
import { loadConfig } from '../../../src/config/load.js';
import { CHART, runTool } from '../../../tools/helm.js';
import { NODE_LOCAL, render } from './objects.js';

const forwarder = (config = {}) => ({ config: { mode: 'forwarder', ...config } });

test.for([
  [{}, '100m', '80Mi', '368Mi'],
  [NODE_LOCAL, '25m', '88Mi', '208Mi'],
  [forwarder(), '100m', '144Mi', '432Mi'],
  [{ config: { routes: [{ zones: ['a'], mode: 'forwarder' }] } }, '100m', '144Mi', '432Mi'],
  [{ env: [{ name: 'EDNS_PROXY_MODE', value: 'forwarder' }] }, '100m', '144Mi', '432Mi'],
  [forwarder({ cache: { size: '1 GiB' } }), '100m', '1104Mi', '1392Mi'],
  [forwarder({ cache: { size: 134217728 } }), '100m', '208Mi', '496Mi'],
  [forwarder({ cache: { size: '100MB' }, limits: { bufferedBytes: '512KiB' } }), '100m', '176Mi', '433Mi'],
  [forwarder({ workers: 4 }), '400m', '656Mi', '1904Mi'],
  [{ config: { limits: { queries: 32768 } } }, '100m', '80Mi', '464Mi'],
  [{ config: { limits: { queries: 50000 } }, resources: { limits: { memory: '320Mi' } } }, '100m', '80Mi', '320Mi'],
  [{ autoscaling: { enabled: true } }, '500m', '80Mi', '368Mi'],
  [{ config: { workers: 'auto' }, resources: { limits: { cpu: '2500m' } } }, '2500m', '240Mi', '912Mi'],
  [{ config: { workers: 'auto' }, resources: { limits: { cpu: 0.25 } } }, 0.25, '80Mi', '368Mi'],
  [{ resources: { requests: { cpu: '50m', memory: '1Gi' } } }, '50m', '1Gi', '1024Mi'],
  [{ resources: { limits: { memory: '0.5Gi' } } }, '100m', '80Mi', '0.5Gi'],
])('resources fit the workers and their caches: %j', async ([values, cpu, request, limit]) => {
  const { container } = await render(values);
  expect(container.resources).toMatchObject({ requests: { cpu, memory: request }, limits: { memory: limit } });
});

test.for([
  ['320Mi', true],
  ['368Mi', false],
])('the notes warn of a limit that overload may exceed: %s', async ([memory, warns]) => {
  const flags = ['--dry-run=client', `--set=resources.limits.memory=${memory}`];
  const notes = await runTool('helm', ['install', 'dns', CHART, ...flags]);
  expect(notes.includes('WARNING: in overload a pod may need 368Mi')).toBe(warns);
});

test.for([
  [{ replica: 3 }, /'replica' not allowed/],
  [{ config: { upstream: ['192.0.2.1'] } }, /'upstream' not allowed/],
  [{ config: { cache: { sise: '1GiB' } } }, /'sise' not allowed/],
  [{ config: { listen: ['0.0.0.0:53'] } }, /'listen' not allowed/],
  [{ config: { cache: { size: 'large' } } }, /large is not a size/],
  [{ ...forwarder({ cache: { size: '1GiB' } }), resources: { limits: { memory: '1Gi' } } }, /need 1280Mi/],
  [{ config: { workers: 'auto' } }, /needs resources.limits.cpu/],
  [{ kind: 'DaemonSet', autoscaling: { enabled: true } }, /needs kind: Deployment/],
  [{ autoscaling: { enabled: true, minReplicas: 11 } }, /above maxReplicas/],
  [{ service: { ipFamilyPolicy: 'RequireDualStack' } }, /ipv6 must be true/],
  [{ service: { nodePorts: { dns: 30053 } } }, /needs service.type/],
  [{ image: { tag: 1.1 } }, /tag/],
  [{ ...NODE_LOCAL, autoscaling: { enabled: true } }, /needs kind: Deployment/],
  [{ ...NODE_LOCAL, networkPolicy: { enabled: true } }, /unset networkPolicy/],
  [{ ...NODE_LOCAL, config: { workers: 2 } }, /needs config.workers: 1/],
  [{ nodeLocal: { address: '169.254.20.10/32' } }, /address/],
])('values that cannot work are refused: %j', async ([values, message]) => {
  await expect(render(values)).rejects.toThrow(message);
});

test.for([
  { workers: 2 },
  { udpIo: 'portable' },
  { cache: { size: '32MiB' } },
  { log: { format: 'text' } },
  { upstreams: ['192.0.2.2'] },
  { routes: [{ zones: ['a'], upstreams: ['192.0.2.2'] }] },
  { cache: { maxTtl: '1h' } },
  { log: { level: 'debug' } },
  { rateLimit: { queriesPerSecond: 2_000_000 } },
])('pods are replaced exactly when a reload cannot apply the change: %j', async (change) => {
  const values = (config) => ({ cookieSecret: { enabled: false }, config: { upstreams: ['192.0.2.1'], ...config } });
  const [before, after] = [await render(values({})), await render(values(change))];
  const { ignored } = keepRestartKeys(loadConfig({ settings: before.config }), loadConfig({ settings: after.config }));
  expect(JSON.stringify(before.pod) !== JSON.stringify(after.pod)).toBe(ignored.length > 0);
});

/** As --reuse-values gives them: with that chart's defaults, and without later values, which a null removes. */
const VALUES_OF_0_1_0 = {
  ...Object.fromEntries(['check', 'test', 'nodeLocal', 'serviceAccount', 'commonLabels'].map((key) => [key, null])),
  config: { mode: 'relay', workers: 1, cache: { size: '64MiB' } },
  cookieSecret: { existingSecret: 'ours' },
  service: { labels: null, nodePorts: null, trafficDistribution: null, loadBalancerClass: null },
};

test.for(['helm', 'helm3'])('with %s, values stored by 0.1.0 give the same objects as the defaults', async (helm) => {
  const { all } = await render({ cookieSecret: VALUES_OF_0_1_0.cookieSecret }, { helm });
  expect((await render(VALUES_OF_0_1_0, { helm })).all).toEqual(all);
});

test.for([{ mode: null, workers: null, cache: null }, { cache: { size: null } }])(
  'a null keeps the default: %j',
  async (config) => {
    expect((await render({ config })).config).toEqual((await render()).config);
  },
);

test.for(['cache', 'cookies', 'clientSubnet'])('%s takes a switch, as in a configuration file', async (key) => {
  for (const enabled of [true, false]) {
    const { config } = await render(forwarder({ [key]: enabled }));
    expect(config[key].enabled).toBe(enabled);
    expect(config).toEqual((await render(forwarder({ [key]: { enabled } }))).config);
  }
});
