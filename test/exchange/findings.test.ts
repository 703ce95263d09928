import { describe, expect, test } from 'vitest';
import { RCODE } from '../support/messages.js';
import { isProbe } from '../support/upstream.js';
import { simulate, type Behaviour } from './simulation.js';

const ANSWER = { rcode: RCODE.NOERROR, delay: 20 };

describe.each(['relay', 'forwarder'] as const)('%s', (mode) => {
  test('an upstream behind a very slow link is not called down', async () => {
    const net = await simulate([() => ({ ...ANSWER, delay: 2000 })], { mode });
    const lookups = net.traffic(5, 3000);
    expect([net.raised, lookups.filter(({ rcode }) => rcode !== RCODE.NOERROR)]).toEqual([[], []]);
  });

  test('losses between answers of the same kind are not taken for a quirk, even if probes are lost too', async () => {
    const unlucky: Behaviour = (asked, _now, stream) => {
      const isLost = isProbe(asked) ? asked[11] > 0 : asked.includes('lost');
      return isLost && !stream ? undefined : ANSWER;
    };
    const net = await simulate([unlucky, () => ANSWER], { mode, selection: 'ordered' }, 'dns');
    net.traffic(18, 6000, (i) => net.ask(i % 6 === 5 ? `lost${i}` : `found${i}`));
    expect(net.raised).toEqual([]);
  });

  test('losses between large replies are not taken for a black hole, even if probes are lost too', async () => {
    const unlucky: Behaviour = (asked, _now, stream) => {
      const isLost = asked.includes('lost') && !stream && asked.readUInt16BE(asked.indexOf('\0\0\x29', 20) + 3) > 512;
      return isLost ? undefined : { ...ANSWER, size: isProbe(asked) ? 0 : 900 };
    };
    const net = await simulate([unlucky, () => ({ ...ANSWER, size: 900 })], { mode, selection: 'ordered' }, 'dns');
    net.traffic(18, 6000, (i) => net.ask(i % 6 === 5 ? `lost${i}` : `found${i}`));
    expect(net.raised).toEqual([]);
  });
});

test('a firewall that drops datagrams with an OPT is found, though TCP answers such queries all the while', async () => {
  const walled: Behaviour = (asked, _now, stream) => (asked[11] > 0 && !stream ? undefined : ANSWER);
  const net = await simulate([walled], { mode: 'forwarder' }, 'dns');
  net.traffic(50, 100);
  net.traffic(3, 1000, () => net.ask(undefined, { edns: { dnssecOk: true } }));
  expect([net.raised, net.findings()]).toEqual([['no_edns'], ['no_edns@0']]);
  expect(net.traffic(5, 100).map(({ took }) => took)).toEqual([20, 20, 20, 20, 20]);
});
