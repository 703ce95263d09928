import cluster from 'node:cluster';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { Config } from '../config/config.js';
import { isDualStack } from '../config/own-address.js';
import type { ControlMethod, ControlResults } from '../control/controls.js';
import type { Subscription } from '../control/subscription.js';
import { UsageError, messageOf } from '../errors.js';
import { bindError } from '../net/bind-error.js';
import { Endpoint } from '../net/endpoint.js';
import { socketHost } from '../net/interfaces.js';
import type { FindingMonitor } from '../telemetry/finding-monitor.js';
import type { Log, LogOutput } from '../telemetry/log.js';
import { aggregate } from '../telemetry/prometheus.js';
import type { MetricSnapshot } from '../telemetry/series.js';
import type { Report } from '../telemetry/telemetry.js';
import type { Secrets, Service, Started } from './service.js';
import { WorkerHandle } from './worker-handle.js';

const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 5000;
/** A worker that lasted this long was not in a crash loop. */
const STABLE_MS = 10_000;

export interface WorkersOptions {
  readonly log: Log;
  readonly output: LogOutput;
  readonly secrets: Secrets;
  readonly monitor: FindingMonitor;
  readonly subscriptions: readonly Subscription[];
  readonly onRestart: () => void;
}

/** Several processes that share the ports, the secrets and one set of metrics. */
export class Workers implements Service {
  started!: Started;
  private readonly handles = new Set<WorkerHandle>();
  private readonly restarts = new Set<NodeJS.Timeout>();
  /** What dead workers had counted when they were last asked, so that no sum goes backwards. */
  private inheritance: (readonly MetricSnapshot[])[] = [];
  private readonly subscriptions = new Map<number, Subscription>();
  private lastSubscriptionId = 0;
  private state: 'starting' | 'running' | 'stopping' = 'starting';

  static async start(count: number, config: Config, options: WorkersOptions): Promise<Workers> {
    if (cluster.isWorker) throw new UsageError('workers: must be 1 in a process that is a cluster worker itself');
    await checkUdpPorts(config);
    const workers = new Workers(config, options);
    try {
      const all = await Promise.all(
        Array.from({ length: count }, (_, i) => workers.spawn(i + 1, FIRST_RESTART_MS).started),
      );
      workers.started = all[0]!;
      workers.state = 'running';
      return workers;
    } catch (error) {
      for (const handle of workers.handles) handle.kill();
      await workers.stop(0);
      throw error;
    }
  }

  private constructor(
    private config: Config,
    private readonly options: WorkersOptions,
  ) {
    for (const subscription of options.subscriptions) this.subscriptions.set(++this.lastSubscriptionId, subscription);
  }

  async reload(config: Config): Promise<void> {
    this.config = config;
    await Promise.all([...this.handles].map((handle) => handle.reload({ type: 'reload', config })));
  }

  async report(): Promise<Report> {
    await Promise.all([...this.handles].map((handle) => handle.refreshReport()));
    const reports = [...this.handles].map((handle) => handle.lastReport);
    const living = reports.map(({ metrics }) => metrics);
    const inherited = this.inheritance.map((metrics) =>
      withoutGone('route', withoutGone('upstream', metrics, living), living),
    );
    return {
      metrics: await aggregate([...living, ...inherited]),
      events: reports.flatMap(({ events }) => events),
      evidence: reports.flatMap(({ evidence }) => evidence),
    };
  }

  async call<Method extends ControlMethod>(method: Method, name: Uint8Array): Promise<ControlResults[Method][]> {
    const results = await Promise.all(
      [...this.handles].map((handle) => handle.call({ type: 'control', method, name })),
    );
    return results.filter((result) => result !== undefined) as ControlResults[Method][];
  }

  /** A worker that is too slow to confirm it still joins in, and so does one that starts later. */
  async subscribe(subscription: Subscription): Promise<void> {
    const id = ++this.lastSubscriptionId;
    const { feed } = subscription;
    this.subscriptions.set(id, subscription);
    await Promise.allSettled([...this.handles].map((handle) => handle.call({ type: 'subscribe', id, feed })));
  }

  unsubscribe(subscription: Subscription): void {
    const [id] = [...this.subscriptions].find(([, each]) => each === subscription) ?? [];
    if (id === undefined) return;
    this.subscriptions.delete(id);
    for (const handle of this.handles) handle.send({ type: 'unsubscribe', id });
  }

  async stop(grace: number): Promise<void> {
    this.state = 'stopping';
    for (const timer of this.restarts) clearTimeout(timer);
    await Promise.all([...this.handles].map((handle) => handle.stop(grace)));
  }

  private spawn(number: number, restartDelay: number): WorkerHandle {
    const { log, output, secrets, monitor, onRestart } = this.options;
    const findings = monitor.openSink();
    const handle = new WorkerHandle(
      () => {
        const feeds = new Map([...this.subscriptions].map(([id, { feed }]) => [id, feed]));
        return { type: 'start', config: this.config, secrets, number, feeds };
      },
      output,
      findings,
      this.subscriptions,
      (line) => log.error({ worker: number }, line),
      (probe) => this.handles.forEach((other) => other !== handle && other.send({ type: 'loop', probe })),
    );
    const bornAt = performance.now();
    this.handles.add(handle);
    handle.started.catch((error: unknown) => {
      if (this.state === 'running') log.error({ worker: number }, messageOf(error));
      handle.kill();
    });
    void handle.exited.then((how) => {
      this.handles.delete(handle);
      this.inherit(handle.lastReport.metrics);
      if (this.state === 'stopping') return;
      monitor.closeSink(findings);
      const delay = performance.now() - bornAt > STABLE_MS ? FIRST_RESTART_MS : restartDelay;
      const timer = setTimeout(() => {
        this.restarts.delete(timer);
        log.error({ worker: number }, `a worker ended (${how}), and is being replaced`);
        onRestart();
        this.spawn(number, Math.min(2 * delay, LAST_RESTART_MS));
      }, delay);
      this.restarts.add(timer);
    });
    return handle;
  }

  private inherit(metrics: readonly MetricSnapshot[]): void {
    const parts = (this.inheritance = [...this.inheritance, metrics.filter(({ type }) => type !== 'gauge')]);
    // Folded into one, so that a crash loop does not grow this process.
    void aggregate(parts).then((folded) => this.inheritance === parts && (this.inheritance = [folded]));
  }
}

/** Leaves out the series of the upstreams or routes that a reload has removed. */
function withoutGone(
  label: string,
  metrics: readonly MetricSnapshot[],
  living: (readonly MetricSnapshot[])[],
): readonly MetricSnapshot[] {
  const current = new Set(living.flat().flatMap(({ values }) => values.map(({ labels }) => labels[label])));
  if (current.size === 0) return metrics;
  return metrics.map((metric) => ({
    ...metric,
    values: metric.values.filter(({ labels }) => current.has(labels[label])),
  }));
}

/** Workers bind with SO_REUSEPORT, which would quietly share a port with another program that did the same. */
async function checkUdpPorts({ listen }: Config): Promise<void> {
  for (const url of listen.filter(({ scheme }) => scheme === 'dns' || scheme === 'udp')) {
    const socket = url.host.includes(':')
      ? createSocket({ type: 'udp6', ipv6Only: !isDualStack(url, listen) })
      : createSocket('udp4');
    try {
      await once(socket.bind(url.port, socketHost(Endpoint.parse(url.host, url.port))), 'listening');
    } catch (error) {
      throw bindError(error, url.text, 'listen');
    } finally {
      await new Promise<void>((resolve) => socket.close(resolve));
    }
  }
}
