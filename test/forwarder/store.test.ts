import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Key } from '../../src/forwarder/cache/key.js';
import { NONE } from '../../src/forwarder/cache/ring.js';
import { Store } from '../../src/forwarder/cache/store.js';

const MIB = 1 << 20;
const key = new Key();

/** With few `hashes`, most keys collide. */
function keyOf(id: number, hashes = 2 ** 31): Key {
  key.words.set([id % 3, id]);
  key.length = 2;
  key.hash = Math.imul(id % hashes, 0x9e3779b1);
  return key;
}

const valueOf = (store: Store, entry: number, size: number) => Buffer.from(store.memory, store.valueAt(entry), size);

const firstWord = (store: Store, entry: number) => new Int32Array(store.memory, store.keyAt(entry), 1)[0];

const id = fc.nat(60);
const size = fc.oneof(fc.nat(300), fc.nat(66_000));
const operation = fc.oneof(
  { weight: 20, arbitrary: fc.record({ kind: fc.constant('put'), id, size }) },
  { weight: 20, arbitrary: fc.record({ kind: fc.constant('use'), id }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('remove'), id }) },
  { weight: 1, arbitrary: fc.record({ kind: fc.constant('drop'), id }) },
);

test('it acts as a map that loses only the entries that it reports as evicted', async () => {
  let evictionsInAll = 0;
  const operations = fc.array(operation, { minLength: 300, maxLength: 600 });
  const property = fc.asyncProperty(operations, fc.constantFrom(5, 2 ** 31), async (steps, hashes) => {
    let evictions = 0;
    const store = new Store(MIB, () => evictions++);
    const model = new Map<number, Buffer>();
    const find = (id: number) => store.find(keyOf(id, hashes));

    for (const [step, { kind, id, size }] of steps.entries()) {
      if (kind === 'put') {
        model.set(id, Buffer.alloc(size, `${step},`));
        valueOf(store, store.put(keyOf(id, hashes), size), size).set(model.get(id));
      } else if (kind === 'drop') {
        await store.sweep((entry) => firstWord(store, entry) === id % 3 && store.remove(entry));
        for (const other of model.keys()) if (other % 3 === id % 3) model.delete(other);
      } else if (!model.has(id)) {
        expect(find(id)).toBe(NONE);
      } else {
        expect(valueOf(store, find(id), model.get(id).length).equals(model.get(id))).toBe(true);
        if (kind === 'use') store.use(find(id));
        else model.delete((store.remove(find(id)), id));
      }
      const lost = [...model.keys()].filter((other) => find(other) === NONE);
      for (const other of lost) model.delete(other);
      expect([lost.length, store.entries]).toEqual([evictions, model.size]);
      evictionsInAll += evictions;
      evictions = 0;
    }
    await store.sweep((entry) => store.remove(entry));
    expect(store.usedBytes).toBe(0);
  });
  await fc.assert(property, { seed: 6891, numRuns: 20 });
  expect(evictionsInAll).toBeGreaterThan(0);
});

test.each([0, 100, 5000, 66_000])('values of %i bytes fill it, and never beyond its size', (size) => {
  const store = new Store(MIB, () => undefined);
  let most = 0;
  for (let i = 0; i < 50_000; i++) {
    store.put(keyOf(i), size);
    most = Math.max(most, store.usedBytes);
  }
  expect(most).toBeGreaterThan(0.7 * MIB);
  expect(most).toBeLessThanOrEqual(store.memory.byteLength);
  expect(store.memory.byteLength).toBeLessThan(MIB);
});

test.each([
  ['before', 0],
  ['during', 20_000],
])('a flood of keys evicts no entry that became popular %s it', (_when, headStart) => {
  const store = new Store(MIB, () => undefined);
  const flood = (from: number, count: number) => {
    for (let i = 0; i < count; i++) store.put(keyOf(from + i), 100);
  };
  const popular = Array.from({ length: 2000 }, (_, i) => i);
  flood(1_000_000, headStart);
  for (const id of popular) store.use(store.put(keyOf(id), 100));
  flood(2_000_000, 200_000);
  expect(popular.filter((id) => store.find(keyOf(id)) === NONE)).toEqual([]);
});

test('an entry that comes back soon after its eviction outlasts the next flood', () => {
  const store = new Store(MIB, () => undefined);
  let next = 1;
  while (next < 20_000) store.put(keyOf(next++), 100);
  store.put(keyOf(0), 100);
  while (store.find(keyOf(0)) !== NONE) store.put(keyOf(next++), 100);
  store.put(keyOf(0), 100);
  while (next < 60_000) store.put(keyOf(next++), 100);
  expect(store.find(keyOf(0))).not.toBe(NONE);
});

test('once emptied, it fills again before it evicts', async () => {
  let evictions = 0;
  const store = new Store(MIB, () => evictions++);
  for (let i = 0; i < 20_000; i++) store.put(keyOf(i), 100);
  await store.sweep((entry) => store.remove(entry));
  evictions = 0;
  for (let i = 0; i < 5000; i++) store.put(keyOf(100_000 + i), 100);
  expect([store.entries, evictions]).toEqual([5000, 0]);
});

test('a sweep pauses often, and misses no entry that comes and goes around it', async () => {
  const store = new Store(16 * MIB, () => undefined);
  for (let i = 0; i < 30_000; i++) store.put(keyOf(i), 0);
  let isDone = false;
  const sweep = store.sweep((entry) => firstWord(store, entry) === 0 && store.remove(entry));
  void sweep.then(() => (isDone = true));
  let pauses = 0;
  // Enough new entries for the index to grow.
  for (let next = 0; !isDone; pauses++) {
    for (const end = Math.min(next + 1000, 10_000); next < end; next++) {
      store.remove(store.find(keyOf(3 * next + 1)));
      for (const id of [30_001, 60_001]) store.put(keyOf(id + 3 * next), 0);
    }
    await new Promise(setImmediate);
  }
  expect(pauses).toBeGreaterThan(5);
  expect(Array.from({ length: 10_000 }, (_, i) => store.find(keyOf(3 * i))).filter((at) => at !== NONE)).toEqual([]);
});
