import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CLIENTS, closing, dial, udpClient } from '../support/client.js';
import { BINARY_LABEL, FLAG, OPTION, answer, bytes, filler, option, query, reply } from '../support/messages.js';
import { ALL_LISTENERS, launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

test('docs/metrics.md has every metric, with its labels and their values', async () => {
  const page = readFileSync(new URL('../../docs/metrics.md', import.meta.url), 'utf8');
  const { metrics } = await (await launch(await startUpstream(), { mode: 'forwarder' })).instance.report();
  const own = metrics.filter(({ name }) => name.startsWith('edns_proxy_'));
  const rows = new Map(
    [...page.matchAll(/^\| metric \|.*?\n\n/gms)]
      .flatMap(([table]) => table.trim().split('\n').slice(2))
      .flatMap((row) =>
        [...row.split('|')[1].matchAll(/`(\w+)(?:\{(.*?)\})?`/g)].map(
          ([, name, labels = '']) => [`edns_proxy_${name}`, { row, labels: labels.split(',') }] as const,
        ),
      ),
  );
  expect([...rows.keys()].sort()).toEqual(own.map(({ name }) => name).sort());

  const missing = new Set<string>();
  for (const { name, type, values } of own) {
    const { row, labels: documented } = rows.get(name)!;
    expect(name.endsWith('_total') ? 'counter' : row.includes('| Histogram') ? 'histogram' : 'gauge').toBe(type);
    for (const [label, value] of values.flatMap(({ labels }) => Object.entries(labels))) {
      if (label !== 'le' && !documented.includes(label)) missing.add(`${name}: ${label}`);
      const isOpen = ['le', 'upstream', 'version', 'node'].includes(label) || name === 'edns_proxy_findings';
      if (!isOpen && !page.includes(`\`${value}\``)) missing.add(`${name}: ${label}=${value}`);
    }
  }
  expect([...missing]).toEqual([]);
});

test.each(['relay', 'forwarder'] as const)('in %s mode queries are responses plus drops', async (mode) => {
  const proxy = await launch(await startUpstream(), { mode, listen: ALL_LISTENERS });
  const answered = [query(), query(bytes(BINARY_LABEL, [0])), query('www.example', { edns: { version: 1 } })];
  for (const [transport, connect] of Object.entries(CLIENTS)) {
    const client = await connect(proxy.at(transport as keyof typeof CLIENTS));
    for (const body of [bytes('short'), answer(query())]) {
      if ('send' in client) client.send(body);
      else await client.request({ body });
    }
    for (const sent of answered) await client.ask(sent);
  }
  const names = ['queries_total', 'responses_total', 'request_duration_seconds_count', 'dropped_total'];
  expect(await Promise.all(names.map((name) => proxy.metric(name)))).toEqual([20, 12, 12, 8]);
});

test('measures both legs, and lets no client choose a label', async () => {
  const respond = (sent: Buffer) => reply(sent, { flags: FLAG.TC, rcode: 4000, answers: [filler(1400)], edns: {} });
  const proxy = await launch(await startUpstream(respond, { kind: 'dns' }));
  const sent = query('www.example', {
    edns: { size: 1400, options: [option(OPTION.PADDING), option(4), option(65001)] },
  });
  await (await udpClient(proxy.at('udp'))).ask(sent);
  for (const leg of ['client', 'upstream']) {
    const upTo = (le: number) => proxy.metric('message_size_bytes_bucket', { leg, kind: 'response', le });
    expect([await upTo(1400), await upTo(1452)]).toEqual([0, 1]);
    expect(await proxy.metric('advertised_size_bytes_bucket', { leg, le: 1280 })).toBe(0);
    expect(await proxy.metric('advertised_size_bytes_bucket', { leg, le: 1400 })).toBeGreaterThan(0);
    expect([await proxy.metric('truncated_total', { leg }), await proxy.metric('oversize_total', { leg })]).toEqual([
      1, 1,
    ]);
  }
  expect(await proxy.metric('message_size_bytes_sum', { leg: 'client', kind: 'query' })).toBe(sent.length);
  expect(await proxy.metric('queries_total', { transport: 'udp', mode: 'relay', edns: 'true' })).toBe(1);
  expect(await proxy.metric('responses_total', { rcode: 'other' })).toBe(1);
  expect(await proxy.metric('edns_options_total', { leg: 'client', option: 'padding' })).toBe(1);
  expect(await proxy.metric('edns_options_total', { leg: 'client', option: 'other' })).toBe(2);
});

describe('the admin server', () => {
  async function setUp() {
    const proxy = await launch(await startUpstream(), { admin: '127.0.0.1:0' });
    const address = proxy.instance.adminAddress!;
    return { proxy, address, get: (path: string, method = 'GET') => fetch(`http://${address}${path}`, { method }) };
  }

  test('serves metrics and probes, and refuses the rest', async () => {
    const { proxy, get } = await setUp();
    await proxy.ask(query());
    const response = await get('/metrics?x=1');
    expect(response.headers.get('content-type')).toContain('text/plain; version=0.0.4');
    const body = await response.text();
    expect(body).toContain('edns_proxy_responses_total{transport="udp",rcode="NOERROR"} 1\n');
    expect(body).toContain('edns_proxy_rejected_total{reason="binary_label"} 0\n');
    expect(body).toContain('process_cpu_seconds_total');
    const responses = await Promise.all([get('/healthz'), get('/readyz', 'HEAD'), get('/x'), get('/metrics', 'POST')]);
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 404, 405]);
  });

  test('lets no number of idle connections lock out a probe', async () => {
    const { address, get } = await setUp();
    const oldest = await dial(address);
    await Promise.all(Array.from({ length: 130 }, () => dial(address)));
    expect((await get('/healthz')).status).toBe(200);
    await closing(oldest.resume());
  });

  test('closes a connection that pipelines without end', async () => {
    const { address, get } = await setUp();
    const greedy = await dial(address);
    greedy.resume().write('GET /metrics HTTP/1.1\r\nhost: a\r\n\r\n'.repeat(500));
    await closing(greedy);
    expect(greedy.bytesRead).toBe(0);
    expect((await get('/healthz')).status).toBe(200);
  });
});
