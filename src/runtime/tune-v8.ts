import { PerformanceObserver, performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';

const WINDOW_MS = 500;
/** The share of the time that collecting garbage may take before the young generation may grow. */
const MAX_GC_SHARE = 0.02;

/** For a process that is ours alone. A program that embeds the proxy keeps its own settings. */
export function tuneV8(): void {
  // So little survives a collection that waking other threads for it costs more than it saves.
  setFlagsFromString('--no-parallel-scavenge');
  // A query passes through many small functions, and V8's usual budget inlines too few of them.
  setFlagsFromString('--max-inlined-bytecode-size=1000 --max-inlined-bytecode-size-cumulative=3000');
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
  let collecting = 0;
  new PerformanceObserver((list) => {
    for (const { duration } of list.getEntries()) collecting += duration;
    const elapsed = performance.now() - since;
    if (elapsed < WINDOW_MS) return;
    setFactor(collecting > elapsed * MAX_GC_SHARE ? 2 : 1);
    since += elapsed;
    collecting = 0;
  }).observe({ type: 'gc' });
}
