import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { OPTION, RCODE, address, bytes, option, query, read } from '../support/messages.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';
import { clock, forwarder, forwarderTo, large, modern, optionIn, takeAttempts } from './fixture.js';

const { COOKIE, SUBNET } = OPTION;
const sending = (code: number, data) => ({ edns: { options: [option(code, data)] } });

describe('cookies toward clients', () => {
  const exchange = async (proxy, cookie, options?) =>
    optionIn(await proxy.ask(query('a', sending(COOKIE, cookie)), 'udp', options), COOKIE);
  const secretFile = (...secrets: string[]) => join(scratch({ secret: secrets.join('\n') }), 'secret');
  const [OLD, NEW] = ['ab'.repeat(16), 'cd'.repeat(16)];

  test('each client gets its own, which is valid from its address alone', async () => {
    const { upstream, proxy } = await forwarder();
    const cookie = await exchange(proxy, 'client-1');
    expect([cookie.length, cookie.toString('latin1', 0, 9)]).toEqual([24, 'client-1\x01']);
    expect((await exchange(proxy, 'client-2')).toString('latin1', 0, 8)).toBe('client-2');
    expect(await exchange(proxy, cookie)).toEqual(cookie);
    expect(await exchange(proxy, cookie, { source: '127.0.0.2' })).not.toEqual(cookie);
    const counts = ['missing', 'valid', 'invalid'].map((state) => proxy.metric('cookies_total', { state }));
    expect(await Promise.all(counts)).toEqual([2, 1, 1]);
    expect(upstream.seen.map((seen) => seen.bytes.includes('client-'))).toEqual([false]);
  });

  test('a query with a wrong server cookie is answered, and a truncated reply has one too', async () => {
    const { lookUp } = await forwarder(modern(large(900)));
    const options = [option(COOKIE, 'client-1 and not ours')];
    const edns = { options: [{ code: COOKIE }] };
    expect(await lookUp('a', { edns: { options } })).toMatchObject({ rcode: 0, answers: [{}, {}], edns });
    expect(await lookUp('a', { edns: { options, size: 512 } })).toMatchObject({ truncated: true, edns });
  });

  test('a cookie of a wrong length gets FORMERR', async () => {
    const { lookUp } = await forwarder();
    const rcodes = [];
    for (const size of [0, 7, 8, 9, 15, 16, 40, 41])
      rcodes.push((await lookUp('a', sending(COOKIE, Buffer.alloc(size)))).rcode);
    expect(rcodes).toEqual([1, 1, 0, 1, 1, 0, 0, 1]);
  });

  test('a query without a question fetches a cookie, or checks one', async () => {
    const { upstream, proxy } = await forwarder();
    const ask = (cookie) => proxy.ask(query('', { questions: [], ...sending(COOKIE, cookie) }));
    const first = await ask('client-1');
    const replies = [first, await ask(optionIn(first, COOKIE)), await ask('client-1 and not ours')];
    expect(replies.map((got) => read(got).rcode)).toEqual([0, 0, RCODE.BADCOOKIE]);
    expect([optionIn(replies[2], COOKIE).length, upstream.seen]).toEqual([24, []]);
  });

  test('replicas that share a secret accept a cookie, through a rotation by reload', async () => {
    const cookies = { secretFile: secretFile(OLD) };
    const { upstream, proxy: one } = await forwarder(undefined, { cookies });
    const { proxy: other } = await forwarderTo(upstream, { cookies });
    const old = await exchange(one, 'client-1');
    expect(await exchange(other, old)).toEqual(old);
    await other.reload({ cookies: { secretFile: secretFile(NEW, OLD) } });
    const renewed = await exchange(other, old);
    await other.reload({ cookies: { secretFile: secretFile(NEW) } });
    expect(await exchange(other, renewed)).toEqual(renewed);
    await exchange(other, old);
    const counts = ['valid', 'invalid'].map((state) => other.metric('cookies_total', { state }));
    expect(await Promise.all(counts)).toEqual([3, 1]);
  });

  test('turned off, they are neither read nor sent', async () => {
    const { upstream, lookUp } = await forwarder(undefined, { cookies: { enabled: false } });
    expect(await lookUp('a', sending(COOKIE, 'short'))).toMatchObject({ rcode: 0, edns: { options: [] } });
    expect(read(upstream.seen[0].bytes).edns.options).toEqual([]);
  });
});

describe('cookies toward upstreams', () => {
  const withCookie =
    (server: string, fields = {}) =>
    (asked, seen) =>
      modern({ ...fields, ...sending(COOKIE, bytes(optionIn(asked, COOKIE).subarray(0, 8), server)) })(asked, seen);
  const serverParts = (upstream) => upstream.seen.map((seen) => optionIn(seen.bytes, COOKIE)?.toString('latin1', 8));

  test("the upstream's latest cookie goes back to it, and to no client", async () => {
    const { upstream, lookUp } = await forwarder(withCookie('server-1'));
    expect((await lookUp()).edns.options).toEqual([]);
    upstream.handler = withCookie('server-2');
    for (let i = 0; i < 2; i++) await lookUp();
    expect(serverParts(upstream)).toEqual(['', 'server-1', 'server-2']);
  });

  test('a client cookie in steady use is replaced after about an hour', async () => {
    const { upstream, lookUp } = await forwarder((asked, seen) => {
      const cookie = bytes(optionIn(asked, OPTION.COOKIE).subarray(0, 8), 'a server');
      return modern({ edns: { options: [option(OPTION.COOKIE, cookie)] } })(asked, seen);
    });
    for (let minutes = 0; minutes < 100; minutes += 4) {
      await lookUp();
      clock.advance(240_000);
    }
    const cookies = upstream.seen.map((seen) => optionIn(seen.bytes, OPTION.COOKIE).toString('hex', 0, 8));
    expect(new Set(cookies).size).toBe(2);
  });

  test('each upstream gets another client cookie', async () => {
    const upstreams = [await startUpstream(modern({ rcode: RCODE.REFUSED })), await startUpstream(modern())];
    await (await forwarderTo(upstreams)).lookUp();
    const [one, other] = upstreams.map(({ seen }) => optionIn(seen[0].bytes, COOKIE));
    expect([one.length, one.equals(other)]).toEqual([8, false]);
  });

  test('BADCOOKIE is tried once more with the new cookie, then over TCP, and then in plain DNS', async () => {
    const { upstream, proxy, lookUp } = await forwarder((asked, seen) =>
      optionIn(asked, COOKIE)
        ? withCookie(`server-${upstream.seen.length}`, { rcode: RCODE.BADCOOKIE })(asked, seen)
        : modern()(asked, seen),
    );
    expect((await lookUp()).rcode).toBe(RCODE.NOERROR);
    expect(serverParts(upstream)).toEqual(['', 'server-1', 'server-2', undefined]);
    expect(takeAttempts(upstream)).toEqual([1232, 1232, 'tcp', 'tcp']);
    expect(await proxy.metric('retries_total', { reason: 'badcookie' })).toBe(3);
  });

  test('a datagram with a wrong client cookie is ignored', async () => {
    const forged = modern({ answers: [address('203.0.113.66')], ...sending(COOKIE, 'not ours and more') });
    const { proxy, lookUp } = await forwarder((...query) => [forged(...query), withCookie('server-1')(...query)]);
    expect((await lookUp()).answers).toMatchObject([{ data: '192.0.2.1' }]);
    expect(await proxy.metric('ignored_replies_total', { reason: 'cookie' })).toBe(1);
  });

  test('a server without cookies gets none for a while, and then never the same one', async () => {
    const { upstream, lookUp } = await forwarder();
    for (let i = 0; i < 2; i++) await lookUp();
    clock.advance(300_000);
    await lookUp();
    const [first, paused, later] = upstream.seen.map((seen) => optionIn(seen.bytes, COOKIE));
    expect([first.length, paused, later.length, later.equals(first)]).toEqual([8, undefined, 8, false]);
  });

  test('when cookies stop coming, TCP confirms it once', async () => {
    const { upstream, lookUp } = await forwarder(withCookie('server-1'));
    await lookUp();
    upstream.handler = modern();
    for (let i = 0; i < 2; i++) expect((await lookUp()).rcode).toBe(0);
    expect(takeAttempts(upstream)).toEqual([1232, 1232, 'tcp', 1232]);
  });

  test('when they stop at an upstream that is deaf to large sizes, the last try over TCP is plain', async () => {
    const upstream = await startUpstream(withCookie('server-1', large(2000)));
    const { lookUp } = await forwarderTo([upstream, await startUpstream(modern({ rcode: RCODE.REFUSED }))]);
    // This leaves a connection that has served, whose silence then calls for a retry at once.
    await lookUp();
    upstream.handler = (asked, seen) => (read(asked).edns?.size > 512 ? undefined : modern()(asked, seen));
    expect((await clock.runUntil(lookUp())).answers).toMatchObject([{ data: '192.0.2.1' }]);
  });
});

describe('Client Subnet', () => {
  const ON = { clientSubnet: { enabled: true } };
  const ipv4 = (prefix: number, scope: number, ...octets: number[]) => bytes([0, 1, prefix, scope, ...octets]);
  const scoped = (scope: number) => (asked, seen) => {
    const subnet = bytes(optionIn(asked, SUBNET));
    subnet[3] = scope;
    return modern(sending(SUBNET, subnet))(asked, seen);
  };
  const sent = (upstream) => upstream.seen.map((seen) => optionIn(seen.bytes, SUBNET));
  const echoTo = async (proxy, subnet) => optionIn(await proxy.ask(query('a', sending(SUBNET, subnet))), SUBNET);

  test('is neither sent, echoed nor checked by default', async () => {
    const { upstream, lookUp } = await forwarder();
    for (const subnet of [ipv4(24, 0, 10, 1, 2), [9]])
      expect(await lookUp('a', sending(SUBNET, subnet))).toMatchObject({ rcode: 0, edns: { options: [] } });
    expect(sent(upstream)).toEqual([undefined]);
  });

  test("a client's address is cut to 24 bits, and not echoed unasked", async () => {
    const { upstream, proxy } = await forwarder(scoped(24), ON);
    for (const source of ['127.0.1.1', '127.0.1.2', '127.0.2.1'])
      expect(read(await proxy.ask(query('a', { edns: {} }), 'udp', { source })).edns.options).toEqual([]);
    expect(sent(upstream)).toEqual([ipv4(24, 0, 127, 0, 1), ipv4(24, 0, 127, 0, 2)]);
  });

  test("a client's own subnet is cut too, and echoed with the scope that the cache honours", async () => {
    const { upstream, proxy } = await forwarder(scoped(16), ON);
    expect(await echoTo(proxy, ipv4(32, 0, 10, 1, 2, 3))).toEqual(ipv4(32, 16, 10, 1, 2, 3));
    expect(await echoTo(proxy, ipv4(24, 0, 10, 1, 9))).toEqual(ipv4(24, 16, 10, 1, 9));
    await echoTo(proxy, ipv4(24, 0, 10, 2, 2));
    await echoTo(proxy, bytes([0, 2, 64, 0], Buffer.alloc(8, 0x20)));
    const ipv6 = bytes([0, 2, 56, 0], Buffer.alloc(7, 0x20));
    expect(sent(upstream)).toEqual([ipv4(24, 0, 10, 1, 2), ipv4(24, 0, 10, 2, 2), ipv6]);
  });

  test('a client that gave too few bits learns so from the scope', async () => {
    const { proxy } = await forwarder(scoped(28), ON);
    expect(await echoTo(proxy, ipv4(16, 0, 10, 1))).toEqual(ipv4(16, 24, 10, 1));
  });

  test('a client that opts out reveals nothing', async () => {
    const { upstream, proxy } = await forwarder(scoped(0), ON);
    expect([await echoTo(proxy, ipv4(0, 0)), ...sent(upstream)]).toEqual([ipv4(0, 0), ipv4(0, 0)]);
  });

  test('a malformed one gets FORMERR', async () => {
    const { lookUp } = await forwarder(undefined, ON);
    for (const subnet of [[0, 1], [0, 3, 0, 0], ipv4(33, 0, 1, 2, 3, 4, 0), ipv4(8, 0, 10, 0), ipv4(7, 0, 11)])
      expect((await lookUp('a', sending(SUBNET, subnet))).rcode).toBe(RCODE.FORMERR);
  });

  test('a reply for another subnet is ignored', async () => {
    const forged = modern({ answers: [address('203.0.113.66')], ...sending(SUBNET, ipv4(24, 24, 10, 9, 9)) });
    const { proxy, lookUp } = await forwarder((...query) => [forged(...query), modern()(...query)], ON);
    for (const octet of [1, 2])
      expect((await lookUp('a', sending(SUBNET, ipv4(24, 0, octet, 0, 0)))).answers[0].data).toBe('192.0.2.1');
    expect(await proxy.metric('ignored_replies_total', { reason: 'subnet' })).toBeGreaterThan(0);
  });

  test('a reply without the option suits all subnets', async () => {
    const { upstream, lookUp } = await forwarder(modern(), ON);
    for (const octet of [1, 2]) await lookUp('a', sending(SUBNET, ipv4(24, 0, octet, 0, 0)));
    expect(upstream.seen).toHaveLength(1);
  });

  test('a refused subnet is left out, and its answer serves no other', async () => {
    const { upstream, proxy } = await forwarder((asked, seen) => {
      const subnet = optionIn(asked, SUBNET);
      return (!subnet ? modern() : subnet[4] === 10 ? modern({ rcode: RCODE.REFUSED }) : scoped(24))(asked, seen);
    }, ON);
    const subnets = [ipv4(24, 0, 10, 1, 2), ipv4(24, 0, 192, 0, 2)];
    for (const subnet of subnets) await echoTo(proxy, subnet);
    expect(sent(upstream)).toEqual([subnets[0], undefined, subnets[1]]);
  });
});
