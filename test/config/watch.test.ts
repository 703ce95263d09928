import { once } from 'node:events';
import { appendFileSync, renameSync, rmSync, statSync, symlinkSync, watch as watchFile, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { FileWatcher } from '../../src/config/watch.js';
import { scratch } from '../support/scratch.js';

vi.mock('node:fs', async (importOriginal) => {
  const fs = await importOriginal<typeof import('node:fs')>();
  const watch = (path, options, onEvent) => {
    const subscription = fs.watch(path, options, onEvent);
    vi.spyOn(subscription, 'close');
    return subscription;
  };
  return { ...fs, statSync: vi.fn(fs.statSync), watch: vi.fn(watch) };
});

/** `after(ms)` lets that time pass, and tells how many changes were reported. No event arrives meanwhile. */
function watch(path) {
  vi.useFakeTimers();
  vi.mocked(watchFile).mockClear();
  let changes = 0;
  const watcher = new FileWatcher(() => {
    changes++;
    watcher.add(path);
  });
  watcher.add(path);
  onTestFinished(() => {
    watcher.close();
    vi.useRealTimers();
  });
  const after = (milliseconds) => {
    changes = 0;
    vi.advanceTimersByTime(milliseconds);
    return changes;
  };
  return { watcher, after };
}

const newFile = () => join(scratch({ file: 'a' }), 'file');

/** Laid out as the kubelet does it. */
function configMap() {
  const directory = scratch({ 'old/file': 'a', 'new/file': 'b' });
  symlinkSync('old', join(directory, '..data'));
  symlinkSync('..data/file', join(directory, 'file'));
  const swap = () => {
    symlinkSync('new', join(directory, '..next'));
    renameSync(join(directory, '..next'), join(directory, '..data'));
  };
  return { path: join(directory, 'file'), swap, removeOld: () => rmSync(join(directory, 'old'), { recursive: true }) };
}

describe('by polling alone', () => {
  test('a change is reported once, when the file has come to rest', () => {
    const path = newFile();
    const { after } = watch(path);
    expect(after(1800)).toBe(0);
    for (let i = 0; i < 3; i++) {
      appendFileSync(path, 'more');
      expect(after(200)).toBe(0);
    }
    expect([after(200), after(5000)]).toEqual([1, 0]);
  });

  test('an unchanged file is looked at once a second', () => {
    const { after } = watch(newFile());
    vi.mocked(statSync).mockClear();
    after(10_000);
    expect(statSync).toHaveBeenCalledTimes(10);
  });

  test('a file that goes and comes back is reported both times', () => {
    const path = newFile();
    const { after } = watch(path);
    rmSync(path);
    expect(after(1200)).toBe(1);
    writeFileSync(path, 'a');
    expect(after(1200)).toBe(1);
  });

  test("the swap of a ConfigMap's directory is a change", () => {
    const { path, swap } = configMap();
    const { after } = watch(path);
    swap();
    expect(after(1200)).toBe(1);
  });

  test('a change is found though the system has no watches left', () => {
    const path = newFile();
    vi.mocked(watchFile).mockImplementationOnce(() => {
      throw Object.assign(new Error('no watches left'), { code: 'ENOSPC' });
    });
    const { after } = watch(path);
    appendFileSync(path, 'more');
    expect(after(1200)).toBe(1);
  });
});

describe.runIf(process.platform === 'linux')('with events', () => {
  const nextEvent = () => once(vi.mocked(watchFile).mock.results.at(-1).value, 'change');

  const subscriptions = () =>
    vi.mocked(watchFile).mock.results.filter(({ value }) => value.close.mock.calls.length === 0).length;

  const edits = {
    'a write in place': (path) => appendFileSync(path, 'more'),
    'a rename over the file'(path) {
      writeFileSync(`${path}.new`, 'b');
      renameSync(`${path}.new`, path);
    },
  };

  test.each(Object.keys(edits))('%s is reported after 200 ms, each time', async (name) => {
    const path = newFile();
    const { after } = watch(path);
    for (let i = 0; i < 3; i++) {
      edits[name](path);
      await nextEvent();
      expect([after(199), after(1)]).toEqual([0, 1]);
    }
  });

  test("so is a ConfigMap's update, since the old directory is removed", async () => {
    const { path, swap, removeOld } = configMap();
    const { after } = watch(path);
    swap();
    removeOld();
    await nextEvent();
    expect(after(200)).toBe(1);
  });

  test('a file has one subscription, and none while it is being written or after the end', async () => {
    const path = newFile();
    const { watcher, after } = watch(path);
    watcher.add(path);
    expect(subscriptions()).toBe(1);
    appendFileSync(path, 'more');
    await nextEvent();
    expect([subscriptions(), after(200), subscriptions()]).toEqual([0, 1, 1]);
    watcher.close();
    watcher.add(path);
    expect(subscriptions()).toBe(0);
  });

  test('an event without a change reports nothing, and the next is heard again', () => {
    const { after } = watch(newFile());
    vi.mocked(watchFile).mock.results[0].value.emit('change');
    expect([subscriptions(), after(200), subscriptions()]).toEqual([0, 0, 1]);
  });

  test('a device is not subscribed to', () => {
    watch('/dev/null');
    expect(watchFile).not.toHaveBeenCalled();
  });
});

test('forcing reports once without a change, and a closed watcher reports nothing', () => {
  const { watcher, after } = watch(newFile());
  watcher.force();
  watcher.force();
  expect([after(200), after(5000)]).toEqual([1, 0]);
  watcher.close();
  watcher.force();
  expect(after(5000)).toBe(0);
});

test('closing drops a report that is still to come', () => {
  const { watcher, after } = watch(newFile());
  watcher.force();
  watcher.close();
  expect(after(5000)).toBe(0);
});
