import type { Finding } from '../../findings/finding.js';
import type { RouteStatus } from '../../telemetry/status/overview.js';
import type { Status, UpstreamStatus } from '../../telemetry/status/summary.js';
import { AdminClient, type AdminFlags } from './admin-client.js';
import { countText, durationText, printJson, printLines, table } from './print.js';

export async function status(flags: AdminFlags): Promise<void> {
  const client = await AdminClient.from(flags, { needsToken: false });
  const report = await client.json<Status>('GET', '/status.json', {}, ['findings', 'routes', 'upstreams', 'totals']);
  if (flags.json) printJson(report);
  else printLines(statusLines(report));
  if (report.findings.length > 0) process.exitCode = 1;
}

function statusLines(report: Status): string[] {
  const { findings, routes, upstreams } = report;
  const paragraphs = [
    overviewLines(report),
    ...(findings.length === 0 ? [['No findings.']] : findings.map(findingLines)),
    routeLines(routes),
    table(
      ['UPSTREAM', 'STATE', 'QUERIES', 'MEAN TIME', 'RCODES'],
      upstreams.map((each) => upstreamRow(each, findings)),
    ),
  ];
  return paragraphs.flatMap((lines, i) => (i === 0 ? lines : ['', ...lines]));
}

function overviewLines({ version, ready, uptime, workers, udpIo, listeners, reload, totals }: Status): string[] {
  const { queries, replies, servfail, truncated, refused, cacheHits, cacheMisses } = totals;
  const traffic = [
    `${countText(queries)} ${queries === 1 ? 'query' : 'queries'}`,
    `${percent(servfail, replies)} SERVFAIL`,
    `${percent(truncated, replies)} truncated`,
    `${countText(refused)} rejected`,
    ...(cacheHits + cacheMisses > 0 ? [`${percent(cacheHits, cacheHits + cacheMisses)} cache hits`] : []),
  ];
  const processes = workers === 1 ? '1 worker' : `${workers} workers`;
  return [
    `edns-proxy ${version}, ${ready ? 'ready' : 'not ready'}, up ${durationText(uptime)}, ${processes}, ${udpIo} UDP`,
    `Listens on ${listeners.join(', ') || 'nothing yet'}`,
    `Traffic: ${traffic.join(', ')}`,
    ...(reload.succeeded ? [] : ['The last reload failed, and the earlier configuration runs. The log says why.']),
    ...(reload.restartRequired ? ['A changed key waits for a restart. The log names it.'] : []),
  ];
}

function findingLines({ kind, upstream, client, since, count, example, summary, advice }: Finding): string[] {
  const subject = upstream === undefined ? `client ${client!}` : `upstream ${upstream}`;
  const size = example?.size === undefined ? '' : `, ${example.size} bytes`;
  return [
    `FINDING ${kind}: ${subject}`,
    `  ${summary}`,
    `  Since:   ${since.replace(/T(.{8}).*/, ' $1 UTC')}, seen ${count === 1 ? 'once' : `${countText(count)} times`}`,
    ...(example ? [`  Example: ${example.name} ${example.type}${size}`] : []),
    `  Advice:  ${advice}`,
  ];
}

function routeLines(routes: readonly RouteStatus[]): string[] {
  const lines = table(['ROUTE', 'MODE', 'QUERIES', 'RCODES', 'ZONES', 'TO'], routes.map(routeRow));
  if (new Set(routes.map(({ name }) => name)).size === routes.length) return lines;
  return [...lines, 'Routes of one name share their counts. Give each its own `name` to tell them apart.'];
}

function routeRow(route: RouteStatus): (string | number)[] {
  const { name, mode, queries, rcodes, zones, moreZones, types, clients, answer, upstreams } = route;
  const zoneList = [...zones, ...(moreZones > 0 ? [`and ${countText(moreZones)} more`] : [])];
  const scope = [...zoneList, ...(types ? ['type', ...types] : []), ...(clients ? ['from', ...clients] : [])];
  return [name, mode, queries, rcodesText(rcodes), scope.join(' '), answer ?? upstreams.join(' ')];
}

function upstreamRow(
  { name, up, queries, meanSeconds, rcodes }: UpstreamStatus,
  findings: readonly Finding[],
): (string | number)[] {
  const fault = findings.find(({ upstream, grave }) => grave && upstream === name)?.kind ?? (up ? undefined : 'down');
  const time = meanSeconds === null ? '-' : `${(1000 * meanSeconds).toFixed(1)} ms`;
  return [name, fault?.toUpperCase() ?? 'up', queries, time, rcodesText(rcodes)];
}

function rcodesText(rcodes: Readonly<Record<string, number>>): string {
  const counts = Object.entries(rcodes);
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  return counts.map(([rcode, count]) => `${rcode} ${percent(count, total)}`).join(', ') || '-';
}

/** A share that is not zero never reads as zero. */
function percent(part: number, whole: number): string {
  const share = whole === 0 ? 0 : (100 * part) / whole;
  return share > 0 && share < 0.1 ? '<0.1%' : `${Number(share.toFixed(1))}%`;
}
