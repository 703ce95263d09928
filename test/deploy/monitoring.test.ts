import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { FINDING_KINDS } from '../../src/findings/finding.js';
import { defineFamilies, defineFindingsFamily, defineSupervisorFamilies } from '../../src/telemetry/families.js';
import { processMetrics } from '../../src/telemetry/prometheus.js';
import { Catalogue } from '../../src/telemetry/series.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { alerts, dashboard, panelQueries, panels, selectorsIn } from './monitoring.js';

describe('the queries of the dashboard and the alerts', () => {
  const selectors = [...new Set([...panelQueries, ...alerts].flatMap(({ expr }) => selectorsIn(expr)))];
  const nameOf = (selector) => selector.split('{')[0];

  test('name only metrics that the proxy has', async () => {
    const catalogue = new Catalogue();
    defineFamilies(catalogue);
    defineFindingsFamily(catalogue);
    defineSupervisorFamilies(catalogue);
    const known = [...catalogue.snapshot(), ...(await processMetrics())].flatMap(({ name, type }) =>
      type === 'histogram' ? [`${name}_bucket`, `${name}_count`] : name,
    );
    expect(selectors.map(nameOf).filter((name) => !known.includes(name))).toEqual([]);
  });

  test('select only label values that exist from the start', async () => {
    const { metrics } = await (await launch(await startUpstream())).instance.report();
    const samples = metrics.flatMap(({ name, values }) =>
      values.map(({ metricName = name, labels }) => ({ metricName, labels })),
    );
    const wanted = selectors.flatMap((selector) =>
      [...selector.matchAll(/(\w+)=~?"([^$"]+)"/g)].flatMap(([, label, values]) =>
        values.split('|').map((value) => ({ name: nameOf(selector), label, value: value.replace(/\.0$/, '') })),
      ),
    );
    const exists = ({ name, label, value }) =>
      samples.some(({ metricName, labels }) => metricName === name && String(labels[label]) === value);
    expect(wanted).toContainEqual({ name: 'edns_proxy_message_size_bytes_bucket', label: 'le', value: '1232' });
    expect(wanted.filter((matcher) => !exists(matcher))).toEqual([]);
  });
});

describe('the dashboard', () => {
  test('narrows every query by its data source, namespace, job and instance variables', () => {
    expect(dashboard.templating.list.map(({ name }) => name)).toEqual(['datasource', 'namespace', 'job', 'instance']);
    for (const { datasource } of panels.flatMap((panel) => [panel, ...panel.targets])) {
      expect(datasource.uid).toBe('${datasource}');
    }
    for (const selector of panelQueries.flatMap(({ expr }) => selectorsIn(expr))) {
      expect(selector).toContain('namespace=~"$namespace", job=~"$job", instance=~"$instance"');
    }
  });

  test('leads with a figure for each kind of finding', () => {
    expect(
      panels.slice(0, FINDING_KINDS.length).map(({ targets }) => /kind="(\w+)"/.exec(targets[0].expr)?.[1]),
    ).toEqual(FINDING_KINDS);
  });

  test('has no figure that stays green when the instances are gone', () => {
    for (const { targets, fieldConfig } of panels.filter(({ type }) => type === 'stat')) {
      expect(targets[0].instant).toBe(true);
      expect(fieldConfig.defaults.thresholds.steps[0].color).toBe('text');
    }
  });

  test('fills its grid without gaps or overlaps', () => {
    const cells = dashboard.panels.flatMap(({ gridPos: { x, y, w, h } }) => {
      expect(x + w).toBeLessThanOrEqual(24);
      return Array.from({ length: w * h }, (_, i) => (y + Math.floor(i / w)) * 24 + x + (i % w));
    });
    expect(cells.sort((a, b) => a - b)).toEqual([...cells.keys()]);
  });

  test('says in each panel what to do about a bad value', () => {
    for (const { description } of panels) expect(description).toMatch(/\w.*\n\n\*\*What to do:\*\* \S/);
  });
});

describe.for(alerts)('$alert', ({ alert, annotations }) => {
  test('links to its entry in the runbook', () => {
    const [path, anchor] = annotations.runbook_url.split('#');
    expect(anchor).toBe(alert.toLowerCase());
    expect(readFileSync(path, 'utf8').split(/\r?\n/)).toContain(`## ${alert}`);
  });

  test('has a case for promtool in which it fires', () => {
    const { tests } = parse(readFileSync('config/prometheus/alerts.test.yml', 'utf8'));
    const firing = tests.flatMap((each) => each.alert_rule_test).filter((each) => each.exp_alerts.length > 0);
    expect(firing.map(({ alertname }) => alertname)).toContain(alert);
  });
});
