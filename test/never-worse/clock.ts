/** A clock that stands still while the process waits for a CPU, so that a busy machine makes no timeout expire. */

/** The most that one turn of the event loop counts for. */
const TURN_MS = 2;

export async function withPatientClock<T>(body: () => Promise<T>): Promise<T> {
  const real = { monotonic: performance.now.bind(performance), date: Date.now };
  let now = real.monotonic();
  let tickedAt = now;
  // The time of day follows, or the cache would take the difference for time that the machine slept.
  const epoch = real.date() - now;
  performance.now = () => now;
  Date.now = () => Math.floor(epoch + now);
  const ticker = setInterval(() => {
    const previous = tickedAt;
    tickedAt = real.monotonic();
    now += Math.min(tickedAt - previous, TURN_MS);
  }, 1);
  try {
    return await body();
  } finally {
    clearInterval(ticker);
    performance.now = real.monotonic;
    Date.now = real.date;
  }
}

/** Like setTimeout, by that clock. Returns the function that cancels it. */
export function after(milliseconds: number, act: () => void): () => void {
  const due = performance.now() + milliseconds;
  const check = (): void => {
    const left = due - performance.now();
    if (left > 0) timer = setTimeout(check, left).unref();
    else act();
  };
  let timer = setTimeout(check, milliseconds).unref();
  return () => clearTimeout(timer);
}
