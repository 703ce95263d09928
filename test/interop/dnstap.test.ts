import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tcpClient } from '../support/client.js';
import { query } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { startUpstream } from '../support/upstream.js';
import { testHost, type Program } from './support/host.js';
import { startProxy, type Proxy } from './support/proxy.js';

async function ask(proxy: Proxy, name: string): Promise<void> {
  const { ip, port } = proxy.at('tcp');
  const client = await tcpClient({ host: ip, port });
  await client.ask(query(name));
  client.socket.destroy();
}

async function stop(program: Program): Promise<number | null> {
  program.signal('SIGTERM');
  return program.exited;
}

test("BIND's reader and dnstap's own read a file of two workers", async () => {
  const host = testHost();
  const output = join(host.directory(), 'tap');
  const upstream = await startUpstream(undefined, { kind: 'tls' });
  const listen = `127.0.0.1:${await freePort()}`;
  const proxy = await startProxy(host, { upstreams: [upstream.entry], listen, workers: 2, dnstap: { output } });
  const startedAt = Date.now();
  for (let i = 0; i < 10; i++) await ask(proxy, `n${i}.example`);
  expect(await stop(proxy.program)).toBe(0);

  const lines = (await host.run('dnstap-read', [output])).trim().split('\n');
  expect(lines).toHaveLength(40);
  const first = lines.filter((line) => line.endsWith(' n0.example/IN/A'));
  expect(first.map((line) => line.split(' ')[2])).toEqual(['CQ', 'FQ', 'FR', 'CR']);
  expect(first[0]).toMatch(new RegExp(`127\\.0\\.0\\.1:\\d+ -> ${listen} TCP`));

  const records = (await host.run('dnstap', ['-j', '-r', output])).trim().split('\n');
  const record = records.map((line) => JSON.parse(line)).find(({ message }) => message.type === 'FORWARDER_RESPONSE');
  expect(record).toMatchObject({
    type: 'MESSAGE',
    version: expect.stringMatching(/^edns-proxy \d/),
    message: { socket_family: 'INET', response_address: '127.0.0.1', response_port: upstream.port },
  });
  // Older readers know DNS over TLS only by its number.
  expect(['DOT', '3']).toContain(record.message.socket_protocol);
  expect(record.message.response_message).toContain('192.0.2.1');
  expect(Math.abs(Date.parse(record.message.response_time) - startedAt)).toBeLessThan(600_000);
});

test.each(['unix', 'tcp'])('fstrm_capture collects over %s, if it starts late and after a restart', async (kind) => {
  const host = testHost();
  const folder = host.directory();
  const [socket, port] = [join(folder, 'socket'), await freePort()];
  const output = kind === 'unix' ? `unix://${socket}` : `tcp://127.0.0.1:${port}`;
  const place = kind === 'unix' ? ['--unix', socket] : ['--tcp', '127.0.0.1', '--port', String(port)];
  const proxy = await startProxy(host, { upstreams: [(await startUpstream()).url], dnstap: { output } });
  await ask(proxy, 'unseen.example');
  await expect.poll(() => proxy.metric('dnstap_messages_dropped_total')).toBe(4);

  for (const round of [1, 2]) {
    const file = join(folder, `capture${round}`);
    const collector = host.start('fstrm_capture', ['--type', 'protobuf:dnstap.Dnstap', ...place, '--write', file]);
    await collector.until(() => proxy.program.stdout.split('writing dnstap').length > round);
    await ask(proxy, `round${round}.example`);
    // SIGHUP makes it flush its file.
    const copies = () => (existsSync(file) ? readFileSync(file, 'latin1').split(`round${round}`).length - 1 : 0);
    await collector.until(() => (collector.signal('SIGHUP'), copies() === 4));
    if (round === 2) expect(await stop(proxy.program)).toBe(0);
    await stop(collector);
    expect((await host.run('dnstap-read', [file])).match(/ [CF][QR] /g)).toEqual([' CQ ', ' FQ ', ' FR ', ' CR ']);
  }
});
