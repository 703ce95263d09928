import { describe, expect, test, vi } from 'vitest';
import { RCODE } from '../support/messages.js';
import { simulate, type Behaviour } from './simulation.js';

const answering: Behaviour = () => ({ rcode: RCODE.NOERROR, delay: 10 });
const refusing: Behaviour = () => ({ rcode: RCODE.REFUSED, delay: 10 });
const silent: Behaviour = () => undefined;

describe.each(['relay', 'forwarder'] as const)('%s', (mode) => {
  test.each([
    ['as the query leaves', answering, (upstream) => [upstream, 'send']],
    ['on a reply', answering, (upstream) => [upstream.state, 'onAnswer']],
    ['under a timer', silent, (upstream) => [upstream.state, 'onMissed']],
    ['after a failure', refusing, (upstream) => [upstream.state, 'onFailed']],
  ])('an exception %s ends that query, and leaks nothing', async (_when, behaviour, targetIn) => {
    const servers = [behaviour];
    const net = await simulate(servers, { mode });
    const [upstream] = net.upstreams;
    vi.spyOn(...targetIn(upstream)).mockImplementationOnce(() => {
      throw new Error('a bug');
    });
    const hit = net.ask();
    net.pass(300);
    expect([RCODE.SERVFAIL, RCODE.REFUSED]).toContain(hit.rcode);
    expect(net.logs.filter(({ level }) => level === 'error')).toHaveLength(1);
    expect([net.inFlight(), net.context.lingering, upstream.outstanding]).toEqual([0, 0, 0]);

    servers[0] = answering;
    expect(net.traffic(1, 100)).toMatchObject([{ rcode: RCODE.NOERROR }]);
  });
});
