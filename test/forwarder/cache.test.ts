import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { TIMED_OUT } from '../../src/exchange/failures.js';
import { answerFrom, failureAnswer } from '../../src/forwarder/answer.js';
import { Cache } from '../../src/forwarder/cache/cache.js';
import { Question } from '../../src/forwarder/question.js';
import { subnetToSend } from '../../src/forwarder/subnet.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { Metrics } from '../../src/telemetry/metrics.js';
import { walk } from '../../src/wire/walk.js';
import { FLAG, OPTION, QNAME, RCODE, TYPE, address, bytes, name, option } from '../support/messages.js';
import { query, question, record, reply, soa } from '../support/messages.js';

const DAY = 86_400_000;
const configOf = (cache = {}) =>
  loadConfig({ settings: { upstreams: '127.0.0.1', cache: { size: '1MiB', ...cache } } });
let settings = configOf().cache;
const ask = (owner = 'www.example', fields = {}, id = 1) =>
  new Question(walk(query(owner, fields)), { id, settings }, undefined, undefined);

/** The questions that are made after it have these settings. */
function cacheWith(changes = {}) {
  settings = configOf(changes).cache;
  const cache = new Cache(settings.size, new Metrics());
  const put = (asked: Question, fields = { answers: [address()] }, now = 0, scope = 0) =>
    cache.store(asked, answerFrom(walk(reply(asked.query.bytes, { edns: {}, ...fields })), asked, scope), now);
  return { cache, put, fail: (asked: Question, now: number) => put(asked, { rcode: RCODE.SERVFAIL }, now) };
}

describe('the key', () => {
  test.each([
    ['letter case', ask('WWW.eXample'), true],
    ['AD', ask('www.example', { flags: FLAG.RD | FLAG.AD }), true],
    ['an OPT without DO', ask('www.example', { edns: { size: 4096 } }), true],
    ['name', ask('ww.example'), false],
    ['label boundaries', ask(bytes([11], 'www.example', [0])), false],
    ['type', ask('www.example', { type: TYPE.AAAA }), false],
    ['class', ask('www.example', { questions: [question('www.example', TYPE.A, 3)] }), false],
    ['RD', ask('www.example', { flags: 0 }), false],
    ['CD', ask('www.example', { flags: FLAG.RD | FLAG.CD }), false],
    ['DO', ask('www.example', { edns: { dnssecOk: true } }), false],
    ['set of upstreams', ask('www.example', {}, 2), false],
  ])('a question that differs in %s hits or misses as it should', (_what, other, hits) => {
    const { cache, put } = cacheWith();
    put(ask());
    expect([cache.find(other, 0) !== undefined, other.equals(ask())]).toEqual([hits, hits]);
  });

  test('only ASCII letters are folded, and only in the name', () => {
    const { cache, put } = cacheWith();
    put(ask('a', { type: 65 }), { authorities: [soa()] });
    const keys = new Set(Array.from({ length: 256 }, (_, byte) => cache.hashOf(ask(bytes([1, byte, 0])))));
    expect(keys.size).toBe(256 - 26);
    expect([65, 97].map((type) => cache.find(ask('a', { type }), 0) !== undefined)).toEqual([true, false]);
  });
});

describe('the lifetime', () => {
  const alias = (ttl) => record(QNAME, TYPE.CNAME, name('target.example'), { ttl });
  const { NXDOMAIN } = RCODE;

  test.each([
    ['an answer', { answers: [address()] }, 300],
    ['records with several TTLs', { answers: [alias(20), address()] }, 20],
    ['a short additional record', { answers: [address()], additionals: [address(undefined, { ttl: 7 })] }, 7],
    ['a TTL of a week', { answers: [address(undefined, { ttl: 604_800 })] }, 86_400],
    ['TTL 0', { answers: [address(undefined, { ttl: 0 })] }, undefined],
    ['a TTL with its top bit set', { answers: [address(undefined, { ttl: 2 ** 31 })] }, 86_400],
    ['NXDOMAIN with a low SOA minimum', { rcode: NXDOMAIN, authorities: [soa()] }, 60],
    ['NXDOMAIN with a low SOA TTL', { rcode: NXDOMAIN, authorities: [soa('example', { ttl: 9 })] }, 9],
    ['NXDOMAIN for a day', { rcode: NXDOMAIN, authorities: [soa('.', { ttl: 86_400, minimum: 86_400 })] }, 3600],
    ['NXDOMAIN behind an alias', { rcode: NXDOMAIN, answers: [alias(300)], authorities: [soa()] }, 60],
    ['NXDOMAIN without an SOA', { rcode: NXDOMAIN, answers: [alias(300)] }, undefined],
    ['no data', { authorities: [soa()] }, 60],
    ['no data behind an alias', { answers: [alias(300)], authorities: [soa()] }, 60],
    ['no data without an SOA', {}, undefined],
    ['a referral', { authorities: [record('example', TYPE.NS, name('ns.example'))] }, undefined],
    ['an answer beside an SOA', { answers: [address()], authorities: [soa()] }, 300],
  ])('of %s follows its records', (_what, fields, ttl) => {
    const { cache, put } = cacheWith();
    put(ask(), fields);
    expect(cache.find(ask(), 0)?.ttl).toBe(ttl);
  });

  test('an entry is fresh for its TTL, stale for a day, and then gone', () => {
    const { cache, put } = cacheWith();
    put(ask());
    const states = [299_999, 300_000, 299_999 + DAY, 300_000 + DAY].map((now) => cache.find(ask(), now)?.stale);
    expect(states).toEqual([false, true, true, undefined]);
  });

  test('with `stale: 0s` it is gone when it expires', () => {
    const { cache, put } = cacheWith({ stale: '0s' });
    put(ask());
    expect(cache.find(ask(), 300_000)).toBeUndefined();
  });

  test('an answer that may not be cached still displaces the old one', () => {
    const { cache, put } = cacheWith();
    put(ask());
    put(ask(), { rcode: NXDOMAIN }, 400_000);
    expect(cache.find(ask(), 400_000)).toBeUndefined();
  });

  test('a failure lasts two seconds and never goes stale', () => {
    const { cache, fail } = cacheWith();
    fail(ask(), 0);
    expect([1999, 2000].map((now) => cache.find(ask(), now)?.rcode)).toEqual([RCODE.SERVFAIL, undefined]);
  });

  test('a failure that repeats lasts longer each time, up to 8 seconds, until a minute passes without', () => {
    const { cache, fail } = cacheWith();
    const lifetimeAt = (now: number) => (fail(ask(), now), cache.find(ask(), now).ttl);
    expect([0, 2000, 6000, 14_000, 82_000].map(lifetimeAt)).toEqual([2, 4, 8, 8, 2]);
  });

  test("a first timeout is not served, so that a stub's next try can meet a slow answer", () => {
    const { cache } = cacheWith();
    const lifetimeAt = (now: number) => (
      cache.store(ask(), { ...failureAnswer(TIMED_OUT), timedOut: true }, now),
      cache.find(ask(), now)?.ttl
    );
    expect([0, 4000, 10_000].map(lifetimeAt)).toEqual([undefined, 2, 4]);
  });

  test('the SOA that a secondary asks for, without RD, is not kept', () => {
    const { cache, put } = cacheWith();
    const questions = [0, FLAG.RD].map((flags) => ask('example', { type: TYPE.SOA, flags }));
    for (const asked of questions) put(asked, { answers: [soa()] });
    expect(questions.map((asked) => cache.find(asked, 0)?.ttl)).toEqual([undefined, 300]);
  });

  test('`minTtl` raises short TTLs, but a denial stays within `maxNegativeTtl`', () => {
    const { cache, put } = cacheWith({ minTtl: '90s', maxNegativeTtl: '70s' });
    put(ask('a'), { answers: [address(undefined, { ttl: 0 })] });
    put(ask('b'), { rcode: NXDOMAIN, authorities: [soa()] });
    expect(['a', 'b'].map((owner) => cache.find(ask(owner), 0).ttl)).toEqual([90, 70]);
  });

  test('the time in an HTTP cache comes off the TTLs', () => {
    cacheWith();
    const ttlOf = (fields, age) => answerFrom(walk(reply(query(), fields)), ask(), 0, age).ttl;
    const ttls = [100, 400].map((age) => ttlOf({ answers: [address()] }, age));
    expect([...ttls, ttlOf({ authorities: [soa()] }, 10)]).toEqual([200, 0, 50]);
  });

  test('a name that is gone is not served stale for any type or flags, unless it comes back', () => {
    const { cache, put } = cacheWith();
    const others = [ask('WWW.example', { edns: { dnssecOk: true } }), ask('www.example', { type: TYPE.ANY })];
    const unrelated = [ask('a.www.example'), ask('www.example', {}, 2)];
    for (const asked of [...others, ...unrelated]) put(asked);
    put(ask(), { rcode: NXDOMAIN, authorities: [soa()] }, 1000);
    const found = (now: number) => [ask(), ...others, ...unrelated].map((asked) => cache.find(asked, now)?.rcode);
    expect(found(2000)).toEqual([NXDOMAIN, 0, 0, 0, 0]);
    expect(found(400_000)).toEqual([NXDOMAIN, undefined, undefined, 0, 0]);
    put(others[0], undefined, 500_000);
    expect(cache.find(others[0], 900_000).stale).toBe(true);
  });

  test('a failure leaves the old answer in place, and marks it for 30 seconds', () => {
    const { cache, put, fail } = cacheWith();
    put(ask());
    expect(fail(ask(), 400_000)).toMatchObject({ rcode: RCODE.NOERROR, stale: true });
    expect([429_999, 430_000].map((now) => cache.find(ask(), now).failedLately)).toEqual([true, false]);
  });

  test.each([
    [{}, [270_000], false],
    [{}, [0, 269_999], false],
    [{}, [0, 270_000], true],
    [{ prefetch: false }, [0, 270_000], false],
  ])('with %j and hits at %j ms, a refresh is wanted: %s', (settings, times, wanted) => {
    const { cache, put } = cacheWith(settings);
    put(ask());
    expect(times.map((now) => cache.find(ask(), now).wantsRefresh).at(-1)).toBe(wanted);
  });

  test.each([
    [5, 4000],
    [2, 1500],
  ])('a TTL of %i is refreshed from %i ms on', (ttl, from) => {
    const { cache, put } = cacheWith();
    put(ask(), { answers: [address(undefined, { ttl })] });
    expect([0, from - 1, from].map((now) => cache.find(ask(), now).wantsRefresh)).toEqual([false, false, true]);
  });
});

test('an entry holds no OPT', () => {
  const { cache, put } = cacheWith();
  put(ask(), { answers: [address()], edns: { options: [option(OPTION.NSID, 'upstream')] } });
  const { records, additionalCount } = cache.find(ask(), 0);
  expect([bytes(records), additionalCount]).toEqual([address(), 0]);
});

describe('a scope', () => {
  function from(range: string): Question {
    const [ip, prefix] = range.split('/');
    const octets = ip.split('.').slice(0, Math.ceil(prefix / 8));
    const edns = { options: [option(OPTION.SUBNET, [0, 1, prefix, 0, ...octets].map(Number))] };
    const asked = walk(query('www.example', { edns }));
    const subnet = subnetToSend(asked, Endpoint.parse('127.0.0.1', 0), { ...configOf().clientSubnet, enabled: true });
    return new Question(asked, { id: 1, settings: configOf().cache }, subnet, undefined);
  }

  test.each([
    ['10.1.2.0/24', 24, ['10.1.2.0/24', '10.1.2.9/32'], ['10.1.3.0/24', '10.1.0.0/16', '0.0.0.0/0']],
    ['10.1.2.0/24', 20, ['10.1.15.0/24', '10.1.0.0/20'], ['10.1.16.0/24', '10.1.0.0/19']],
    ['10.1.2.0/24', 0, ['192.0.2.0/24', '0.0.0.0/0'], []],
    ['10.1.2.0/24', 32, ['10.1.2.200/32'], ['10.1.3.0/24']],
    ['10.1.0.0/16', 24, ['10.1.0.0/16'], ['10.1.0.0/24', '10.1.2.0/24']],
    ['0.0.0.0/0', 0, ['0.0.0.0/0'], ['10.1.2.0/24']],
  ])('the answer for %s with scope %i serves %j, and not %j', (source, scope, served, others) => {
    const { cache, put } = cacheWith();
    put(from(source), undefined, 0, scope);
    expect([...served, ...others].filter((range) => cache.find(from(range), 0))).toEqual(served);
  });

  test('a name that is gone for one subnet is not served stale to another', () => {
    const { cache, put } = cacheWith();
    put(from('10.1.2.0/24'), undefined, 0, 24);
    put(from('10.9.9.0/24'), { rcode: RCODE.NXDOMAIN }, 400_000, 24);
    expect(cache.find(from('10.1.2.0/24'), 400_000)).toBeUndefined();
  });

  test('the longest one wins while it is fresh', () => {
    const { cache, put } = cacheWith();
    put(from('10.1.2.0/24'), { answers: [address(undefined, { ttl: 10 })] }, 0, 24);
    put(from('10.9.9.0/24'), undefined, 0, 8);
    expect([0, 10_000].map((now) => cache.find(from('10.1.2.0/24'), now).scope)).toEqual([24, 8]);
  });
});
