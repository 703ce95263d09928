import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BINARY_LABEL, FLAG, QNAME, RCODE, TYPE, address, bytes, opt, pointer } from '../support/messages.js';
import { question, read, record, reply, withId } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { silence, startUpstream } from '../support/upstream.js';
import { namesAt } from '../upstream/fixture.js';
import { ancient, blackHole, clock, errorCodes, eventually, forwarder, forwarderTo } from './fixture.js';
import { large, lose, modern, takeAttempts } from './fixture.js';

const { FORMERR, SERVFAIL, NOTIMP, REFUSED, BADVERS } = RCODE;
const ANSWERED = { rcode: 0, truncated: false, answers: expect.arrayContaining([expect.anything()]) };
const DO = { edns: { dnssecOk: true } };

describe('size and transport', () => {
  test('TC leads to TCP, even if the reply was cut mid-record', async () => {
    const { upstream, proxy, lookUp } = await forwarder((asked, seen) =>
      seen.transport === 'udp'
        ? reply(asked, { ...large(900), flags: FLAG.TC }).subarray(0, 500)
        : modern()(asked, seen),
    );
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(takeAttempts(upstream)).toEqual([1232, 'tcp']);
    expect(await proxy.metric('fallbacks_total', { to: 'tcp', reason: 'truncated' })).toBe(1);
  });

  test('silence walks down the ladder and then to TCP, with EDNS throughout', async () => {
    const { upstream, proxy, lookUp } = await forwarder(blackHole(0), { edns: { ladder: 'rfc6891' } });
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(read(upstream.seen.at(-1).bytes).optCount).toBe(1);
    expect(takeAttempts(upstream)).toEqual([4096, 1400, 512, 'tcp']);
    expect(await proxy.metric('retries_total', { reason: 'timeout' })).toBe(3);
    expect(await proxy.metric('fallbacks_total')).toBe(1);
    expect(await proxy.metric('fallbacks_total', { to: 'tcp', reason: 'timeout' })).toBe(1);
  });

  test('each step down that brings a reply is counted, TC included', async () => {
    const { upstream, proxy, lookUp } = await forwarder(blackHole(900, large(1000)));
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(takeAttempts(upstream)).toEqual([1232, 512, 'tcp']);
    const counted = (to, reason) => proxy.metric('fallbacks_total', { upstream: upstream.url, to, reason });
    expect([await counted('smaller_size', 'timeout'), await counted('tcp', 'truncated')]).toEqual([1, 1]);
  });

  test('an upstream that is deaf to all that we add is asked in the plainest form, in good time', async () => {
    const isPlain = (asked) => !read(asked).edns && (read(asked).flags & FLAG.AD) === 0;
    const { upstream, proxy, lookUp } = await forwarder((asked, seen) =>
      isPlain(asked) ? modern()(asked, seen) : lose(),
    );
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(takeAttempts(upstream)).toEqual([1232, 512, 'tcp', 'plain']);
    expect(await proxy.metric('fallbacks_total', { to: 'no_edns', reason: 'timeout' })).toBe(1);
  });

  test('one query is tried three times over TCP, and at most twice more for connections shared with a probe', async () => {
    const { upstream, lookUp } = await forwarder(() => 'close', {}, { kind: 'tcp' });
    expect((await clock.runUntil(lookUp())).rcode).toBe(SERVFAIL);
    expect(takeAttempts(upstream).join(' ')).toMatch(/^tcp( tcp){2,4}$/);
  });

  test('a slow reply to the first attempt is still the answer', async () => {
    const { upstream, lookUp } = await forwarder((_asked, { transport }) => {
      if (transport === 'udp') return lose();
      upstream.seen[0].send(modern()(upstream.seen[0].bytes, upstream.seen[0]));
    });
    expect(await lookUp()).toMatchObject(ANSWERED);
  });

  test('at the timeout the client gets SERVFAIL with an extended error', async () => {
    const { upstream, lookUp } = await forwarder(silence, { edns: { ladder: 'rfc6891' } });
    const started = clock.now;
    const got = await clock.runUntil(lookUp());
    expect([got.rcode, errorCodes(got), clock.now - started >= 4000]).toEqual([SERVFAIL, [22], true]);
    expect(takeAttempts(upstream).filter((attempt) => attempt !== 'tcp')).toEqual([4096, 1400, 512, 'plain']);
  });

  test('a reply larger than we advertised is used and counted', async () => {
    const { proxy, lookUp } = await forwarder((asked) => reply(asked, { ...large(1100), edns: {} }), {
      edns: { ladder: [512] },
    });
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(await proxy.metric('oversize_total', { leg: 'upstream' })).toBe(1);
  });

  test('a closed UDP port leads to TCP, which is counted', async () => {
    const upstream = await startUpstream(modern());
    const tcpOnly = createServer((socket) => pipeline(socket, connect(upstream.port, upstream.host), socket, () => 0));
    await once(tcpOnly.listen(await freePort(), '127.0.0.1'), 'listening');
    onTestFinished(() => void tcpOnly.close());
    const { proxy, lookUp } = await forwarderTo([], { upstreams: `127.0.0.1:${tcpOnly.address().port}` });
    expect(await clock.runUntil(lookUp())).toMatchObject(ANSWERED);
    expect(await proxy.metric('fallbacks_total', { to: 'tcp', reason: 'unreachable' })).toBe(1);
  });

  test('TC that nothing gets around is passed on, and not cached', async () => {
    const { upstream, lookUp } = await forwarder((asked) => reply(asked, { flags: FLAG.TC, edns: {} }));
    expect(await lookUp('a')).toMatchObject({ rcode: 0, truncated: true });
    upstream.handler = modern();
    expect(await lookUp('a')).toMatchObject(ANSWERED);
  });

  test.each(['', 'udp://'])('at %sADDRESS without TCP, one lost datagram does not cost the answer', async (scheme) => {
    const upstream = await startUpstream((asked, seen) => {
      if (seen.transport !== 'udp') return 'close';
      return upstream.seen.length === 1 ? lose() : modern(large(1000))(asked, seen);
    });
    const { lookUp } = await forwarderTo([], { upstreams: scheme + upstream.url });
    expect(await clock.runUntil(lookUp())).toMatchObject(ANSWERED);
    expect(takeAttempts(upstream).filter((attempt) => attempt !== 'tcp')).toEqual([1232, 512, 4096]);
  });
});

describe('rejected EDNS', () => {
  const broken = (fields) => (asked) => reply(asked, { answers: [address()], ...(read(asked).edns && fields) });

  describe.each([
    ['FORMERR', ancient(), 'formerr'],
    ['FORMERR without a question', ancient(FORMERR, { questions: [] }), 'formerr'],
    ['NOTIMP', ancient(NOTIMP), 'notimp'],
    ['SERVFAIL', ancient(SERVFAIL), 'servfail'],
    ['two OPTs', broken({ additionals: [opt(), opt()] }), 'broken_edns'],
    ['an OPT among the authorities', broken({ authorities: [opt()] }), 'broken_edns'],
    ['an OPT with an owner', broken({ edns: { owner: 'a' } }), 'broken_edns'],
    ['an option that overruns the OPT', broken({ edns: { options: [[0, 3, 0, 9]] } }), 'broken_edns'],
  ])('%s', (_what, handler, reason) => {
    test('leads to plain DNS, which is remembered', async () => {
      const { upstream, proxy, lookUp } = await forwarder(handler);
      for (let i = 0; i < 2; i++) expect(await lookUp()).toMatchObject({ ...ANSWERED, optCount: 1 });
      expect(takeAttempts(upstream)).toEqual([1232, 'plain', 'plain']);
      expect(await proxy.metric('fallbacks_total', { to: 'no_edns', reason })).toBe(1);
      expect(await proxy.metric('upstream_edns')).toBe(0);
    });
  });

  test('a query with DO never goes out without EDNS', async () => {
    const { upstream, lookUp } = await forwarder(ancient());
    await lookUp();
    takeAttempts(upstream);
    const got = await lookUp('signed', DO);
    expect([got.rcode, errorCodes(got), takeAttempts(upstream)]).toEqual([SERVFAIL, [21], [1232, 1232]]);
  });

  test('an answer that ignores our OPT is used as it is', async () => {
    const { upstream, lookUp } = await forwarder((asked) => reply(asked, { answers: [address()] }));
    for (let i = 0; i < 2; i++) expect(await lookUp()).toMatchObject({ ...ANSWERED, optCount: 1 });
    expect(takeAttempts(upstream)).toEqual([1232, 1232]);
  });

  test.each([
    ['FORMERR with an OPT', (asked) => reply(asked, { rcode: FORMERR, edns: {} }), 'formerr'],
    ['our own query with FORMERR', (asked) => bytes(asked.subarray(0, 2), [0x81, 1], asked.subarray(4)), 'formerr'],
    ['BADVERS', (asked) => reply(asked, { rcode: BADVERS, edns: {} }), 'badvers'],
  ])('%s leads to an OPT without options, which is remembered', async (_what, reject, reason) => {
    const { upstream, proxy, lookUp } = await forwarder((asked, seen) =>
      read(asked).edns.options.length > 0 ? reject(asked) : modern()(asked, seen),
    );
    for (let i = 0; i < 2; i++) expect(await lookUp(undefined, DO)).toMatchObject(ANSWERED);
    expect(upstream.seen.map((seen) => read(seen.bytes).edns.options.length)).toEqual([1, 0, 0]);
    expect(await proxy.metric('fallbacks_total', { to: 'no_options', reason })).toBe(1);
  });

  test('FORMERR to every form is SERVFAIL, and teaches nothing', async () => {
    const { upstream, proxy, lookUp } = await forwarder(modern({ rcode: FORMERR }));
    const got = await lookUp();
    expect([got.rcode, errorCodes(got), takeAttempts(upstream)]).toEqual([SERVFAIL, [24], [1232, 1232, 'plain']]);
    expect([await proxy.metric('upstream_edns'), await proxy.metric('upstream_edns_options')]).toEqual([1, 1]);
  });

  test('steps combine', async () => {
    const { upstream, lookUp } = await forwarder((asked, seen) => {
      if (upstream.seen.length === 1) return lose();
      return read(asked).edns?.options.length ? reply(asked, { rcode: FORMERR, edns: {} }) : ancient()(asked, seen);
    });
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(read(upstream.seen.at(-1).bytes).optCount).toBe(0);
    expect(takeAttempts(upstream)).toEqual([1232, 512, 512, 'plain']);
  });
});

describe('a reply that is not ours', () => {
  const poison = { answers: [address('203.0.113.66')], edns: {} };

  test.each([
    ['has another ID', (asked) => withId(reply(asked, poison), asked.readUInt16BE(0) ^ 1), 'unmatched'],
    ['has another name', (asked) => reply(asked, { ...poison, questions: [question('b')] }), 'unmatched'],
    ['has another type', (asked) => reply(asked, { ...poison, questions: [question('a', TYPE.MX)] }), 'unmatched'],
    ['has two questions', (asked) => reply(asked, { questions: [question('a'), question('b')] }), 'unmatched'],
    ['has no question', (asked) => reply(asked, { questions: [] }), 'unmatched'],
    ['is a query', (asked) => asked, 'unmatched'],
    ['is cut short', (asked) => reply(asked, poison).subarray(0, -13), 'malformed'],
    [
      'has a pointer loop',
      (asked) => reply(asked, { answers: [address(undefined, { owner: pointer(19) })] }),
      'malformed',
    ],
  ])('is neither passed on nor cached if it %s', async (_what, forge, reason) => {
    const { proxy, lookUp } = await forwarder((asked, seen) => [forge(asked), modern()(asked, seen)]);
    for (let i = 0; i < 2; i++) expect((await lookUp('a')).answers).toMatchObject([{ data: '192.0.2.1' }]);
    expect(await proxy.metric('cache_hits_total')).toBe(1);
    expect(await proxy.metric('ignored_replies_total', { reason })).toBeGreaterThan(0);
  });

  test.each([
    ['a binary label', address(undefined, { owner: bytes(BINARY_LABEL, [0]) })],
    ['an IPv4 address of three bytes', record(QNAME, TYPE.A, [192, 0, 2])],
    ['an IPv6 address of four bytes', record(QNAME, TYPE.AAAA, [192, 0, 2, 1])],
    ['an SOA without its numbers', record(QNAME, TYPE.SOA, [0, 0])],
  ])('a reply with %s becomes SERVFAIL', async (_what, faulty) => {
    const { lookUp } = await forwarder(modern({ answers: [faulty, address()] }));
    for (let i = 0; i < 2; i++) expect(await lookUp('a')).toMatchObject({ rcode: SERVFAIL, answers: [] });
  });

  test('the answers before a faulty one are passed on with TC, and not cached', async () => {
    const { proxy, lookUp } = await forwarder(modern({ answers: [address(), record(QNAME, TYPE.A, [192, 0, 2])] }));
    expect(await lookUp('a', { edns: undefined })).toMatchObject({ truncated: true, answers: [{ data: '192.0.2.1' }] });
    expect(await proxy.metric('cache_entries')).toBe(0);
  });
});

describe('several upstreams', () => {
  async function behind(...handlers) {
    const upstreams = await Promise.all(handlers.map((handler) => startUpstream(handler)));
    return { upstreams, ...(await forwarderTo(upstreams)) };
  }

  test('each has its own place on the ladder', async () => {
    const { upstreams, lookUp } = await behind(lose, modern());
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(upstreams.map(takeAttempts)).toEqual([[1232], [1232]]);
  });

  test('three datagrams leave in all, and then TCP', async () => {
    const { upstreams, lookUp } = await behind(blackHole(0), blackHole(0));
    expect(await lookUp()).toMatchObject(ANSWERED);
    expect(upstreams.flatMap(takeAttempts).sort()).toEqual([1232, 1232, 512, 'tcp']);
  });

  test.each([
    ['refuses', modern({ rcode: REFUSED }), false],
    ['is dead', silence, true],
  ])('the last datagram goes to one that answers probes, and not to one that %s', async (_what, useless, probes) => {
    const deaf = await startUpstream((asked, seen) =>
      seen.transport !== 'udp' ? 'close' : (read(asked).flags & FLAG.AD) === 0 ? modern()(asked, seen) : undefined,
    );
    const { lookUp } = await forwarderTo([await startUpstream(useless, { probes }), deaf], { timeout: '20s' });
    expect(await clock.runUntil(lookUp())).toMatchObject(ANSWERED);
    expect(takeAttempts(deaf)).toContain('plain');
  });

  test.each(['relay', 'forwarder'])('in %s mode an empty reply without AA or RA goes before SERVFAIL', async (mode) => {
    const withoutRa = (asked) => bytes(modern({ answers: [] })(asked, {})).fill(0, 3, 4);
    const upstreams = await Promise.all([modern({ rcode: SERVFAIL }), withoutRa].map((each) => startUpstream(each)));
    const { lookUp } = await forwarderTo(upstreams, { mode });
    expect(await lookUp()).toMatchObject({ rcode: RCODE.NOERROR, answers: [] });
  });

  test('a query with DO moves to one that speaks EDNS, and later starts there', async () => {
    const { upstreams, lookUp } = await behind(ancient(), modern());
    expect(await lookUp(undefined, DO)).toMatchObject(ANSWERED);
    expect(upstreams.map(takeAttempts)).toEqual([[1232, 1232], [1232]]);
    await lookUp();
    await lookUp(undefined, DO);
    expect(upstreams.map(takeAttempts)).toEqual([[1232, 'plain'], [1232]]);
  });

  test.each([SERVFAIL, REFUSED])('after RCODE %i one more is asked, and no third', async (rcode) => {
    const { upstreams, lookUp } = await behind(modern(), modern(), modern());
    expect(await lookUp()).toMatchObject(ANSWERED);
    upstreams[0].handler = modern({ rcode });
    expect(await lookUp()).toMatchObject(ANSWERED);
    upstreams[1].handler = modern({ rcode });
    expect((await lookUp()).rcode).toBe(rcode);
    expect(upstreams.map(namesAt)).toEqual([3, 2, 0]);
  });

  test.each([
    ['rejects EDNS', ancient()],
    ['refuses', modern({ rcode: REFUSED })],
  ])('a slow one is waited for when the other %s', async (_what, handler) => {
    const { upstreams, proxy, lookUp } = await behind(lose, handler);
    const got = lookUp(undefined, DO);
    const replies = () => proxy.metric('upstream_duration_seconds_count', { upstream: upstreams[1].url });
    await eventually(async () => expect(await replies()).toBeGreaterThan(0));
    const [slow] = upstreams[0].seen;
    slow.send(modern()(slow.bytes, slow));
    expect(await got).toMatchObject(ANSWERED);
  });

  test('a dead one is waited for only until it is down', async () => {
    const upstreams = [await startUpstream(silence, { probes: true }), await startUpstream(modern({ rcode: REFUSED }))];
    const { lookUp } = await forwarderTo(upstreams, { timeout: '60s' });
    const started = clock.now;
    expect((await clock.runUntil(lookUp())).rcode).toBe(REFUSED);
    expect(clock.now - started).toBeLessThan(40_000);
  });

  test.each([0, 1])("an upstream's own error beats ours, from place %i", async (place) => {
    const handlers = [ancient(), ancient()].with(place, modern({ rcode: REFUSED }));
    const { lookUp } = await behind(...handlers);
    expect((await lookUp(undefined, DO)).rcode).toBe(REFUSED);
  });
});
