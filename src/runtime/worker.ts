/** The program of a worker process. It does as the main process says, and ends when that does. */
import { messageOf } from '../errors.js';
import type { SightingBatch } from '../findings/sightings.js';
import { LogOutput, createLog } from '../telemetry/log.js';
import { processMetrics } from '../telemetry/prometheus.js';
import { raiseBindCapability } from './bind-capability.js';
import { Engine } from './engine.js';
import { tuneV8 } from './tune-v8.js';
import type { News, Order } from './worker-messages.js';

const MAX_BATCHES_UNSENT = 8;
let batchesUnsent = 0;

function tell(news: News): void {
  process.send?.(news, () => undefined);
}

/** While the main process does not read them, batches are dropped rather than queued. */
function onSightings(batch: SightingBatch): void {
  if (batchesUnsent >= MAX_BATCHES_UNSENT) return;
  batchesUnsent++;
  process.send?.({ type: 'sightings', batch } satisfies News, () => batchesUnsent--);
}

async function start({ config, secrets, number }: Order & { type: 'start' }): Promise<Engine> {
  const output = new LogOutput(process.stdout, 'json', (lines) => (linesDropped += lines));
  const log = createLog(config.log.level, output, { worker: number });
  try {
    await raiseBindCapability();
    const engine = await Engine.start(config, {
      log,
      secrets,
      findings: { onChange: (change, evidence) => tell({ type: 'finding', change, evidence }), onSightings },
      siblings: { reportLoop: (tag) => tell({ type: 'loop', tag }) },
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
      return engine.markLooping(order.tag);
    case 'stop':
      await engine.stop(order.grace);
      process.exit(0);
  }
}

let starting: Promise<Engine> | undefined;
let reloading = Promise.resolve();
/** Since the last report, because the main process fell behind in reading them. */
let linesDropped = 0;

tuneV8();
// A terminal and some supervisors signal the whole group. The main process decides what follows.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
process.stdout.on('error', () => undefined);
process.on('disconnect', () => process.exit(1));
process.on('message', (order: Order) => {
  if (order.type === 'start') starting = start(order);
  else void starting?.then((engine) => obey(order, engine));
});
tell({ type: 'waiting' });
