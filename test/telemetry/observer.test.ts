import { expect, test, vi } from 'vitest';
import { Endpoint } from '../../src/net/endpoint.js';
import { Observers } from '../../src/telemetry/observer.js';
import { walk } from '../../src/wire/walk.js';
import { query } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

test('what an observer throws is reported, and the others are still told', () => {
  const [onError, onDrop] = [vi.fn(), vi.fn()];
  const observers = new Observers(onError);
  const fail = (): never => {
    throw new Error('thrown');
  };
  const members = [{ onQuery: fail }, { onQuery: () => ({ onDrop: fail }) }, { onQuery: () => ({ onDrop }) }];
  const removers = members.map((member) => observers.add(member));
  const client = Endpoint.parse('192.0.2.1', 53);
  observers.onQuery(walk(query()), { client, destination: client, transport: 'udp' }, 'relay')!.onDrop('rate_limit');
  expect([onError.mock.calls.length, onDrop.mock.calls]).toEqual([2, [['rate_limit']]]);
  for (const remove of removers) remove();
  expect(observers.listening).toBe(false);
});

test('at level debug the log has the settings and each query, until a reload raises the level', async () => {
  const upstream = await startUpstream();
  const proxy = await launch(upstream, { log: { level: 'debug' } });
  await proxy.ask(query('a.example'));
  await proxy.reload({ log: { format: 'json' } });
  await proxy.ask(query('b.example'));
  const lines = proxy.logs.filter(({ level }) => level === 'debug');
  expect(lines).toContainEqual(expect.objectContaining({ timeout: 4000 }));
  expect(lines.filter(({ msg }) => msg === 'query')).toMatchObject([
    { name: 'a.example.', attempts: expect.any(Array) },
  ]);
});
