import { setTimeout as delay } from 'node:timers/promises';
import type { Finding, FindingKind } from '../findings/finding.js';
import type { Endpoint } from '../net/endpoint.js';
import { Samples } from '../telemetry/samples.js';
import type { MetricSnapshot } from '../telemetry/series.js';
import { ask, type DemoExchange } from './client.js';
import type { Stage } from './stage.js';
import { STEPS, type Selector, type TourStep } from './steps.js';

/** Evidence is gathered in batches, so a finding may lag behind its query. */
const FINDING_WAIT_MS = 3000;
const POLL_MS = 50;

/** All that the tour knows of the proxy: what a client, Prometheus and the status page would. */
export interface ProxyUnderTest {
  readonly address: Endpoint;
  report(): Promise<{ readonly metrics: readonly MetricSnapshot[]; readonly findings: readonly Finding[] }>;
}

export interface StepResult {
  readonly step: TourStep;
  readonly client: DemoExchange;
  readonly resolver: readonly DemoExchange[];
  readonly metrics: readonly (Selector & { readonly before: number; readonly after: number })[];
  readonly finding?: Finding;
  readonly held: boolean;
}

/** Takes the steps in turn, since each builds on what the proxy learned in those before. */
export async function* tour(stage: Stage, proxy: ProxyUnderTest): AsyncGenerator<StepResult> {
  for (const step of STEPS) yield await observe(step, stage, proxy);
}

async function observe(step: TourStep, stage: Stage, proxy: ProxyUnderTest): Promise<StepResult> {
  const upstream = stage.resolverFor(step.question.name);
  const before = new Samples((await proxy.report()).metrics);
  for (const question of step.prelude ?? []) await ask(proxy.address, question);

  const seen: DemoExchange[] = [];
  upstream.onExchange = (exchange) => seen.push(exchange);
  const client = await ask(proxy.address, step.question);
  upstream.onExchange = undefined;
  // The proxy probes an upstream that is silent, with questions of its own.
  const resolver = seen.filter(({ query }) => query.fault !== undefined || query.asksSameAs(client.query));

  const after = new Samples((await proxy.report()).metrics);
  const metrics = step.metrics.map((selector) => ({
    ...selector,
    before: sumOf(before, selector, upstream.address),
    after: sumOf(after, selector, upstream.address),
  }));
  const finding = step.finding && (await awaitFinding(step.finding, proxy));
  const moved = metrics.every((metric) => metric.after !== metric.before);
  const held = step.holds(client, resolver) && moved && finding?.kind === step.finding;
  return { step, client, resolver, metrics, finding, held };
}

async function awaitFinding(kind: FindingKind, proxy: ProxyUnderTest): Promise<Finding | undefined> {
  for (let waited = 0; waited < FINDING_WAIT_MS; waited += POLL_MS) {
    const finding = (await proxy.report()).findings.find((each) => each.kind === kind);
    if (finding) return finding;
    await delay(POLL_MS);
  }
  return undefined;
}

function sumOf(samples: Samples, { metric, labels: wanted }: Selector, upstream: string): number {
  return samples
    .select(metric, wanted)
    .filter(({ labels }) => (labels.upstream ?? upstream) === upstream)
    .reduce((sum, { value }) => sum + value, 0);
}
