/** Answers per CPU-second at full load, beside the peers. */
import type { Transport } from '../load/channel.js';
import { CHANNELS, USUAL_IN_FLIGHT } from '../load/generator.js';
import { DNSDIST, programsFor } from '../programs.js';
import { decimal, percent, whole } from '../report/table.js';
import { alternate, fillCache, saturate } from '../rounds.js';
import type { Scenario } from './scenario.js';

const POPULAR_NAMES = 10_000;

export function throughput(title: string, transport: Transport, cache?: 'hit' | 'miss'): Scenario {
  const cached = cache !== undefined;
  const workload = { names: cache === 'hit' ? POPULAR_NAMES : undefined };
  const names = cache === 'hit' ? `${whole(POPULAR_NAMES)} names, all cached` : 'Every name is new';

  return async (rig, { rounds, seconds, baseline }) => {
    const programs = [];
    for (const program of programsFor(transport, cached, rig.io.name, baseline))
      programs.push(await rig.start(program, transport, cached));
    for (const program of programs) await fillCache(rig, program, workload);
    const entries = programs.map((program) => () => saturate(rig, program, workload, seconds));
    const figures = await alternate(entries, rounds);
    const results = programs.map(({ name }, i) => ({ name, ...figures[i]! }));
    const yardstick = results.find(({ name }) => name === DNSDIST.name)?.perCpuSecond ?? NaN;

    return {
      title,
      note: `${names}. ${USUAL_IN_FLIGHT} queries are in flight on ${CHANNELS} sockets, so latency is mostly queueing.`,
      columns: [
        'program',
        'answers/CPU-s',
        '× dnsdist',
        'answers/s',
        'core busy',
        'p50 ms',
        'p99 ms',
        'lost',
        'peak MiB',
      ],
      rows: results.map(({ name, perCpuSecond, perSecond, busy, p50, p99, lost, memory }) => [
        name,
        whole(perCpuSecond),
        decimal(perCpuSecond / yardstick),
        whole(perSecond),
        percent(busy),
        decimal(p50),
        decimal(p99),
        percent(lost, 2),
        whole(memory),
      ]),
      panel: { title, bars: results.map(({ name, perCpuSecond }) => ({ name, value: perCpuSecond })) },
    };
  };
}
