import { expect, onTestFinished, test, vi } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { CLOCK_OFFSET, SightingRecorder, type SightingBatch } from '../../src/findings/sightings.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { FindingMonitor } from '../../src/telemetry/finding-monitor.js';
import { createLog } from '../../src/telemetry/log.js';
import { Clock } from '../../src/time/clock.js';
import { walk } from '../../src/wire/walk.js';
import { FLAG, filler, query, reply } from '../support/messages.js';

const UPSTREAM = '192.0.2.53';
const CLIENT = Endpoint.parse('192.0.2.7', 1234);

/** Two workers and their main process, on a fake clock. */
function twoWorkers() {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const clock = new Clock(() => Date.now());
  const logs: { msg: string }[] = [];
  const log = createLog('info', { write: (line) => logs.push(JSON.parse(line)) });
  const monitor = new FindingMonitor({ log, config: loadConfig({ settings: { upstreams: [UPSTREAM] } }) }, clock);
  const sinks = [monitor.openSink(), monitor.openSink()] as const;
  const recorders = sinks.map((sink) => new SightingRecorder(clock, sink.onSightings));
  function pass(milliseconds: number) {
    vi.advanceTimersByTime(milliseconds);
    clock.tick();
  }
  function answer(worker: number, id: number, fields: Parameters<typeof reply>[1], name = `n${id}.example`) {
    pass(5);
    const asked = query(name, { id, edns: { size: 4096 } });
    recorders[worker]!.noteUdpAnswer(CLIENT, walk(asked), reply(asked, fields), clock.now);
  }
  return { monitor, sinks, recorders, logs, pass, answer, kinds: () => monitor.list([]).map(({ kind }) => kind) };
}

test('a finding is logged when the first worker raises it, and when the last has cleared it or died', () => {
  const { monitor, sinks, logs } = twoWorkers();
  const evidence = { kind: 'down', subject: UPSTREAM, since: 2000, count: 1 } as const;
  for (const sink of sinks) sink.onChange('raised', evidence);
  sinks[0].onChange('cleared', evidence);
  expect(logs).toMatchObject([{ level: 'warn', kind: 'down', upstream: UPSTREAM, advice: expect.any(String) }]);
  monitor.closeSink(sinks[1]);
  expect(logs.slice(1)).toMatchObject([{ level: 'info', kind: 'down', msg: expect.stringContaining('cleared') }]);
  expect(monitor.list([evidence, { ...evidence, since: 1000, count: 2 }])).toMatchObject([
    { upstream: UPSTREAM, count: 3, since: '1970-01-01T00:00:01.000Z' },
  ]);
});

test('resends count though each reaches another worker than its query', () => {
  const { answer, pass, kinds } = twoWorkers();
  for (const id of [1, 2, 3]) for (const worker of [1, 0]) answer(worker, id, { answers: [filler(2000)] });
  pass(2000);
  expect(kinds()).toEqual(['replies_lost']);
});

test("a client's finding counts the evidence that raised it", () => {
  const { answer, pass, monitor } = twoWorkers();
  for (const id of [1, 1, 2, 2, 3, 3, 4, 4]) answer(0, id, { answers: [filler(2000)] });
  for (let id = 10; id < 18; id++) answer(0, id, { flags: FLAG.TC });
  pass(4000);
  expect(monitor.list([]).map(({ count }) => count)).toEqual([4, 8]);
});

test('once it samples, it still sees what clears a client', () => {
  const { answer, pass, kinds } = twoWorkers();
  for (let id = 1000; id < 2000; id++) answer(0, id, {});
  for (const id of [1, 1, 2, 2, 3, 3]) answer(0, id, { answers: [filler(2000)] });
  for (let id = 4; id < 9; id++) answer(0, id, { flags: FLAG.TC });
  pass(4000);
  expect(kinds()).toEqual(['replies_lost', 'no_tcp_retry']);
  for (const id of [9, 9]) answer(0, id, {});
  for (let id = 2000; id < 2500; id++) answer(0, id, {});
  answer(0, 8, { flags: FLAG.TC });
  answer(0, 10, {}, 'n8.example');
  pass(2000);
  expect(kinds()).toEqual([]);
});

test("what follows TC counts though its worker's batch comes first", () => {
  const { answer, recorders, pass, kinds } = twoWorkers();
  for (let id = 0; id < 10; id++) {
    answer(0, id, { flags: FLAG.TC });
    answer(1, 100 + id, {}, `N${id}.example`);
  }
  recorders[1]!.flush();
  pass(10_000);
  expect(kinds()).toEqual([]);
  for (let id = 0; id < 6; id++) answer(id % 2, id, { flags: FLAG.TC });
  pass(4000);
  expect(kinds()).toEqual(['no_tcp_retry']);
  recorders[1]!.noteStreamQuery(CLIENT);
  pass(2000);
  expect(kinds()).toEqual([]);
});

test('a batch has a fixed size at any load, and says when it lacks queries over streams', () => {
  const batches: SightingBatch[] = [];
  const recorder = new SightingRecorder(new Clock(() => 0), (batch) => batches.push(batch));
  onTestFinished(() => recorder.close());
  const asked = query();
  const replies = [reply(asked), reply(asked, { flags: FLAG.TC }), reply(asked, { answers: [filler(2000)] })];
  for (let i = 0; i < 10_000; i++) {
    const client = new Endpoint(1, 2, 3, i, 53);
    for (const sent of replies) recorder.noteUdpAnswer(client, walk(asked), sent, 0);
    recorder.noteStreamQuery(client);
    recorder.noteBinaryLabel(client, () => ({ name: '.', type: 'A' }));
  }
  recorder.flush();
  expect(batches[0]!.length).toBeLessThan(1100);
  expect(batches[0]).toContainEqual({ kind: 'streams_missed', time: CLOCK_OFFSET });
});
