/** How a figure comes about: rounds that alternate between the programs, and their median. */
import { RunError } from '../src/errors.js';
import { Generator, USUAL_IN_FLIGHT, type Tally, type Workload } from './load/generator.js';
import type { Rig, Running } from './rig.js';

const MAX_FILL_MS = 30_000;

export interface Schedule {
  readonly rounds: number;
  readonly seconds: number;
  /** Another built checkout, to measure beside this one. */
  readonly baseline?: string;
}

export interface Figures {
  readonly perCpuSecond: number;
  readonly perSecond: number;
  /** The share of its core that the program used. Well below 1, the load was the limit. */
  readonly busy: number;
  /** Percentiles of latency, in milliseconds. */
  readonly p50: number;
  readonly p99: number;
  readonly p999: number;
  readonly memory: number;
  /** The share of the queries. */
  readonly lost: number;
}

function percentile(sorted: Float64Array, share: number): number {
  return sorted[Math.ceil(share * sorted.length) - 1] ?? NaN;
}

function median(values: number[]): number {
  const sorted = Float64Array.from(values).sort();
  return (percentile(sorted, 0.5) + sorted[sorted.length >> 1]!) / 2;
}

/** The figures of one round of `load`. A wrong answer ends the bench: speed is worth nothing then. */
export async function measure(program: Running, load: () => Promise<Tally>): Promise<Figures> {
  const before = program.usage();
  const { latencies, wrong, lost, seconds } = await load();
  const after = program.usage();
  const correct = latencies.length;
  if (wrong > 0 || correct === 0)
    throw new RunError(`${program.name} gave ${wrong} wrong and ${correct} correct answers, and lost ${lost} queries`);

  const cpuSeconds = after.cpuSeconds - before.cpuSeconds;
  const sorted = Float64Array.from(latencies).sort();
  return {
    perCpuSecond: correct / cpuSeconds,
    perSecond: correct / seconds,
    busy: cpuSeconds / seconds,
    p50: percentile(sorted, 0.5),
    p99: percentile(sorted, 0.99),
    p999: percentile(sorted, 0.999),
    memory: after.memory,
    lost: lost / (correct + lost),
  };
}

/** Runs each of `entries` in turn, so that a slow spell of the machine hits them all. The first round only warms up. */
export async function alternate(entries: (() => Promise<Figures>)[], rounds: number): Promise<Figures[]> {
  const results = entries.map((): Figures[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, run] of entries.entries()) {
      const figures = await run();
      if (round > 0) results[index]!.push(figures);
    }
  }
  return results.map((all) => {
    const middle = (key: keyof Figures): number => median(all.map((figures) => figures[key]));
    return {
      perCpuSecond: middle('perCpuSecond'),
      perSecond: middle('perSecond'),
      busy: middle('busy'),
      p50: middle('p50'),
      p99: middle('p99'),
      p999: middle('p999'),
      // A median would hide these two.
      memory: all.at(-1)!.memory,
      lost: all.reduce((sum, { lost }) => sum + lost, 0) / all.length,
    };
  });
}

/** One round at full load. Queries beyond the usual number wait at the upstream, so batches keep their size. */
export async function saturate(rig: Rig, program: Running, workload: Workload, seconds: number): Promise<Figures> {
  const generator = await Generator.connect(rig.io, program, workload);
  rig.upstream.hold((workload.inFlight ?? USUAL_IN_FLIGHT) - USUAL_IN_FLIGHT);
  return measure(program, async () => {
    await generator.runWhile((tally) => tally.seconds < seconds);
    rig.upstream.hold(0);
    return generator.finish();
  });
}

/** One round at a rate that leaves the program mostly idle. */
export async function pace(
  rig: Rig,
  program: Running,
  workload: Workload,
  rate: number,
  seconds: number,
): Promise<Figures> {
  const generator = await Generator.connect(rig.io, program, workload);
  return measure(program, async () => {
    await generator.runAt(rate, seconds);
    return generator.finish();
  });
}

/** Asks for the popular names, if there are any, until a whole pass over them hardly reaches the upstream. */
export async function fillCache(rig: Rig, program: Running, workload: Workload): Promise<void> {
  const { names } = workload;
  if (names === undefined) return;
  const deadline = performance.now() + MAX_FILL_MS;
  while (performance.now() < deadline) {
    const asked = rig.upstream.queries;
    const generator = await Generator.connect(rig.io, program, workload);
    await generator.runWhile(({ latencies }) => latencies.length < names && performance.now() < deadline);
    const { latencies } = await generator.finish();
    if (latencies.length >= names && rig.upstream.queries - asked < names / 100) return;
  }
  throw new RunError(`${program.name} does not keep ${names} names in its cache`);
}
