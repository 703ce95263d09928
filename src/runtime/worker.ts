/** The program of a worker process. It does as the main process says, and ends when that does. */
import type { Batch, Feed, Subscription } from '../control/subscription.js';
import { messageOf } from '../errors.js';
import { claimEventLoop } from '../net/batch/event-loop.js';
import type { SightingBatch } from '../findings/sightings.js';
import { LogOutput, createLog } from '../telemetry/log.js';
import { processMetrics } from '../telemetry/prometheus.js';
import { raiseBindCapability } from './bind-capability.js';
import { Engine } from './engine.js';
import { tuneV8 } from './tune-v8.js';
import type { News, Order } from './worker-messages.js';

const MAX_BATCHES_UNSENT = 8;
let batchesUnsent = 0;
/** The last of what was told. Messages leave in order. */
let told = Promise.resolve();

function tell(news: News): void {
  told = new Promise((resolve) => process.send?.(news, () => resolve()));
}

/** While the main process does not read them, batches are dropped rather than queued. */
function onSightings(batch: SightingBatch): void {
  if (batchesUnsent >= MAX_BATCHES_UNSENT) return;
  batchesUnsent++;
  process.send?.({ type: 'sightings', batch } satisfies News, () => batchesUnsent--);
}

/** Stands for a subscription of the main process. */
class RemoteSubscription implements Subscription {
  onDelivered: (() => void) | undefined;

  constructor(
    private readonly id: number,
    readonly feed: Feed,
  ) {}

  deliver(batch: Batch): Promise<void> {
    tell({ type: 'batch', id: this.id, batch });
    return new Promise((resolve) => (this.onDelivered = resolve));
  }
}

const subscriptions = new Map<number, RemoteSubscription>();

async function start({ config, secrets, number, feeds }: Order & { type: 'start' }): Promise<Engine> {
  const output = new LogOutput(process.stdout, 'json', (lines) => (linesDropped += lines));
  const log = createLog(config.log.level, output, { worker: number });
  for (const [id, feed] of feeds) subscriptions.set(id, new RemoteSubscription(id, feed));
  try {
    await raiseBindCapability();
    const engine = await Engine.start(config, {
      log,
      secrets,
      findings: { onChange: (change, evidence) => tell({ type: 'finding', change, evidence }), onSightings },
      subscriptions: subscriptions.values(),
      siblings: { reportLoop: (probe) => tell({ type: 'loop', probe }) },
    });
    tell({ type: 'started', started: engine.started });
    return engine;
  } catch (error) {
    tell({ type: 'failed', message: messageOf(error) });
    return new Promise(() => undefined); // The main process ends this one.
  }
}

async function obey(order: Exclude<Order, { type: 'start' }>, engine: Engine): Promise<void> {
  switch (order.type) {
    case 'reload':
      await (reloading = reloading.then(() => engine.reload(order.config)));
      return tell({ type: 'reloaded' });
    case 'report': {
      const { metrics, ...rest } = await engine.report();
      const report = { metrics: [...metrics, ...(await processMetrics())], ...rest };
      tell({ type: 'report', report, linesDropped });
      linesDropped = 0;
      return;
    }
    case 'loop':
      return engine.onProbeLooped(order.probe);
    case 'control': {
      const [value] = await engine.call(order.method, order.name);
      return tell({ type: 'result', serial: order.serial, value });
    }
    case 'subscribe': {
      const subscription = new RemoteSubscription(order.id, order.feed);
      subscriptions.set(order.id, subscription);
      await engine.subscribe(subscription);
      return tell({ type: 'result', serial: order.serial });
    }
    case 'delivered':
      return subscriptions.get(order.id)?.onDelivered?.();
    case 'unsubscribe': {
      const subscription = subscriptions.get(order.id);
      subscriptions.delete(order.id);
      return subscription && engine.unsubscribe(subscription);
    }
    case 'stop':
      await engine.stop(order.grace);
      await told;
      process.exit(0);
  }
}

let starting: Promise<Engine> | undefined;
let reloading = Promise.resolve();
/** Since the last report, because the main process fell behind in reading them. */
let linesDropped = 0;

tuneV8();
claimEventLoop();
// A terminal and some supervisors signal the whole group. The main process decides what follows.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
process.stdout.on('error', () => undefined);
process.on('disconnect', () => process.exit(1));
process.on('message', (order: Order) => {
  if (order.type === 'start') starting = start(order);
  else void starting?.then((engine) => obey(order, engine));
});
tell({ type: 'waiting' });
