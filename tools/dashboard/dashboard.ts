import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import { findings } from './finding-row.js';
import { DATA_SOURCE } from './panels.js';
import { cache, processes } from './process-rows.js';
import { health, refusals, sizes } from './service-rows.js';
import { fallbacks, upstreams } from './upstream-rows.js';

const ROWS = {
  Findings: findings,
  'Is DNS healthy?': health,
  'Do large replies get through?': sizes,
  'Which upstream forces fallbacks?': fallbacks,
  Upstreams: upstreams,
  Refusals: refusals,
  Cache: cache,
  Process: processes,
};

function labelVariable(name: string, label: string, selector: string): grafana.QueryVariableBuilder {
  return new grafana.QueryVariableBuilder(name)
    .label(label)
    .datasource(DATA_SOURCE)
    .query(`label_values(${selector}, ${name})`)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    .current({ text: 'All', value: '$__all' });
}

function build(): grafana.Dashboard {
  const builder = new grafana.DashboardBuilder('edns-proxy')
    .uid('edns-proxy')
    .description(
      'What the proxy finds, and whether DNS is healthy. ' +
        "The data source's scrape interval must be no shorter than Prometheus's, or rates show no data.",
    )
    .tags(['dns', 'edns-proxy'])
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .refresh('30s')
    .withVariable(new grafana.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'))
    // The catch-all also matches series without a namespace, as outside Kubernetes.
    .withVariable(labelVariable('namespace', 'Namespace', 'edns_proxy_build_info').allValue('.*'))
    // Job has no catch-all pattern, which would take in the process metrics of other programs.
    .withVariable(labelVariable('job', 'Job', 'edns_proxy_build_info{namespace=~"$namespace"}'))
    .withVariable(
      labelVariable('instance', 'Instance', 'edns_proxy_build_info{namespace=~"$namespace", job=~"$job"}').allValue(
        '.+',
      ),
    );

  let id = 0;
  for (const [title, panels] of Object.entries(ROWS)) {
    builder.withRow(new grafana.RowBuilder(title).id(++id));
    for (const panel of panels) builder.withPanel(panel.id(++id));
  }
  return { ...builder.build(), time: { from: 'now-1h', to: 'now' } };
}

export const dashboard = build();
