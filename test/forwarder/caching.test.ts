import { describe, expect, test } from 'vitest';
import { tcpClient, udpClient } from '../support/client.js';
import {
  FLAG,
  OPTION,
  QNAME,
  RCODE,
  TYPE,
  address,
  bytes,
  name,
  option,
  query,
  read,
  record,
  reply,
  soa,
  u16,
} from '../support/messages.js';
import { silence } from '../support/upstream.js';
import { clock, errorCodes, eventually, forwarder, large, modern, optionIn } from './fixture.js';

const { SERVFAIL, NXDOMAIN, REFUSED } = RCODE;
const at = (ip: string, ttl = 300) => modern({ answers: [address(ip, { ttl })] });
const STALE = { rcode: 0, answers: [{ data: '192.0.2.1', ttl: 30 }], edns: { errors: [{ code: 3 }] } };

describe('hits', () => {
  test('TTLs count down in every section, until the upstream is asked again', async () => {
    const additionals = [address('192.0.2.2', { ttl: 900 })];
    const { upstream, proxy, lookUp } = await forwarder(modern({ additionals }), { cache: { prefetch: false } });
    const ttls = [];
    for (const wait of [0, 100_000, 199_999, 1]) {
      clock.advance(wait);
      const { answers, additionals } = await lookUp('a');
      ttls.push(`${answers[0].ttl} ${additionals[0].ttl}`);
    }
    expect([ttls, upstream.seen.length]).toEqual([['300 900', '200 800', '1 601', '300 900'], 2]);
    const counts = ['cache_hits_total', 'cache_misses_total', 'cache_entries'].map((name) => proxy.metric(name));
    expect(await Promise.all(counts)).toEqual([2, 2, 1]);
  });

  test("a negative answer lasts for its SOA's minimum", async () => {
    const { upstream, lookUp } = await forwarder(modern({ rcode: NXDOMAIN, authorities: [soa()] }));
    expect(await lookUp('a')).toMatchObject({ rcode: NXDOMAIN, authorities: [{ ttl: 60 }] });
    clock.advance(45_000);
    expect(await lookUp('a')).toMatchObject({ rcode: NXDOMAIN, authorities: [{ ttl: 15 }] });
    clock.advance(15_000);
    await lookUp('a');
    expect(upstream.seen).toHaveLength(2);
  });

  test('the proofs of a denial and their signatures get the TTL of its SOA', async () => {
    const signature = (type) => record('example', TYPE.RRSIG, bytes(u16(type), Buffer.alloc(16), name('example'), 'x'));
    const nsec = record('example', 47, bytes(name('z.example'), [0, 1, 0x40]));
    const authorities = [soa(), signature(TYPE.SOA), nsec, signature(47)];
    const { lookUp } = await forwarder(modern({ rcode: NXDOMAIN, authorities }));
    const got = await lookUp('a', { edns: { dnssecOk: true } });
    expect(got.authorities.map(({ ttl }) => ttl)).toEqual([60, 60, 60, 60]);
  });

  test.each([
    ['TTL 0', at('192.0.2.1', 0), {}],
    ['NXDOMAIN without an SOA', modern({ rcode: NXDOMAIN }), {}],
    ['an answer while the cache is off', modern(), { cache: { enabled: false } }],
  ])('%s is not cached', async (_what, handler, settings) => {
    const { upstream, lookUp } = await forwarder(handler, settings);
    for (let i = 0; i < 2; i++) await lookUp('a');
    expect(upstream.seen).toHaveLength(2);
  });

  test('a failure is not cached while the cache is off', async () => {
    const { upstream, lookUp } = await forwarder(modern({ rcode: SERVFAIL }), { cache: { enabled: false } });
    await lookUp('a');
    upstream.handler = modern();
    expect((await lookUp('a')).rcode).toBe(0);
  });

  test('a failure is cached briefly, says so, and does not bind a query with CD', async () => {
    const { upstream, lookUp } = await forwarder(modern({ rcode: SERVFAIL }));
    expect(errorCodes(await lookUp('a'))).toEqual([]);
    upstream.handler = modern();
    expect(await lookUp('a')).toMatchObject({ rcode: SERVFAIL, edns: { errors: [{ code: 13 }] } });
    expect((await lookUp('a', { flags: FLAG.RD | FLAG.CD })).rcode).toBe(0);
    clock.advance(2000);
    expect((await lookUp('a')).rcode).toBe(0);
  });

  test('a cached REFUSED does not claim to be a cached SERVFAIL', async () => {
    const { upstream, lookUp } = await forwarder(modern({ rcode: REFUSED }));
    await lookUp('a');
    upstream.handler = modern();
    expect(await lookUp('a')).toMatchObject({ rcode: REFUSED, edns: { errors: [] } });
  });

  test('TTLs count down while the machine sleeps, and not up when its time is set back', async () => {
    const { lookUp } = await forwarder();
    const ttls = [];
    for (const leap of [0, 100_000, -50_000]) {
      clock.suspend(leap);
      ttls.push((await lookUp('a')).answers[0].ttl);
    }
    expect(ttls).toEqual([300, 200, 200]);
  });

  test.each([
    [true, ['1 2 3', '2 3 1', '3 1 2', '1 2 3']],
    [false, ['1 2 3', '1 2 3', '1 2 3', '1 2 3']],
  ])('with `rotate: %s` the addresses behind an alias come as %j', async (rotate, orders) => {
    const aaaa = (owner: string, last: number) => record(owner, TYPE.AAAA, Buffer.alloc(16, last));
    const answers = [record(QNAME, TYPE.CNAME, name('b')), aaaa('b', 1), aaaa('B', 2), aaaa('b', 3), aaaa('c', 4)];
    const { lookUp } = await forwarder(modern({ answers }), { cache: { rotate } });
    for (const order of orders) {
      const got = (await lookUp('a', { type: TYPE.AAAA })).answers.slice(1).map(({ data }) => data);
      expect(got).toEqual(`${order} 4`.split(' ').map((n) => Array(8).fill(`${n}0${n}`).join(':')));
    }
  });

  test('an opt-out from Client Subnet always goes upstream, and has entries of its own', async () => {
    const { upstream, lookUp } = await forwarder();
    const optOut = { edns: { options: [option(OPTION.SUBNET, [0, 1, 0, 0])] } };
    for (const fields of [{}, optOut, optOut, {}]) expect((await lookUp('a', fields)).edns.options).toEqual([]);
    expect(upstream.seen.map(({ bytes }) => optionIn(bytes, OPTION.SUBNET)?.toString('hex'))).toEqual([
      undefined,
      '00010000',
    ]);
  });

  test('a flood of names stays within the size, and leaves a popular entry alone', async () => {
    const { upstream, proxy, lookUp } = await forwarder(modern(large(20_000)), { cache: { size: '1MiB' } });
    for (let i = 0; i < 2; i++) await lookUp('popular');
    const client = await udpClient(proxy.at('udp'));
    for (let i = 0; i < 120; i++) await client.ask(query(`flood${i}`));
    upstream.seen.length = 0;
    await lookUp('popular');
    expect(upstream.seen).toEqual([]);
    expect(await proxy.metric('cache_evictions_total')).toBeGreaterThan(0);
    expect(await proxy.metric('cache_size_bytes')).toBeLessThan(1 << 20);
  });

  test('a popular entry is refreshed once before it expires, and nobody waits', async () => {
    const { upstream, proxy, lookUp } = await forwarder();
    for (let i = 0; i < 2; i++) await lookUp('a');
    upstream.handler = silence;
    clock.advance(280_000);
    for (let i = 0; i < 3; i++) expect((await lookUp('a')).answers[0].ttl).toBe(20);
    await eventually(() => expect(upstream.seen).toHaveLength(2));
    upstream.seen[1].send(at('192.0.2.2')(upstream.seen[1].bytes, upstream.seen[1]));
    await eventually(async () => expect((await lookUp('a')).answers).toMatchObject([{ data: '192.0.2.2', ttl: 300 }]));
    expect(await proxy.metric('cache_prefetches_total')).toBe(1);
  });
});

describe('queries in flight', () => {
  test('identical ones share an attempt, and each client gets its own reply', async () => {
    const { upstream, proxy } = await forwarder(silence);
    const [udp, tcp] = [await udpClient(proxy.at('udp')), await tcpClient(proxy.at('tcp'))];
    const queries = ['ab', 'Ab', 'aB', 'AB'].map((name, id) => query(name, { id, edns: id % 2 ? {} : undefined }));
    for (const asked of queries) for (const client of [udp, tcp]) client.send(asked);
    await eventually(async () =>
      expect([await proxy.metric('cache_merged_total'), upstream.seen.length]).toEqual([7, 1]),
    );
    upstream.seen[0].send(modern()(upstream.seen[0].bytes, upstream.seen[0]));
    const expected = queries.map((asked, id) => reply(asked, { answers: [address()], edns: id % 2 ? {} : undefined }));
    expect([await udp.take(4), await tcp.take(4)]).toEqual([expected, expected]);
  });

  test('those that differ in DO or CD are not merged', async () => {
    const { upstream, proxy } = await forwarder(silence);
    const client = await udpClient(proxy.at('udp'));
    for (const fields of [{}, { edns: { dnssecOk: true } }, { flags: FLAG.RD | FLAG.CD }])
      client.send(query('a', fields));
    await eventually(() => expect(upstream.seen).toHaveLength(3));
  });

  test('at the limit a miss gets SERVFAIL, and a hit its answer', async () => {
    const { upstream, proxy, lookUp } = await forwarder(undefined, { limits: { queries: 1 } });
    await lookUp('cached');
    upstream.handler = silence;
    (await udpClient(proxy.at('udp'))).send(query('slow'));
    await eventually(() => expect(upstream.seen).toHaveLength(2));
    expect([(await lookUp()).rcode, (await lookUp('cached')).rcode]).toEqual([SERVFAIL, 0]);
    expect(await proxy.metric('rejected_total', { reason: 'overload' })).toBe(1);
  });
});

describe('an expired answer', () => {
  async function expired(handler, settings?) {
    const bench = await forwarder(undefined, settings, { probes: true });
    await bench.lookUp('a');
    bench.upstream.handler = handler;
    clock.advance(300_000);
    return bench;
  }

  test.each([SERVFAIL, REFUSED])('stands in for RCODE %i, and the upstream gets a rest', async (rcode) => {
    const { upstream, proxy, lookUp } = await expired(modern({ rcode }));
    for (let i = 0; i < 2; i++) expect(await lookUp('a')).toMatchObject(STALE);
    expect(await lookUp('a', { edns: undefined })).toMatchObject({ answers: STALE.answers, optCount: 0 });
    expect([upstream.seen.length, await proxy.metric('cache_stale_total')]).toEqual([3, 3]);
  });

  test('is served after 1.8 s, and the late reply still refreshes it', async () => {
    const { upstream, proxy, lookUp } = await expired(silence);
    const got = lookUp('a');
    await eventually(() => expect(upstream.seen).toHaveLength(2));
    clock.advance(1790);
    await eventually(() => expect(upstream.seen.length).toBeGreaterThan(2));
    expect(await proxy.metric('cache_stale_total')).toBe(0);
    clock.advance(10);
    expect([await got, await lookUp('a')]).toMatchObject([STALE, STALE]);
    upstream.seen[1].send(at('192.0.2.2')(upstream.seen[1].bytes, upstream.seen[1]));
    await eventually(async () => expect((await lookUp('a')).answers[0].data).toBe('192.0.2.2'));
  });

  test('is served at once while every upstream is down, and refreshed in the background', async () => {
    const { upstream, proxy, lookUp } = await expired(silence);
    await clock.runUntil(lookUp());
    expect(await proxy.metric('upstream_up')).toBe(0);
    upstream.handler = (asked, seen) => (read(asked).questions[0].name === 'a' ? at('192.0.2.2')(asked, seen) : []);
    expect(await lookUp('a')).toMatchObject(STALE);
    await eventually(async () => expect((await lookUp('a')).answers[0].data).toBe('192.0.2.2'));
  });

  test.each(['.', 'a'])('stands in for a referral to %s', async (zone) => {
    const { lookUp } = await expired(modern({ answers: [], authorities: [record(zone, TYPE.NS, name('ns'))] }));
    expect(await lookUp('a')).toMatchObject(STALE);
  });

  test('is served at once for 30 s after its refresh has failed', async () => {
    const { upstream, lookUp } = await expired(modern({ rcode: SERVFAIL }));
    await lookUp('a');
    upstream.handler = at('192.0.2.2');
    clock.advance(29_999);
    expect(await lookUp('a')).toMatchObject(STALE);
    clock.advance(1);
    await eventually(async () => expect((await lookUp('a')).answers[0].data).toBe('192.0.2.2'));
  });

  test('gives way to a verdict, and does not come back in a later failure', async () => {
    const { upstream, lookUp } = await expired(
      modern({ rcode: SERVFAIL, edns: { options: [option(OPTION.EDE, u16(7))] } }),
    );
    expect(await lookUp('a')).toMatchObject({ rcode: SERVFAIL, edns: { errors: [{ code: 7 }] } });
    upstream.handler = modern({ rcode: SERVFAIL });
    clock.advance(10_000);
    expect((await lookUp('a')).rcode).toBe(SERVFAIL);
  });

  test('that is NXDOMAIN has an extended error of its own', async () => {
    const { upstream, lookUp } = await forwarder(modern({ rcode: NXDOMAIN, authorities: [soa()] }));
    await lookUp('a');
    upstream.handler = modern({ rcode: SERVFAIL });
    clock.advance(60_000);
    expect(await lookUp('a')).toMatchObject({
      rcode: NXDOMAIN,
      authorities: [{ ttl: 30 }],
      edns: { errors: [{ code: 19 }] },
    });
  });

  test('gives way to NXDOMAIN', async () => {
    const { lookUp } = await expired(modern({ rcode: NXDOMAIN }));
    expect((await lookUp('a')).rcode).toBe(NXDOMAIN);
  });

  test('is not served after a day', async () => {
    const { lookUp } = await expired(modern({ rcode: SERVFAIL }));
    clock.advance(86_400_000);
    expect((await lookUp('a')).rcode).toBe(SERVFAIL);
  });
});
