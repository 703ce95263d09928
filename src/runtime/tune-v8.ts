import { PerformanceObserver, performance } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const WINDOW_MS = 500;
/** The share of the time that collecting garbage may take before the young generation may grow. */
const MAX_GC_SHARE = { small: 0.01, large: 0.03 };
/** Both halves together. Past this, UDP gains nothing from the memory. */
const LARGE_YOUNG_GENERATION = 16 * 2 ** 20;

/** For a process that is ours alone. A program that embeds the proxy keeps its own settings. */
export function tuneV8(): void {
  // So little survives a collection that waking other threads for it costs more than it saves.
  setFlagsFromString('--no-parallel-scavenge');
  // That task collects when a fifth of the young generation is still free.
  setFlagsFromString('--no-minor-gc-task');
  // A query passes through many small functions, and V8's usual budget inlines too few of them.
  setFlagsFromString('--max-inlined-bytecode-size=1000 --max-inlined-bytecode-size-cumulative=3000');
  setFlagsFromString('--max-inlined-bytecode-size-small=80');
  // Otherwise V8 looks up the target of each `super()` that runs within a `try`, as all of a query does.
  setFlagsFromString('--no-omit-default-ctors');
  // V8 would let the heap grow to four times what is live, which in overload can pass a container's limit.
  setFlagsFromString('--heap-growing-percent=100');
  growYoungGenerationUnderLoad();
}

/**
 * Left alone, V8 grows the young generation to its limit, 32 MiB or more, at any steady rate of queries.
 * That limit is fixed before a program starts, but the factor of growth is not.
 */
function growYoungGenerationUnderLoad(): void {
  let factor = 0;
  const setFactor = (next: number): void => {
    if (next !== factor) setFlagsFromString(`--semi-space-growth-factor=${(factor = next)}`);
  };
  setFactor(1);

  let since = performance.now();
  let pauses = 0;
  let shortest = Infinity;
  let share = 0;
  new PerformanceObserver((list) => {
    for (const { duration } of list.getEntries()) {
      pauses++;
      shortest = Math.min(shortest, duration);
    }
    const elapsed = performance.now() - since;
    if (elapsed >= WINDOW_MS) {
      // The longer ones may have waited for the processor, as they do while V8 compiles the first queries' code.
      share = (pauses * shortest) / elapsed;
      since += elapsed;
      pauses = 0;
      shortest = Infinity;
    }
    setFactor(share > MAX_GC_SHARE.large || (share > MAX_GC_SHARE.small && isYoungGenerationSmall()) ? 2 : 1);
  }).observe({ type: 'gc' });
}

function isYoungGenerationSmall(): boolean {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  return young !== undefined && young.space_size < LARGE_YOUNG_GENERATION;
}
