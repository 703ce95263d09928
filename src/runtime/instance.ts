import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { keepRestartKeys, type Config } from '../config/config.js';
import { ownListener } from '../config/own-address.js';
import type { Controllable } from '../control/controls.js';
import type { ControlRoutes } from '../control/routes.js';
import type { Dnstap } from '../dnstap/dnstap.js';
import { UsageError } from '../errors.js';
import { hostAndPort, type Endpoint } from '../net/endpoint.js';
import { AdminServer, type AdminSource } from '../telemetry/admin.js';
import { defineSupervisorFamilies } from '../telemetry/families.js';
import { findingGauge } from '../telemetry/finding-gauge.js';
import { FindingMonitor } from '../telemetry/finding-monitor.js';
import { LogOutput, createLog, type Log, type LogStream } from '../telemetry/log.js';
import { textPage, type Page } from '../telemetry/page.js';
import { processMetrics } from '../telemetry/prometheus.js';
import { Catalogue } from '../telemetry/series.js';
import type { Overview } from '../telemetry/status/overview.js';
import type { ProxyReport } from '../telemetry/status/summary.js';
import { usableCpus } from './cpu-limit.js';
import { Engine } from './engine.js';
import type { Service, Started } from './service.js';

/** Loading compared the upstreams with the file's listeners, but the running ones stay until a restart. */
function refuseLoop({ defaultRoute, routes, listen }: Config): void {
  const upstreams = [defaultRoute, ...routes].flatMap((route) => route.upstreams);
  const own = upstreams.find(({ url }) => ownListener(url, listen));
  if (own) throw new UsageError(`${own.url.text} is our own listener until a restart, so queries would loop`);
}

/** A whole running proxy: what answers the queries, the admin server, the log, and their life cycle. */
export class Instance implements AdminSource {
  readonly log: Log;
  readonly workerCount: number;
  ready = false;
  private readonly catalogue = new Catalogue();
  private readonly families = defineSupervisorFamilies(this.catalogue);
  private readonly reloads = this.families.reloads.each('result', ['success', 'failure']);
  private readonly restarts = this.families.workerRestarts.with();
  private readonly dnstapCounters = {
    written: this.families.dnstapWritten.with(),
    dropped: this.families.dnstapDropped.with(),
  };
  private readonly output: LogOutput;
  private readonly monitor = new FindingMonitor(this);
  private service: Service | undefined;
  private admin: AdminServer | undefined;
  private controlRoutes: ControlRoutes | undefined;
  private dnstap: Dnstap | undefined;
  private reloading: Promise<unknown> = Promise.resolve();
  private reloadSucceeded = true;
  private restartRequired = false;
  private reloadedAt: Date | undefined;
  private stopping: Promise<void> | undefined;
  private readonly hurry = new AbortController();

  /** Resolves once the listeners are bound. Throws a RunError if one cannot be. */
  static async start(config: Config, logStream: LogStream): Promise<Instance> {
    const instance = new Instance(config, logStream);
    // First, so that /healthz answers while upstreams are still being looked up.
    if (config.admin) instance.admin = await AdminServer.open(config.admin, instance, config.reusePort);
    try {
      if (config.dnstap.output) instance.dnstap = await instance.loadDnstap();
      instance.service = await instance.startService();
    } catch (error) {
      await instance.admin?.close();
      throw error;
    }
    // Only now, so that a second proxy, which cannot bind, leaves the first one's file alone.
    await instance.switchDnstap();
    instance.ready = true;
    instance.logSettings();
    return instance;
  }

  private constructor(
    public config: Config,
    logStream: LogStream,
  ) {
    const dropped = this.families.logDropped.with();
    this.output = new LogOutput(logStream, config.log.format, (lines) => dropped.inc(lines));
    this.log = createLog(config.log.level, this.output);
    this.workerCount = config.workers === 'auto' ? usableCpus() : config.workers;
    this.families.reloadSucceeded.with().sources.add(() => Number(this.reloadSucceeded));
    this.families.restartRequired.with().sources.add(() => Number(this.restartRequired));
  }

  get started(): Started {
    return this.service!.started;
  }

  get adminAddress(): Endpoint | undefined {
    return this.admin?.address;
  }

  get overview(): Overview {
    const { config, workerCount, reloadSucceeded, restartRequired, reloadedAt } = this;
    const bound = this.service?.started.addresses ?? [];
    return {
      config,
      workers: workerCount,
      listeners: bound.map(({ transport, host, port }) => `${transport}://${hostAndPort(host, port)}`),
      reload: { succeeded: reloadSucceeded, restartRequired, time: reloadedAt?.toISOString() },
    };
  }

  get controllable(): Controllable {
    return this.service!;
  }

  async control(request: IncomingMessage, response: ServerResponse): Promise<Page | undefined> {
    if (!this.service) return textPage(503, 'the proxy is still starting');
    const { ControlRoutes } = await import('../control/routes.js');
    return (this.controlRoutes ??= new ControlRoutes(this, this.service)).answer(request, response);
  }

  async report(): Promise<ProxyReport> {
    const { metrics = [], events = [], evidence = [] } = (await this.service?.report()) ?? {};
    // Workers report their own process metrics, but for those that cannot be summed, such as the start time.
    const own = (await processMetrics()).filter(({ aggregator }) => this.workerCount === 1 || aggregator === 'omit');
    const findings = this.monitor.list(evidence);
    return {
      metrics: [...metrics, findingGauge(findings, metrics), ...this.catalogue.snapshot(), ...own],
      events,
      findings,
    };
  }

  /** Switches to `next`, but for the keys that need a restart. Resolves to those of them that have changed. */
  reload(next: Config): Promise<string[]> {
    const done = this.reloading.then(() => this.switchTo(next));
    // A failure is for the caller alone. It must not fail every later reload, and the drain too.
    this.reloading = done.catch(() => undefined);
    return done;
  }

  noteFailedReload(cause: string): void {
    this.reloadSucceeded = false;
    this.reloadedAt = new Date();
    this.reloads.failure.inc();
    this.log.error(`kept the running configuration: ${cause}`);
  }

  /** Goes unready, serves on for `shutdown.delay` if `afterDelay`, and drains. A second call can end the delay. */
  stop(afterDelay: boolean): Promise<void> {
    this.ready = false;
    if (!afterDelay) this.hurry.abort();
    return (this.stopping ??= this.drain());
  }

  private async switchTo(next: Config): Promise<string[]> {
    if (this.stopping) return [];
    const { config, ignored } = keepRestartKeys(this.config, next);
    refuseLoop(config);
    await this.service!.reload(config);
    this.config = config;
    this.log.level = config.log.level;
    await this.switchDnstap();
    this.reloadSucceeded = true;
    this.reloadedAt = new Date();
    this.restartRequired = ignored.length > 0;
    this.reloads.success.inc();
    this.log.info('reloaded the configuration');
    if (ignored.length > 0) this.log.warn(`a change of ${ignored.join(', ')} needs a restart, and is not in effect`);
    this.logSettings();
    return ignored;
  }

  /** What flags, variables, the file and the defaults came to. Only sections that hold no secret are named. */
  private logSettings(): void {
    const { timeout, edns, relay, cache, clientSubnet, access, rateLimit, limits } = this.config;
    const settings = { timeout, edns, relay, cache, clientSubnet, access, rateLimit, limits };
    this.log.debug(settings, 'settings in effect, in milliseconds and bytes');
  }

  private async loadDnstap(): Promise<Dnstap> {
    const { Dnstap } = await import('../dnstap/dnstap.js');
    return new Dnstap({ log: this.log, ...this.dnstapCounters });
  }

  private async switchDnstap(): Promise<void> {
    const { dnstap } = this;
    const { output } = this.config.dnstap;
    if (output) {
      this.dnstap = dnstap ?? (await this.loadDnstap());
      this.dnstap.configure(output);
      if (!dnstap) await this.service!.subscribe(this.dnstap);
    } else if (dnstap) {
      this.dnstap = undefined;
      this.service!.unsubscribe(dnstap);
      await dnstap.close();
    }
  }

  private async drain(): Promise<void> {
    const { shutdown } = this.config;
    await delay(shutdown.delay, undefined, { signal: this.hurry.signal }).catch(() => undefined);
    await this.reloading;
    await this.service!.stop(shutdown.grace);
    this.monitor.close();
    await this.dnstap?.close();
    await this.admin?.close();
  }

  private async startService(): Promise<Service> {
    const { config, log, output, monitor, workerCount } = this;
    const secrets = { cookie: randomBytes(16).toString('hex'), probe: randomBytes(16).toString('hex') };
    const subscriptions = this.dnstap ? [this.dnstap] : [];
    if (workerCount === 1) return Engine.start(config, { log, secrets, subscriptions, findings: monitor.openSink() });
    const { Workers } = await import('./workers.js');
    return Workers.start(workerCount, config, {
      log,
      output,
      secrets,
      subscriptions,
      monitor,
      onRestart: () => this.restarts.inc(),
    });
  }
}
