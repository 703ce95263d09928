import { describe, expect, test } from 'vitest';
import { FLAG, RCODE, answer, query, reply } from '../support/messages.js';
import { launch, type Proxy } from '../support/proxy.js';
import { startUpstream, type Handler } from '../support/upstream.js';

const findingsOf = async ({ instance }: Proxy) => (await instance.report()).findings;
const failWith = (rcode: number) => (asked: Buffer) => reply(asked, { rcode });
const resolver: Handler = (asked) => (asked.includes('broken') ? failWith(RCODE.SERVFAIL)(asked) : answer(asked));

let serial = 0;
const askIn = (proxy: Proxy, zone: string, flags = FLAG.RD) => proxy.ask(query(`n${serial++}.${zone}`, { flags }));
/** Asks for a new name before each look. */
const afterQueries = (proxy: Proxy, zone: string, flags?: number) =>
  expect.poll(() => askIn(proxy, zone, flags).then(() => findingsOf(proxy)));

test('an upstream that has never answered is failing, though only one name was asked', async () => {
  const upstream = await startUpstream(failWith(RCODE.REFUSED), { probes: true });
  const proxy = await launch(upstream);
  for (let i = 0; i < 3; i++) await proxy.ask(query());
  await expect.poll(() => findingsOf(proxy)).toMatchObject([{ kind: 'failing', example: { name: 'www.example.' } }]);
  upstream.handler = resolver;
  await askIn(proxy, 'example');
  for (let i = 0; i < 20; i++) await proxy.ask(query('broken.example'));
  expect(await findingsOf(proxy)).toEqual([]);
});

describe.each(['relay', 'forwarder'] as const)('in %s mode', (mode) => {
  test('a standby is not blamed for names that fail everywhere', async () => {
    const upstreams = await Promise.all([startUpstream(resolver), startUpstream(resolver)]);
    const proxy = await launch(upstreams, { mode, selection: 'ordered' });
    for (let i = 0; i < 12; i++) for (const zone of ['example', 'broken']) await askIn(proxy, zone);
    expect(upstreams[1].seen.length).toBeGreaterThanOrEqual(12);
    expect(proxy.logs.filter(({ kind }) => kind)).toEqual([]);
  });

  test("a standby's finding clears, though the first upstream has taken over again", async () => {
    const [first, standby] = await Promise.all([startUpstream(), startUpstream(failWith(RCODE.SERVFAIL))]);
    const proxy = await launch(standby, { mode });
    await afterQueries(proxy, 'example').toMatchObject([{ kind: 'failing', upstream: standby.url }]);
    await proxy.reload({ upstreams: [first.entry, standby.entry], selection: 'ordered' });
    expect(await findingsOf(proxy)).toHaveLength(1);
    standby.handler = answer;
    await afterQueries(proxy, 'example').toEqual([]);
  });

  test('an upstream that fails queries with AD is named', async () => {
    const choke: Handler = (asked) => (asked[3]! & FLAG.AD ? failWith(RCODE.FORMERR)(asked) : answer(asked));
    const upstream = await startUpstream(choke, { probes: true });
    const proxy = await launch(upstream, { mode });
    await afterQueries(proxy, 'example', FLAG.RD | FLAG.AD).toMatchObject([{ kind: 'no_ad', upstream: upstream.url }]);
  });
});

test('a certificate that is not trusted gets advice on certificates', async () => {
  const { url } = await startUpstream(answer, { kind: 'tls' });
  const proxy = await launch([], { upstreams: [url], timeout: '500ms' });
  await afterQueries(proxy, 'example').toMatchObject([{ kind: 'down', advice: expect.stringContaining('`ca`') }]);
});
