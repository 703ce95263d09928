/** Pieces of PromQL, each narrowed to the namespaces, jobs and instances that the dashboard's variables select. */

/** `name` is the proxy's own metric without its prefix, or one of Node's. */
export function series(name: string, filter?: string): string {
  const metric = /^(process|nodejs)_/.test(name) ? name : `edns_proxy_${name}`;
  return `${metric}{${['namespace=~"$namespace"', 'job=~"$job"', 'instance=~"$instance"', filter].filter(Boolean).join(', ')}}`;
}

export interface Selection {
  readonly where?: string;
  readonly by?: string;
}

export function perSecond(counter: string, { where, by }: Selection = {}): string {
  return `sum${by ? ` by (${by}) ` : ''}(rate(${series(counter, where)}[$__rate_interval]))`;
}

/** No value while nothing happens, rather than NaN. */
export function ratio(part: string, whole: string): string {
  return `${part} / (${whole} > 0)`;
}

export function quantile(share: number, histogram: string, by?: string): string {
  return `histogram_quantile(${share}, ${perSecond(`${histogram}_bucket`, { by: by ? `${by}, le` : 'le' })})`;
}

/** The share of the selected messages that are larger than `bytes`, which must be an edge of the histogram. */
export function shareAbove(bytes: number, where: string): string {
  // Prometheus 3 stores the edge as 1232.0, and Prometheus 2 as 1232.
  const within = perSecond('message_size_bytes_bucket', { where: `${where}, le=~"${bytes}|${bytes}.0"` });
  return `1 - ${ratio(within, perSecond('message_size_bytes_count', { where }))}`;
}
