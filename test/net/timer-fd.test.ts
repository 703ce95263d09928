import { describe, expect, test, vi } from 'vitest';
import { loadLibc } from '../../src/net/batch/libc.js';
import { TimerFd } from '../../src/net/batch/timer-fd.js';
import { UDP_PATHS } from '../support/proxy.js';

/** `settings` are the times that the kernel was given, in milliseconds. 0 disarms. */
async function openTimer() {
  const libc = await loadLibc();
  const settings = [];
  const unref = vi.fn();
  const timer = new TimerFd({
    ...libc,
    poll: (fd, onReady) => {
      const handle = libc.poll(fd, onReady);
      return { close: () => handle.close(), unref: () => (unref(), handle.unref()) };
    },
    timerfdSettime(fd, flags, spec, old) {
      settings.push(1000 * spec[4] + spec[6] / 1e6);
      return libc.timerfdSettime(fd, flags, spec, old);
    },
  });
  settings.length = 0;
  return { timer, settings, unref };
}

describe.runIf(UDP_PATHS.length > 1)('a timerfd', () => {
  test('keeps the earliest deadline', async () => {
    const { timer, settings } = await openTimer();
    for (const milliseconds of [60_250, 5, 250]) timer.expireWithin(milliseconds);
    expect(settings).toEqual([60_250, 5]);
  });

  test("is disarmed in libuv's turn once it has expired, and can be set again", async () => {
    const { timer, settings } = await openTimer();
    timer.expireWithin(1);
    await expect.poll(() => settings).toEqual([1, 0]);
    timer.expireWithin(2);
    await expect.poll(() => settings).toEqual([1, 0, 2, 0]);
  });

  test('keeps no process alive', async () => {
    expect((await openTimer()).unref).toHaveBeenCalled();
  });
});
