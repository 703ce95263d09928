/** Runs the services of docker-compose.yml, Grafana aside, as Debian's programs on hosts of the same names. */
import { appendFileSync, cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { alerts, dashboard, panelQueries, selectorsIn } from '../../deploy/monitoring.js';
import { MAIN } from '../../support/built-program.js';
import { suiteHost } from '../support/host.js';
import { createLan } from './lan.js';

const { services } = parse(readFileSync('docker-compose.yml', 'utf8'), { merge: true });
const mountsOf = ({ volumes = [] }) =>
  volumes.filter((volume) => volume.startsWith('.')).map((volume) => volume.split(':'));
const PROXY = [process.execPath, MAIN];
const ENTRY_POINTS = { unbound: [], proxy: PROXY, demo: PROXY, prometheus: ['prometheus'] };

const local = suiteHost();
let lan, client;
const rootOf = (name) => join(lan.folder, name);

beforeAll(async () => {
  lan = await createLan(...Object.keys(ENTRY_POINTS));
  ({ client } = lan.hosts);
  for (const [name, service] of Object.entries(services)) {
    for (const [source, target] of mountsOf(service)) cpSync(source, rootOf(name) + target, { recursive: true });
  }
  // The test has no Internet, and Unbound is not to look for it.
  appendFileSync(`${rootOf('unbound')}/etc/unbound/unbound.conf`, 'do-not-query-address: 0.0.0.0/0\n');
  for (const [name, entryPoint] of Object.entries(ENTRY_POINTS)) {
    const command = services[name].command.map((arg) => arg.replace(/(?<=^|=)\//, `${rootOf(name)}/`));
    const [program, ...args] = [...entryPoint, ...command];
    lan.hosts[name].start(program, args);
  }
});
afterAll(() => lan?.close());

test('docker-compose accepts the file, with and without the demo', async () => {
  const listed = async (...flags) =>
    (await local.run('docker-compose', [...flags, 'config', '--services'])).split(/\s+/);
  expect(await listed('--profile', 'demo')).toEqual(expect.arrayContaining(Object.keys(services)));
  expect(await listed()).toContain('proxy');
});

test('ports are published on loopback only', () => {
  for (const port of Object.values(services).flatMap(({ ports = [] }) => ports)) expect(port).toMatch(/^127\.0\.0\.1:/);
});

test.for(['+notcp', '+tcp'])("the proxy gives Unbound's answer (%s)", async (transport) => {
  const answer = () => client.dig('proxy', '-p1053', 'compose.test', 'TXT', '+short', transport);
  await expect.poll(answer).toBe('"answered by Unbound"');
});

test("Grafana's provisioning leads to Prometheus and to the dashboard", async () => {
  const provisioned = (path) => parse(readFileSync(`${rootOf('grafana')}/etc/grafana/provisioning/${path}`, 'utf8'));
  const [{ url }] = provisioned('datasources/datasource.yml').datasources;
  await expect.poll(() => client.get(`${url}/-/ready`)).toContain('Ready');
  const home = services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
  expect(home).toBe(`${provisioned('dashboards/dashboards.yml').providers[0].options.path}/edns-proxy.json`);
  expect(existsSync(rootOf('grafana') + home)).toBe(true);
});

test('promtool passes the cases of the alerts', async () => {
  expect(await local.run('promtool', ['test', 'rules', 'config/prometheus/alerts.test.yml'])).toContain('SUCCESS');
});

describe("Prometheus, under the demo's traffic,", () => {
  const VARIABLES = { $namespace: '.*', $job: 'edns-proxy-demo', $instance: '.+', $__rate_interval: '5m' };

  async function api(path, parameters = {}) {
    const query = new URLSearchParams(parameters);
    return JSON.parse(await client.get(`http://prometheus:9090/api/v1/${path}?${query}`)).data;
  }

  async function evaluate(expr) {
    const { result } = await api('query', { query: expr.replace(/\$\w+/g, (name) => VARIABLES[name]) });
    return result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
  }

  async function valuesOf(title, legendFormat?) {
    const queries = panelQueries.filter((query) => query.title === title);
    const { expr } = queries.find((query) => query.legendFormat === legendFormat) ?? queries[0];
    return (await evaluate(expr)).map(({ value }) => value);
  }

  const patiently = (read) => expect.poll(read, { timeout: 60_000, interval: 500 });

  beforeAll(async () => {
    const scraped = 'min(count_over_time(edns_proxy_build_info[5m])) >= 3 and count(edns_proxy_build_info) == 2';
    await vi.waitFor(async () => expect(await evaluate(scraped)).toHaveLength(1), { timeout: 60_000, interval: 500 });
  });

  test("fills the dashboard's variables", async () => {
    const found = {};
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
      found[name] = await api(`label/${label}/values`, { 'match[]': selector.replace(/\$\w+/g, '.*') });
    }
    expect(found).toEqual({
      namespace: [],
      job: ['edns-proxy', 'edns-proxy-demo'],
      instance: ['demo:9153', 'proxy:9153'],
    });
  });

  test.for(panelQueries)('has data for $title: $legendFormat', async ({ expr, legendFormat }) => {
    const series = await evaluate(expr);
    expect(series.some(({ value }) => Number.isFinite(value))).toBe(true);
    const present = series.flatMap(({ labels }) => Object.keys(labels));
    for (const [, label] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) expect(present).toContain(label);
  });

  test.for([
    ['Large replies', 'above 1232'],
    ['Large replies', 'above 1472'],
    ['Truncated replies'],
    ['Fallbacks by upstream, step and reason'],
    ['Retries'],
    ['Large replies from the upstream lost'],
    ['No EDNS'],
    ['Refusals'],
    ['Cache hit ratio'],
  ])('shows more than 0 in %j', async ([title, legend]) => {
    await patiently(async () => Math.max(...(await valuesOf(title, legend)))).toBeGreaterThan(0);
  });

  test('tells the old, the lossy and the modern resolver apart', async () => {
    const { fieldConfig } = dashboard.panels.find(({ title }) => title === 'Upstream state');
    const names = fieldConfig.defaults.mappings[0].options;
    const states = async () => (await valuesOf('Upstream state')).map((value) => names[value].text);
    await patiently(states).toEqual(expect.arrayContaining(['no EDNS', 'black hole', 'healthy']));
  });

  test.for(alerts)('has the series that $alert reads', async ({ expr }) => {
    await evaluate(expr);
    for (const selector of selectorsIn(expr)) {
      expect((await evaluate(selector)).map(({ labels }) => labels.job)).toContain('edns-proxy');
    }
  });

  test('fires the alerts that the demo provokes, and none for the proxy in front of Unbound', async () => {
    const raised = async (job) =>
      (await api('alerts')).alerts.filter(({ labels }) => labels.job === job).map(({ labels }) => labels.alertname);
    await patiently(() => raised('edns-proxy-demo')).toEqual(
      expect.arrayContaining(['EdnsProxyBlackHoleLearned', 'EdnsProxyEdnsLost', 'EdnsProxyBinaryLabelsSeen']),
    );
    expect(await raised('edns-proxy')).toEqual([]);
  });
});
