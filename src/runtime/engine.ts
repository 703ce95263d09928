import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import type { ControlMethod, ControlResults, Controls } from '../control/controls.js';
import { Feeds } from '../control/feeds.js';
import type { Subscription } from '../control/subscription.js';
import { Forwarder } from '../forwarder/forwarder.js';
import { Listeners } from '../ingress/listeners.js';
import { chooseIo } from '../net/choose-io.js';
import type { DatagramIo } from '../net/datagram.js';
import type { FindingSink } from '../telemetry/finding-monitor.js';
import type { Log } from '../telemetry/log.js';
import { QueryLog } from '../telemetry/query-log.js';
import { Telemetry, type Report } from '../telemetry/telemetry.js';
import { Throttle } from '../telemetry/throttle.js';
import { Clock } from '../time/clock.js';
import { Wheel } from '../time/wheel.js';
import { ExchangeContext } from '../exchange/context.js';
import type { ProbeQuestion } from '../upstream/probe.js';
import { UpstreamRegistry } from '../upstream/registry.js';
import { VERSION } from '../version.js';
import { Pipeline } from './pipeline.js';
import { buildRouter } from './routing.js';
import type { Secrets, Service, Started } from './service.js';

const DRAIN_POLL_MS = 10;
/** A client can replay a probe at any rate, and each report is a message to every worker. */
const LOOP_REPORTS_PER_SECOND = 200;

export interface EngineOptions {
  readonly log: Log;
  readonly secrets: Secrets;
  readonly findings: FindingSink;
  /** Those that must not miss the first query. */
  readonly subscriptions: Iterable<Subscription>;
  /** Given to a worker, which shares its ports with others and must tell them when a probe comes back. */
  readonly siblings?: { reportLoop(probe: ProbeQuestion): void };
}

/** One process that answers queries, assembled from a configuration. */
export class Engine implements Service {
  started!: Started;
  private readonly context: ExchangeContext;
  private readonly forwarder: Forwarder;
  private readonly upstreams: UpstreamRegistry;
  private readonly pipeline: Pipeline;
  private readonly listeners: Listeners;
  private readonly queryLog: QueryLog;
  private readonly feeds: Feeds;
  private readonly controls: Controls = {
    top: () => Promise.resolve(this.telemetry.top.report()),
    showCache: (name) => this.forwarder.show(name),
    flushCache: (zone) => this.forwarder.flush(zone),
  };

  static async start(config: Config, options: EngineOptions): Promise<Engine> {
    const clock = new Clock();
    const telemetry = new Telemetry(options.log, clock, options.findings);
    const { io, obstacle } = await chooseIo(config.reusePort ? 'batch' : config.udpIo, {
      onWake: () => clock.tick(),
      onBug: (error) => telemetry.reportBug(error),
    });
    const engine = new Engine(config, options, io, telemetry);
    try {
      await engine.reload(config);
      for (const subscription of options.subscriptions) await engine.subscribe(subscription);
      await engine.listeners.open(config.listen, config.tls);
    } catch (error) {
      await engine.stop(0);
      throw error;
    }
    engine.started = { addresses: engine.listeners.bound, udpIo: io.name, obstacle };
    return engine;
  }

  private constructor(
    config: Config,
    { secrets, siblings }: EngineOptions,
    io: DatagramIo,
    private readonly telemetry: Telemetry,
  ) {
    const wheel = new Wheel(telemetry.clock, (error) => telemetry.reportBug(error));
    this.queryLog = new QueryLog(telemetry);
    this.feeds = new Feeds(telemetry.observers);
    this.context = new ExchangeContext(wheel, telemetry);
    this.forwarder = new Forwarder(this.context, config, secrets.cookie);
    this.upstreams = new UpstreamRegistry({ io, wheel, telemetry, probeSecret: secrets.probe });
    const loopReports = new Throttle(LOOP_REPORTS_PER_SECOND, LOOP_REPORTS_PER_SECOND);
    this.pipeline = new Pipeline(this.context, (probe, pool) => {
      const way = this.upstreams.takeProbe(probe, pool);
      if (way === 'loop' && loopReports.take(telemetry.clock.now)) siblings?.reportLoop(probe);
      return way !== 'foreign';
    });
    this.listeners = new Listeners(this.pipeline, io, { shared: siblings !== undefined, reusePort: config.reusePort });
    const build = { version: VERSION, node: process.versions.node, udp_io: io.name };
    telemetry.metrics.families.buildInfo.with(build).sources.add(() => 1);
  }

  /** Queries in flight finish with the upstreams that they started with. */
  async reload(config: Config): Promise<void> {
    await this.upstreams.prepare(config);
    this.telemetry.clock.tick();
    this.telemetry.log.level = config.log.level;
    this.queryLog.configure(config.log);
    this.context.timeout = config.timeout;
    this.context.latest = {}; // They would keep the old configuration in memory.
    this.forwarder.configure(config);
    this.pipeline.configure(config, buildRouter(config, this.context, this.forwarder, this.upstreams));
    if (config.tls) this.listeners.useCertificate(config.tls);
  }

  report(): Promise<Report> {
    this.listeners.updateMetrics();
    return Promise.resolve(this.telemetry.report());
  }

  async call<Method extends ControlMethod>(method: Method, name: Uint8Array): Promise<ControlResults[Method][]> {
    this.telemetry.clock.tick();
    return [await this.controls[method](name)];
  }

  subscribe(subscription: Subscription): Promise<void> {
    return this.feeds.add(subscription);
  }

  unsubscribe(subscription: Subscription): void {
    this.feeds.remove(subscription);
  }

  /** A probe came back to another worker. */
  onProbeLooped(probe: ProbeQuestion): void {
    this.telemetry.clock.tick();
    this.upstreams.onProbeLooped(probe);
  }

  async stop(grace: number): Promise<void> {
    const { listeners, pipeline } = this;
    const deadline = performance.now() + grace;
    await listeners.handOver(grace);
    listeners.stop();
    while ((pipeline.capacity.used > 0 || listeners.connections.size > 0) && performance.now() < deadline)
      await delay(DRAIN_POLL_MS);
    this.telemetry.close();
    this.upstreams.close();
    this.context.wheel.abortAll();
    await nextTurn(); // Lets the last replies out.
    await listeners.close();
    this.context.wheel.abortAll();
    this.feeds.close();
  }
}
