import { performance } from 'node:perf_hooks';

/** Monotonic milliseconds. Whatever wakes the process calls `tick`, so a batch of datagrams shares one reading. */
export class Clock {
  now: number;

  constructor(private readonly read: () => number = () => performance.now()) {
    this.now = read();
  }

  tick(): number {
    return (this.now = this.read());
  }
}
