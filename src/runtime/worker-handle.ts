import cluster, { type Worker } from 'node:cluster';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Subscription } from '../control/subscription.js';
import { RunError } from '../errors.js';
import type { FindingSink } from '../telemetry/finding-monitor.js';
import type { LogOutput } from '../telemetry/log.js';
import type { Report } from '../telemetry/telemetry.js';
import type { ProbeQuestion } from '../upstream/probe.js';
import type { Started } from './service.js';
import type { Call, News, Order } from './worker-messages.js';

/** A worker that is slower than this is shown by its previous report. */
const REPORT_MS = 2000;
const RELOAD_MS = 10_000;
const CALL_MS = 5000;
const EXIT_MS = 2000;

/** Node's flags, less those that would make a worker run the program of `node --eval` in place of its own. */
function workerFlags(): string[] {
  const isProgram = (flag = ''): boolean => /^(-e|-p|-pe|--eval|--print|--input-type)$/.test(flag);
  return process.execArgv.filter((flag, i, all) => !isProgram(flag.split('=')[0]) && !isProgram(all[i - 1]));
}

/** One worker, as the main process sees it. */
export class WorkerHandle {
  readonly started: Promise<Started>;
  /** With the signal or the status. */
  readonly exited: Promise<string>;
  lastReport: Report = { metrics: [], events: [], evidence: [] };
  private readonly worker: Worker;
  private readonly news = new EventEmitter();
  /** What waits for a result, by serial number. */
  private readonly calls = new Map<number, (value: unknown) => void>();
  private lastSerial = 0;
  private listening = false;
  private reporting: Promise<void> | undefined;

  /** `firstOrder` is asked when the worker is ready for it, so that it has the configuration of that moment. */
  constructor(
    firstOrder: () => Order,
    output: LogOutput,
    findings: FindingSink,
    private readonly subscriptions: ReadonlyMap<number, Subscription>,
    onStderr: (line: string) => void,
    onLoop: (probe: ProbeQuestion) => void,
  ) {
    // The kernel spreads the connections, which spares each a hop through this process.
    cluster.schedulingPolicy = cluster.SCHED_NONE;
    cluster.setupPrimary({
      exec: fileURLToPath(new URL('worker.js', import.meta.url)),
      execArgv: workerFlags(),
      args: [],
      serialization: 'advanced',
      // An output that a new process inherits turns blocking for us too, and an unread log would then stop this one.
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    const worker = (this.worker = cluster.fork());
    this.exited = new Promise((resolve) => {
      worker.once('exit', (status: number, signal: string | null) => resolve(signal ?? `status ${status}`));
      worker.on('error', (error) => worker.process.pid ?? resolve(error.message));
    });
    void this.exited.then(() => this.calls.forEach((settle) => settle(undefined)));
    if (worker.process.stdout) {
      createInterface({ input: worker.process.stdout }).on(
        'line',
        (line) => /^\{.*\}$/s.test(line) && output.write(`${line}\n`),
      );
    }
    if (worker.process.stderr) createInterface({ input: worker.process.stderr }).on('line', onStderr);
    this.started = new Promise((resolve, reject) => {
      void this.exited.then((how) => reject(new RunError(`a worker ended while starting (${how})`)));
      worker.on('message', (news: News) => {
        if (news.type === 'waiting') {
          this.listening = true;
          this.send(firstOrder());
        } else if (news.type === 'started') resolve(news.started);
        else if (news.type === 'failed') reject(new RunError(news.message));
        else if (news.type === 'report') this.lastReport = news.report;
        else if (news.type === 'finding') findings.onChange(news.change, news.evidence);
        else if (news.type === 'sightings') findings.onSightings(news.batch);
        else if (news.type === 'result') this.calls.get(news.serial)?.(news.value);
        else if (news.type === 'batch') void this.deliver(news);
        else if (news.type === 'loop') onLoop(news.probe);
        if (news.type === 'report') output.onDropped(news.linesDropped);
        this.news.emit(news.type);
      });
    });
  }

  send(order: Order): void {
    if (this.listening && this.worker.isConnected()) this.worker.send(order, () => undefined);
  }

  reload(order: Order & { type: 'reload' }): Promise<void> {
    return this.ask(order, 'reloaded', RELOAD_MS);
  }

  refreshReport(): Promise<void> {
    return (this.reporting ??= this.ask({ type: 'report' }, 'report', REPORT_MS).finally(
      () => (this.reporting = undefined),
    ));
  }

  /** Resolves to undefined if the worker has not begun, or ends meanwhile. Rejects if it does not answer. */
  call(call: Call): Promise<unknown> {
    if (!this.listening || !this.worker.isConnected()) return Promise.resolve();
    const serial = ++this.lastSerial;
    this.send({ ...call, serial });
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.calls.delete(serial);
        reject(new RunError(`the worker with PID ${this.worker.process.pid!} does not answer`));
      }, CALL_MS);
      this.calls.set(serial, (value) => {
        this.calls.delete(serial);
        clearTimeout(timer);
        resolve(value);
      });
    });
  }

  async stop(grace: number): Promise<void> {
    this.send({ type: 'stop', grace });
    const timer = setTimeout(() => this.kill(), this.listening ? grace + EXIT_MS : 0);
    await this.exited;
    // Its last batches may still be in the pipe.
    if (this.listening && this.worker.isConnected()) await once(this.worker, 'disconnect').catch(() => undefined);
    clearTimeout(timer);
  }

  kill(): void {
    this.worker.process.kill('SIGKILL');
  }

  private async deliver({ id, batch }: News & { type: 'batch' }): Promise<void> {
    await this.subscriptions.get(id)?.deliver(batch);
    this.send({ type: 'delivered', id });
  }

  private async ask(order: Order, answer: News['type'], patience: number): Promise<void> {
    if (!this.listening) return;
    this.send(order);
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(), patience);
    const onExit = (): void => controller.abort();
    this.worker.once('exit', onExit);
    await once(this.news, answer, { signal: controller.signal }).catch(() => undefined);
    this.worker.off('exit', onExit);
    clearTimeout(timer);
  }
}
