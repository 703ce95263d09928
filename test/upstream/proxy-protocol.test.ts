import { describe, expect, test } from 'vitest';
import { CLIENTS } from '../support/client.js';
import { RCODE, address, answer, bytes, hex, query, read, reply, u16 } from '../support/messages.js';
import { PROXY_SIGNATURE } from '../support/proxy-header.js';
import { launch } from '../support/proxy.js';
import { isProbe, silence, startUpstream } from '../support/upstream.js';
import { MODES, fresh } from './fixture.js';

describe.each(MODES)('%s', (mode) => {
  test.each([
    ['udp', 'dns', '2112'],
    ['tcp', 'tcp', '2111'],
  ] as const)("names each %s client in a header of the client's own", async (transport, kind, command) => {
    const upstream = await startUpstream(answer, { kind });
    const proxy = await launch([], { mode, upstreams: [{ url: upstream.url, proxyProtocol: true }] });
    for (const last of [2, 3]) {
      const client = await CLIENTS[transport](proxy.at(transport), { source: `127.0.0.${last}` });
      expect(read(await client.ask(fresh())).rcode).toBe(RCODE.NOERROR);
      const ports = bytes(u16((client.socket.address() as { port: number }).port), u16(proxy.at(transport).port));
      const expected = bytes(PROXY_SIGNATURE, hex(command), u16(12), [127, 0, 0, last, 127, 0, 0, 1], ports);
      expect(upstream.seen.at(-1)!.proxyHeader).toEqual(expected);
    }
  });

  test('sends no header unless asked to', async () => {
    const upstream = await startUpstream();
    await (await launch(upstream, { mode })).ask(fresh());
    expect(upstream.seen[0].proxyHeader).toBeUndefined();
  });
});

test('does not give one client the answer that was made for another', async () => {
  const upstream = await startUpstream((asked, { proxyHeader }) =>
    reply(asked, { answers: [address(`192.0.2.${proxyHeader![19]}`)], edns: {} }),
  );
  const proxy = await launch([], { mode: 'forwarder', upstreams: [{ url: upstream.url, proxyProtocol: true }] });
  for (const last of [2, 3, 2]) {
    const { answers } = read(await proxy.ask(query(), 'udp', { source: `127.0.0.${last}` }));
    expect(answers).toMatchObject([{ data: `192.0.2.${last}` }]);
  }
});

test('a probe says that the proxy speaks for itself', async () => {
  const upstream = await startUpstream(silence, { probes: true });
  const proxy = await launch([], { upstreams: [{ url: upstream.url, proxyProtocol: true }], timeout: '100ms' });
  await proxy.ask(fresh());
  await expect
    .poll(() => upstream.seen.find((seen) => isProbe(seen.bytes))?.proxyHeader)
    .toEqual(bytes(PROXY_SIGNATURE, hex('2000 0000')));
});
