import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { RunError, UsageError, startProxy, type ConfigInput, type TrafficEvent } from '../../src/index.js';
import { tcpClient } from '../support/client.js';
import { query } from '../support/messages.js';
import { onTestFinished } from '../support/test-end.js';
import { startUpstream } from '../support/upstream.js';
import { freeAddress, saidIn, upstreamSaying } from './fixture.js';

async function start(upstream: string) {
  const settings: ConfigInput = {
    listen: '127.0.0.1:0',
    admin: false,
    upstreams: [upstream],
    shutdown: { grace: '0s' },
  };
  const log = new PassThrough({ encoding: 'utf8' });
  const proxy = await startProxy(settings, log);
  onTestFinished(proxy.close);
  const client = await tcpClient(proxy.addresses.find(({ transport }) => transport === 'tcp')!);
  return { proxy, settings, log, client };
}

test('an observer gets the four messages of a query, until it is detached', async () => {
  const upstream = await startUpstream();
  const { proxy, client } = await start(upstream.url);
  const events: TrafficEvent[] = [];
  const stop = await proxy.observe((event) => event.type !== 'lost' && events.push(event));
  const response = await client.ask(query());
  await expect.poll(() => events).toHaveLength(4);
  stop();
  await client.ask(query());
  await proxy.close();
  const { queryId } = events[0]!;
  expect(events).toMatchObject([
    { type: 'query', queryId, bytes: query(), client: { host: '127.0.0.1', port: expect.any(Number) } },
    {
      type: 'attempt',
      queryId,
      bytes: upstream.seen[0]!.bytes,
      upstream: upstream.url,
      server: { port: upstream.port },
    },
    { type: 'reply', queryId, startTime: events[1]!.time },
    { type: 'response', queryId, bytes: response, transport: 'tcp', mode: 'relay' },
  ]);
});

test('an observer is told why an attempt failed', async () => {
  const { proxy, client } = await start(await freeAddress());
  const events: object[] = [];
  await proxy.observe((event) => events.push(event));
  client.send(query());
  await expect.poll(() => events[2]).toMatchObject({ type: 'failure', cause: expect.stringMatching(/refused/i) });
});

test('observers that throw, reject or overwrite their bytes cost no query, and no other observer', async () => {
  const { proxy, client, log } = await start((await upstreamSaying('192.0.2.7')).url);
  const seen: Uint8Array[] = [];
  await proxy.observe(() => {
    throw new Error('thrown');
  });
  await proxy.observe(() => Promise.reject(new Error('rejected')));
  await proxy.observe((event) => event.type !== 'lost' && event.bytes.fill(0));
  await proxy.observe((event) => event.type === 'query' && seen.push(event.bytes));
  for (let i = 0; i < 2; i++) expect(saidIn(await client.ask(query()))).toBe('192.0.2.7');
  await proxy.close();
  expect(seen).toEqual([query(), query()]);
  expect(log.read()).toMatch(/thrown.*rejected/s);
});

test('reload switches upstreams, names what needs a restart, and keeps the configuration if it fails', async () => {
  const [first, second] = await Promise.all([upstreamSaying('192.0.2.1'), upstreamSaying('192.0.2.2')]);
  const { proxy, settings, client } = await start(first.url);
  const result = await proxy.reload({ ...settings, upstreams: [second.url], udpIo: 'portable' });
  expect(result).toEqual({ restartRequired: ['udpIo'] });
  await expect(proxy.reload({ ...settings, timeout: 'soon' })).rejects.toBeInstanceOf(UsageError);
  await expect(proxy.reload(undefined as never)).rejects.toThrow('the whole new configuration');
  await expect(proxy.reload('proxy.yaml' as never)).rejects.toThrow('must be an object');
  expect(saidIn(await client.ask(query()))).toBe('192.0.2.2');
  await proxy.close();
  await expect(proxy.reload(settings)).rejects.toBeInstanceOf(RunError);
});
