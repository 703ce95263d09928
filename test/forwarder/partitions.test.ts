import { describe, expect, test } from 'vitest';
import { RCODE, address, query } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';
import { clock, forwarder, forwarderTo, modern } from './fixture.js';

const at = (ip: string) => modern({ answers: [address(ip)] });

describe('routes', () => {
  test.each([
    ['relay', 'forwarder', [2, 1]],
    ['forwarder', 'relay', [1, 2]],
    ['forwarder', undefined, [1, 1]],
  ])('under mode %s, a route with mode %s caches or not by its own', async (mode, routeMode, counts) => {
    const upstreams = [await startUpstream(modern()), await startUpstream(modern())];
    const routes = [{ zones: ['corp'], upstreams: [upstreams[1].url], mode: routeMode }];
    const { lookUp } = await forwarderTo(upstreams[0], { mode, routes });
    for (const name of ['a.xcorp', 'a.CORP', 'a.xcorp', 'a.corp']) await lookUp(name);
    expect(upstreams.map(({ seen }) => seen.length)).toEqual(counts);
  });

  test('a reload drops only the entries of a route whose upstreams changed', async () => {
    const [main, before, after] = await Promise.all([1, 2, 3].map((last) => startUpstream(at(`192.0.2.${last}`))));
    const routesTo = ({ url }) => ({ routes: [{ zones: ['corp'], upstreams: [url] }] });
    const { proxy, lookUp } = await forwarderTo(main, routesTo(before));
    for (const name of ['a', 'a.corp']) await lookUp(name);
    await proxy.reload({ ...routesTo(after), edns: { udpSize: 1400 } });
    expect(await proxy.metric('cache_entries')).toBe(1);
    expect((await lookUp('a.corp')).answers[0].data).toBe('192.0.2.3');
    expect([(await lookUp('a')).edns.size, main.seen.length]).toEqual([1400, 1]);
  });

  test('each has its own cache settings', async () => {
    const routes = [
      { zones: ['short'], cache: { maxTtl: '5s', stale: '0s' } },
      { zones: ['never'], cache: { enabled: false } },
    ];
    const { upstream, lookUp } = await forwarder(undefined, { routes });
    const outcomes = async () => {
      const replies = [await lookUp('a'), await lookUp('a.short'), await lookUp('a.never')];
      return replies.map(({ answers }) => answers[0]?.ttl);
    };
    expect(await outcomes()).toEqual([300, 5, 300]);
    upstream.handler = modern({ rcode: RCODE.SERVFAIL });
    clock.advance(5000);
    expect(await outcomes()).toEqual([295, undefined, undefined]);
  });

  test('a reload that turns the cache off empties it', async () => {
    const { upstream, proxy, lookUp } = await forwarder();
    await lookUp('a');
    await proxy.reload({ cache: { enabled: false } });
    await lookUp('a');
    expect([upstream.seen.length, await proxy.metric('cache_entries')]).toEqual([2, 0]);
  });

  test('answers from an upstream that is told the client are kept for that client alone', async () => {
    const upstream = await startUpstream(modern());
    const { proxy } = await forwarderTo([], { upstreams: [{ url: upstream.url, proxyProtocol: true }] });
    for (const source of ['127.0.0.2', '127.0.0.3', '127.0.0.2']) await proxy.ask(query(), 'udp', { source });
    expect(upstream.seen).toHaveLength(2);
  });
});
