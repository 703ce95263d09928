/** CPU time and latency at a rate where each query is a wake-up of its own, as in most deployments. */
import { DNSDIST, programsFor } from '../programs.js';
import { decimal, percent, whole } from '../report/table.js';
import { alternate, pace } from '../rounds.js';
import type { Scenario } from './scenario.js';

const RATE = 2000;
const WORKLOAD = { names: 500, newEvery: 10 };
/** V8 takes some 50,000 queries to settle. Full load would be quicker, but would raise the peak of memory. */
const WARM_UP = { rate: 10_000, seconds: 5 };

export function everyday(what: string, cached: boolean): Scenario {
  const title = `${what} at ${whole(RATE)} queries a second`;

  return async (rig, { rounds, seconds, baseline }) => {
    const programs = [];
    for (const program of programsFor('udp', cached, rig.io.name, baseline))
      programs.push(await rig.start(program, 'udp', cached));
    for (const program of programs) await pace(rig, program, WORKLOAD, WARM_UP.rate, WARM_UP.seconds);
    const entries = programs.map((program) => () => pace(rig, program, WORKLOAD, RATE, seconds));
    const figures = await alternate(entries, rounds);
    const results = programs.map(({ name }, i) => ({ name, ...figures[i]! }));
    const yardstick = results.find(({ name }) => name === DNSDIST.name)?.perCpuSecond ?? NaN;

    return {
      title,
      note: `Over UDP, at random moments. One name in ${WORKLOAD.newEvery} is new, and the rest are among ${WORKLOAD.names}.`,
      columns: ['program', 'answers/CPU-s', '× dnsdist', 'core busy', 'p50 µs', 'p99 µs', 'lost', 'peak MiB'],
      rows: results.map(({ name, perCpuSecond, busy, p50, p99, lost, memory }) => [
        name,
        whole(perCpuSecond),
        decimal(perCpuSecond / yardstick),
        percent(busy, 1),
        whole(1000 * p50),
        whole(1000 * p99),
        percent(lost, 2),
        whole(memory),
      ]),
      panel: { title, bars: results.map(({ name, perCpuSecond }) => ({ name, value: perCpuSecond })) },
    };
  };
}
