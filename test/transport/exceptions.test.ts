import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/transport/connection.js';
import { SharedConnections } from '../../src/transport/shared-connections.js';
import { RCODE, answer, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { fresh, logOf } from '../upstream/fixture.js';

test.each([
  ['as a connection is opened', 'tcp', SharedConnections.prototype, 'grow'],
  ['as a query is written', 'https', Connection.prototype, 'send'],
  ['as a reply is read', 'tls', Connection.prototype, 'heard'],
  ["under the pool's timer", 'tcp', SharedConnections.prototype, 'check'],
])('an exception %s costs at most that query', async (_when, kind, target, method) => {
  const proxy = await launch(await startUpstream(answer, { kind }), { timeout: '1s' });
  const original = target[method];
  // Not just once: the last timer of an earlier test's proxy may call it first.
  const spy = vi.spyOn(target, method).mockImplementation(function (...args) {
    if (!logOf(proxy).includes('internal error')) throw new Error('a bug');
    return original.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
  await proxy.ask(fresh());
  await expect.poll(() => logOf(proxy)).toMatch(/internal error/);

  await proxy.reload({ timeout: '20s' });
  expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
  expect(await proxy.metric('queries_in_flight')).toBe(0);
});
