import { describe, expect, onTestFinished, test } from 'vitest';
import { ClientDetector, MAX_CLIENTS_TRACKED, MAX_REPLIES_TRACKED } from '../../src/findings/client-detector.js';
import { FindingRegistry } from '../../src/findings/registry.js';
import type { ReplySighting } from '../../src/findings/sightings.js';
import { Clock } from '../../src/time/clock.js';

const CLIENT = '192.0.2.7';

/** One client's story. Each step takes 100 ms. */
function story() {
  const registry = new FindingRegistry(new Clock(), { onChange: () => undefined });
  onTestFinished(() => registry.close());
  const detector = new ClientDetector(registry);
  let time = 0;
  let lastId = 0;

  function reply(kind: ReplySighting['kind'], fields: Partial<ReplySighting> = {}, size = 2000) {
    time += 100;
    const id = fields.id ?? ++lastId;
    const example = kind === 'small' ? undefined : { name: 'big.example.', type: 'TXT', size };
    detector.note({
      kind,
      time,
      askedAt: time - 10,
      client: CLIENT,
      id,
      question: id,
      advertised: 512,
      example,
      ...fields,
    });
    return id;
  }
  const wait = (milliseconds: number) => detector.advance((time += milliseconds));

  return {
    detector,
    reply,
    wait,
    now: () => time,
    stream: (client = CLIENT) => detector.note({ kind: 'stream', time: (time += 100), client }),
    repeat(times: number, step: () => unknown) {
      for (let i = 0; i < times; i++) step();
    },
    resent(kind: ReplySighting['kind'], after = 5000) {
      const id = reply(kind);
      wait(after);
      reply(kind, { id });
    },
    kinds: () => registry.list().map(({ kind }) => kind),
  };
}

describe('no_tcp_retry', () => {
  test('needs five TC replies and 2 s of waiting, and clears with a query over a stream', () => {
    const { reply, repeat, wait, stream, kinds } = story();
    repeat(4, () => reply('truncated'));
    wait(10_000);
    reply('small');
    reply('truncated');
    wait(1900);
    expect(kinds()).toEqual([]);
    wait(100);
    stream('192.0.2.8');
    expect(kinds()).toEqual(['no_tcp_retry']);
    stream();
    expect(kinds()).toEqual([]);
  });

  test('spares a client that follows a burst of TC late, or that has a connection open', () => {
    const { reply, repeat, wait, stream, kinds } = story();
    repeat(8, () => reply('truncated'));
    wait(1000);
    stream();
    repeat(8, () => reply('truncated'));
    wait(10_000);
    expect(kinds()).toEqual([]);
  });

  test('spares a client that follows TC with a larger size over UDP', () => {
    const { reply, repeat, wait, kinds } = story();
    repeat(10, () => reply('small', { question: reply('truncated') }));
    wait(10_000);
    expect(kinds()).toEqual([]);
  });

  test('asks more of a client that was named wrongly before', () => {
    const { reply, repeat, wait, stream, kinds } = story();
    const after = (truncations: number) => (repeat(truncations, () => reply('truncated')), wait(3000), kinds());
    after(5);
    stream();
    wait(3000);
    expect([after(19), after(1)]).toEqual([[], ['no_tcp_retry']]);
  });

  test('names nobody whose query over a stream may have gone unnoted', () => {
    const { detector, reply, repeat, wait, now, kinds } = story();
    repeat(5, () => reply('truncated'));
    detector.note({ kind: 'streams_missed', time: now() + 10 });
    wait(10_000);
    repeat(4, () => reply('truncated'));
    wait(10_000);
    expect(kinds()).toEqual([]);
  });
});

describe('replies_lost', () => {
  test('needs three resends after large replies, and clears when large replies draw none', () => {
    const { reply, repeat, resent, wait, kinds } = story();
    repeat(2, () => resent('large'));
    expect(kinds()).toEqual([]);
    resent('large');
    repeat(50, () => reply('large', {}, 1400));
    wait(10_000);
    expect(kinds()).toEqual(['replies_lost']);
    repeat(5, () => reply('large'));
    expect(kinds()).toEqual(['replies_lost']);
    wait(6000);
    expect(kinds()).toEqual([]);
  });

  test('holds for a client that has many large queries out at once', () => {
    const { reply, wait, kinds } = story();
    for (let round = 0; round < 3; round++) {
      const ids = Array.from({ length: 10 }, () => reply('large'));
      wait(4000);
      for (const id of ids) reply('large', { id });
      expect(kinds()).toEqual(['replies_lost']);
    }
  });

  test.each(['before', 'after'])('spares a client that resends after a small reply too, %s the large ones', (when) => {
    const { repeat, resent, kinds } = story();
    if (when === 'before') resent('small');
    repeat(5, () => resent('large'));
    if (when === 'after') resent('small');
    expect(kinds()).toEqual([]);
  });

  test('spares a client that resends before the reply has left, or reuses an ID much later', () => {
    const { reply, repeat, resent, now, kinds } = story();
    repeat(5, () => reply('large', { id: reply('large'), askedAt: now() - 5 }));
    repeat(5, () => resent('large', 7000));
    expect(kinds()).toEqual([]);
  });

  test('spares a busy client that reuses an ID by chance', () => {
    const { reply, repeat, resent, kinds } = story();
    repeat(20, () => {
      repeat(30, () => reply('large'));
      resent('large', 0);
      expect(kinds()).toEqual([]);
    });
  });
});

test('its tables stay within their limits under a flood from ever new addresses', () => {
  const { detector, reply, repeat } = story();
  for (let i = 0; i < 20_000; i++) {
    const fields = { client: `client ${i}`, time: 0 };
    repeat(5, () => reply('truncated', fields));
    reply('large', fields);
  }
  expect(detector.size).toBeLessThanOrEqual(2 * MAX_CLIENTS_TRACKED + MAX_REPLIES_TRACKED);
});
