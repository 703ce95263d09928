import { CLIENT_KINDS, UPSTREAM_KINDS, type Finding } from '../findings/finding.js';
import { defineFindingsFamily } from './families.js';
import { Catalogue, type MetricSnapshot } from './series.js';

/** Made from the merged findings at each scrape, with a series for every kind and upstream, so that alerts see a first. */
export function findingGauge(findings: readonly Finding[], metrics: readonly MetricSnapshot[]): MetricSnapshot {
  const family = defineFindingsFamily(new Catalogue());
  const upstreams = metrics.find(({ name }) => name === 'edns_proxy_upstream_up')?.values ?? [];
  for (const { labels } of upstreams) family.each('kind', UPSTREAM_KINDS, { upstream: String(labels.upstream) });
  family.each('kind', CLIENT_KINDS, { upstream: '' });
  for (const { kind, upstream = '' } of findings) family.with({ upstream, kind }).sources.add(() => 1);
  return family.snapshot();
}
