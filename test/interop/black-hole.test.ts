import { describe, expect, test } from 'vitest';
import { dig } from './support/dig.js';
import { FAR, narrowPath } from './support/network.js';
import { startProxy } from './support/proxy.js';
import { startBind } from './support/servers.js';

/** `zone` holds answers that are too large for the link, and that the ladder's first size allows. */
const PATHS = [
  { ip: FAR.ipv4, mtu: 1500, ladder: 'rfc6891', zone: 'large', first: 4096, learned: 1400 },
  { ip: FAR.ipv6, mtu: 1500, ladder: 'rfc6891', zone: 'large', first: 4096, learned: 1400 },
  { ip: FAR.ipv4, mtu: 576, ladder: undefined, zone: 'medium', first: 1232, learned: 512 },
] as const;

describe.each(PATHS)('BIND at $ip, behind an MTU of $mtu and a firewall that drops fragments', (setting) => {
  const { ip, mtu, ladder, zone, first, learned } = setting;

  async function blackHole(memory = '1h') {
    const path = await narrowPath(mtu);
    const bind = await startBind(path.far, { ip, port: 53 });
    await path.dropFragments();
    const proxy = await startProxy(path.near, {
      mode: 'forwarder',
      upstreams: [bind.address],
      edns: { ladder, memory },
    });
    let asked = 0;

    /** A new name each time, so that each is a cache miss. */
    async function expectLargeAnswer(): Promise<void> {
      const reply = await dig(path.near, proxy, `n${asked++}.${zone}.example TXT +dnssec +tcp`);
      expect(reply).toMatchObject({ status: 'NOERROR', answerTypes: ['TXT', 'RRSIG'] });
      expect(reply.size).toBeGreaterThan(mtu);
    }

    /** Asks until the forwarder's first attempt advertises this size. */
    async function askUntilSizeIs(size: number): Promise<void> {
      await expect.poll(() => expectLargeAnswer().then(() => proxy.metric('upstream_udp_size_bytes'))).toBe(size);
    }
    return { ...path, bind, proxy, expectLargeAnswer, askUntilSizeIs };
  }

  test('loses a large answer when asked directly, and delivers it through the forwarder', async () => {
    const { near, bind, proxy } = await blackHole();
    const question = `${zone}.example TXT +dnssec +bufsize=4096`;
    expect((await dig(near, bind, 'www.example +dnssec +bufsize=4096')).status).toBe('NOERROR');
    expect((await dig(near, bind, `${question} +time=1`)).text).toContain('timed out');

    expect(await dig(near, proxy, question)).toMatchObject({ status: 'NOERROR', answerTypes: ['TXT', 'RRSIG'] });
    expect(await proxy.metric('fallbacks_total', { to: 'smaller_size', reason: 'timeout' })).toBe(1);
    expect(await proxy.metric('fallbacks_total', { to: 'tcp' })).toBe(1);
  });

  test('is learned, after which no query waits for a reply that gets lost', async () => {
    const { proxy, droppedFragments, expectLargeAnswer, askUntilSizeIs } = await blackHole();
    await askUntilSizeIs(learned);
    expect(await proxy.metric('upstream_black_hole')).toBe(1);
    const dropped = await droppedFragments();
    expect(dropped).toBeGreaterThan(0);

    for (let i = 0; i < 10; i++) await expectLargeAnswer();
    expect(await droppedFragments()).toBe(dropped);
    expect(proxy.program.stdout.match(/Large UDP replies from the upstream never arrive/g)).toHaveLength(1);
  });

  test('stays learned while the rule is there, and gets the larger size back once it is gone', async () => {
    const hole = await blackHole('1s');
    const { proxy, droppedFragments, expectLargeAnswer } = hole;
    await hole.askUntilSizeIs(learned);
    const dropped = await droppedFragments();
    await expect.poll(() => expectLargeAnswer().then(droppedFragments)).toBeGreaterThan(dropped);
    expect(await proxy.metric('upstream_udp_size_bytes')).toBe(learned);
    expect(await proxy.metric('fragmented_total', { leg: 'upstream' })).toBe(0);

    await hole.passFragments();
    await hole.askUntilSizeIs(first);
    const fragmented = await proxy.metric('fragmented_total', { leg: 'upstream' });
    await expectLargeAnswer();
    expect(await proxy.metric('fragmented_total', { leg: 'upstream' })).toBeGreaterThan(fragmented);
    expect(await proxy.metric('upstream_black_hole')).toBe(0);
  });
});

test("the relay leaves a black hole to the client's own fallback", async () => {
  const { near, far, dropFragments } = await narrowPath(1500);
  const bind = await startBind(far, { ip: FAR.ipv4, port: 53 });
  const proxy = await startProxy(near, { upstreams: [bind.address], timeout: '2s' });
  await dropFragments();
  expect((await dig(near, proxy, 'large.example TXT +bufsize=4096')).status).toBe('SERVFAIL');
  expect((await dig(near, proxy, 'large.example TXT +bufsize=1232')).answerTypes).toEqual(['TXT']);
  expect(await proxy.metric('upstream_up')).toBe(1);
});
