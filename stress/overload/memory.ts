/** The chart's memory limits, against a proxy that is at all of its own limits at once. Needs .ci/install-helm. */
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { parse, parseAllDocuments } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { TYPE, bytes, frame, query, u16 } from '../../test/support/messages.js';
import { mebibytesOf } from '../../test/support/usage.js';
import { renderChart } from '../../tools/helm.js';
import { queryFor } from '../messages/answers.js';
import { Client, inParallel } from '../rig/client.js';
import type { Trial } from '../rig/trial.js';
import { crowd } from './connections.js';
import { ANSWERING, SILENT, Siege } from './siege.js';

const HUGE_ANSWER = 60_000;
const BURST = 1000;
/** The image's. */
const NODE_OPTIONS = /NODE_OPTIONS=\S+/.exec(readFileSync(new URL('../../Dockerfile', import.meta.url), 'utf8'))![0];

async function rendered(values: object) {
  const documents = parseAllDocuments(await renderChart(values, { flags: ['--no-hooks'] }));
  const at = (...path: (string | number)[]): string => String(documents.find((each) => each.hasIn(path))!.getIn(path));
  const { mode, cache, limits } = parse(at('data', 'config.yaml'));
  const memory = at('spec', 'template', 'spec', 'containers', 0, 'resources', 'limits', 'memory');
  return { settings: { mode, cache, limits }, limit: parseInt(memory) };
}

export async function chartMemory(trial: Trial, values: object): Promise<void> {
  const { settings, limit } = await rendered(values);
  const { cache, limits } = loadConfig({ settings: { ...settings, upstreams: ['127.0.0.1'] } });
  const siege = await Siege.start(trial, { ...settings, routes: [] }, ['env', NODE_OPTIONS]);
  const { proxy } = siege;
  const [udp, tcp] = await Promise.all([Client.open(trial, 'udp', proxy), Client.open(trial, 'tcp', proxy)]);
  udp.onStray = () => undefined;
  let serial = 0;

  await siege.endure(async () => {
    // Fills the cache with large entries, and then its index with small ones.
    const large = (1.5 * cache.size) / HUGE_ANSWER;
    const total = large + trial.sized({ short: 10_000, full: 300_000 });
    const ask = () => tcp.ask(queryFor(`${serial < large ? 'huge' : 'q'}${serial++}.test`));
    await inParallel(32, () => trial.going && serial < total, ask);

    const start = bytes(u16(65535), Buffer.alloc(40_000));
    await crowd(trial, siege, 1.25 * limits.connections, (socket, index) => {
      const greed = () => frame(query(`huge${serial++}.test`, { type: TYPE.TXT }));
      socket.write(index % 100 === 0 ? bytes(...Array.from({ length: 20 }, greed)) : index % 4 === 0 ? start : '');
    });

    siege.setUpstreams(SILENT);
    const goal = trial.sized({ short: 2, full: 20 }) * limits.queries;
    await trial.eventually('limits.queries is reached', async () => {
      for (let left = 5 * BURST; left > 0; left--) {
        udp.send(queryFor(`q${serial++}.test`));
        if (left % BURST === 0) await delay(10);
      }
      return (await proxy.scrape()).sum('rejected_total', { reason: 'overload' }) > 0;
    });
    for (let sent = 0; sent < goal && trial.going; sent++) {
      udp.send(queryFor(`q${serial++}.test`));
      if (sent % BURST === 0) await delay(50);
    }
  });

  siege.setUpstreams(ANSWERING);
  await siege.demandService('service returns');
  const peak = mebibytesOf(proxy.pid, 'VmHWM');
  trial.note(`at most ${peak} MiB, of a limit of ${limit}`);
  trial.demand(peak <= limit, "the chart's memory limit holds", peak);
}
