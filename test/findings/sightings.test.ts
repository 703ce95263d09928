import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SightingRecorder, type SightingBatch } from '../../src/findings/sightings.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { Clock } from '../../src/time/clock.js';
import type { Message } from '../../src/wire/message.js';
import { walk } from '../../src/wire/walk.js';
import { FLAG, query, reply } from '../support/messages.js';

vi.mock('node:os', async (original) => ({ ...(await original<object>()), networkInterfaces: vi.fn() }));

/** The names under which a TC reply to each of `udp`, and then a query over a stream, are noted. */
function clientsNoted(udp: string[], stream: string): unknown[] {
  const noted: SightingBatch = [];
  const recorder = new SightingRecorder(new Clock(), (batch) => noted.push(...batch));
  onTestFinished(() => recorder.close());
  const truncated = reply(query(), { flags: FLAG.TC });
  for (const host of udp) recorder.noteUdpAnswer(Endpoint.parse(host, 1), walk(query()) as Message, truncated, 0);
  recorder.noteStreamQuery(Endpoint.parse(stream, 2));
  recorder.flush();
  return noted.map((sighting) => 'client' in sighting && sighting.client);
}

test('a link-local client is one client, whether its interface comes as an index or a name', () => {
  vi.mocked(networkInterfaces)
    .mockReset()
    .mockReturnValue({ eth0: [{ scopeid: 3 }] } as never);
  expect(clientsNoted(['fe80::2%3', 'fe80::4%3', '192.0.2.1'], 'fe80::2%eth0')).toEqual([
    'fe80::2%eth0',
    'fe80::4%eth0',
    '192.0.2.1',
    'fe80::2%eth0',
  ]);
  expect(networkInterfaces).toHaveBeenCalledOnce();
});

test('the index stays while the interfaces cannot be listed', () => {
  vi.mocked(networkInterfaces).mockImplementation(() => {
    throw new Error('EMFILE');
  });
  expect(clientsNoted(['fe80::2%3'], '::1')).toEqual(['fe80::2%3', '::1']);
});
