import { describe, expect, test } from 'vitest';
import { DescriptorBudget, descriptors } from '../../src/net/descriptors.js';
import { dial, tcpClient, udpClient, type Target } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { RCODE, TYPE, answer, name, query, read, record } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { silence, startUpstream, type Upstream } from '../support/upstream.js';

test.each([
  [256, 64],
  [1024, 416],
  [6336, 4096],
  [Infinity, Infinity],
])('a limit of %d open files allows %d client connections', (limit, connections) => {
  expect(new DescriptorBudget(limit).maxConnections).toBe(connections);
});

test.each(['dns', 'tcp', 'tls', 'https'] as const)('every descriptor for a %s upstream is given back', async (kind) => {
  const proxy = await launch(await startUpstream(answer, { kind }));
  for (const transport of ['udp', 'tcp'] as const) await proxy.ask(query(), transport);
  expect(descriptors.used).toBeGreaterThan(1);
  await proxy.instance.stop(false);
  await expect.poll(() => descriptors.used).toBe(0);
});

describe.runIf(process.platform === 'linux')('with 256 open files', () => {
  function serve(upstream: Upstream) {
    const args = ['serve', '--listen', '127.0.0.1:0', '--admin', '127.0.0.1:0', '--upstream', upstream.url];
    return startCommand(args, { openFiles: 256, env: { EDNS_PROXY_TIMEOUT: '20s' } });
  }

  const get = async ({ host, port }: Target, path: string) => (await fetch(`http://${host}:${port}${path}`)).text();

  test('idle clients lock out neither /healthz nor a new client', async () => {
    const run = serve(await startUpstream());
    await run.waitFor(/allows only 64 client connections/);
    for (let i = 0; i < 300; i++) await dial(await run.at('tcp'));

    const client = await tcpClient(await run.at('tcp'));
    expect(read(await client.ask(query())).rcode).toBe(RCODE.NOERROR);
    expect(await get(await run.at('admin'), '/healthz')).toBe('ok\n');
  });

  test('sockets toward a silent upstream do not lock out /healthz', async () => {
    const run = serve(await startUpstream(silence));
    const client = await udpClient(await run.at('udp'));
    const signature = record('key', TYPE.TSIG, name('hmac-sha256'));
    for (let id = 0; id < 300; id++) client.send(query('example', { id, additionals: [signature] }));

    await run.waitFor(/cannot open a UDP socket/);
    expect(await get(await run.at('admin'), '/healthz')).toBe('ok\n');
  });
});
