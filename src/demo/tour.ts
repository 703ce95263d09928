import type { Endpoint } from '../net/endpoint.js';
import { Samples } from '../telemetry/samples.js';
import type { MetricSnapshot } from '../telemetry/series.js';
import { ask, type DemoExchange } from './client.js';
import type { Stage } from './stage.js';
import { STEPS, type Selector, type TourStep } from './steps.js';

/** All that the tour knows of the proxy: what a client and Prometheus would. */
export interface ProxyUnderTest {
  readonly address: Endpoint;
  metrics(): Promise<readonly MetricSnapshot[]>;
}

export interface StepResult {
  readonly step: TourStep;
  readonly client: DemoExchange;
  readonly resolver: readonly DemoExchange[];
  readonly metrics: readonly (Selector & { readonly before: number; readonly after: number })[];
  readonly held: boolean;
}

/** Takes the steps in turn, since each builds on what the proxy learned in those before. */
export async function* tour(stage: Stage, proxy: ProxyUnderTest): AsyncGenerator<StepResult> {
  for (const step of STEPS) yield await observe(step, stage, proxy);
}

async function observe(step: TourStep, stage: Stage, proxy: ProxyUnderTest): Promise<StepResult> {
  const upstream = stage.resolverFor(step.question.name);
  const before = new Samples(await proxy.metrics());
  for (const question of step.prelude ?? []) await ask(proxy.address, question);

  const seen: DemoExchange[] = [];
  upstream.onExchange = (exchange) => seen.push(exchange);
  const client = await ask(proxy.address, step.question);
  upstream.onExchange = undefined;
  // The proxy probes an upstream that is silent, with questions of its own.
  const resolver = seen.filter(({ query }) => query.fault !== undefined || query.asksSameAs(client.query));

  const after = new Samples(await proxy.metrics());
  const metrics = step.metrics.map((selector) => ({
    ...selector,
    before: sumOf(before, selector, upstream.address),
    after: sumOf(after, selector, upstream.address),
  }));
  const held = step.holds(client, resolver) && metrics.every((metric) => metric.after !== metric.before);
  return { step, client, resolver, metrics, held };
}

function sumOf(samples: Samples, { metric, labels: wanted }: Selector, upstream: string): number {
  return samples
    .select(metric, wanted)
    .filter(({ labels }) => (labels.upstream ?? upstream) === upstream)
    .reduce((sum, { value }) => sum + value, 0);
}
