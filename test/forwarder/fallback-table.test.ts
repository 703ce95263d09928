import { expect, test } from 'vitest';
import { afterReply, afterSilence, plainest } from '../../src/forwarder/fallback.js';
import { RCODE } from '../support/messages.js';

const { FORMERR, SERVFAIL, NOTIMP, REFUSED, BADVERS, BADCOOKIE } = RCODE;
const USUAL = { stream: false, edns: true, dnssecOk: false, size: 1232, options: true, subnet: false, ad: true };
const BARE = { options: false };
const PLAIN = { options: false, edns: false };
const DO = { dnssecOk: true, ad: false };

const form = (changes = {}) => ({ ...USUAL, freshCookie: false, lastResort: false, ...changes });
const labels = (steps) => steps.map(({ to = 'again', reason }) => `${to}/${reason}`);
const failure = (rcode, opt = 'well_formed') => ({ outcome: 'failure', rcode, opt });

test.each([
  ['TC', {}, { outcome: 'truncated' }, ['tcp/truncated', 'larger_size/truncated']],
  ['TC at 4096', { size: 4096 }, { outcome: 'truncated' }, ['tcp/truncated']],
  ['FORMERR without an OPT', {}, failure(FORMERR, 'none'), ['no_edns/formerr']],
  ['NOTIMP without an OPT', {}, failure(NOTIMP, 'none'), ['no_edns/notimp']],
  ['SERVFAIL without an OPT', {}, failure(SERVFAIL, 'none'), ['no_edns/servfail']],
  ['REFUSED without an OPT', {}, failure(REFUSED, 'none'), ['no_edns/refused']],
  ['FORMERR to plain DNS', PLAIN, failure(FORMERR, 'none'), []],
  ['FORMERR without an OPT, to DO', DO, failure(FORMERR, 'none'), []],
  ['broken EDNS', { stream: true }, { outcome: 'unreadable', opt: 'broken' }, ['no_edns/broken_edns']],
  ['FORMERR with an OPT', {}, failure(FORMERR), ['no_options/formerr']],
  ['BADVERS', {}, failure(BADVERS), ['no_options/badvers']],
  ['NOTIMP to a bare OPT', { ...BARE, ad: false }, failure(NOTIMP), ['no_edns/notimp']],
  ['NOTIMP to a bare OPT with AD, which leaves the plainest form', BARE, failure(NOTIMP), []],
  ['FORMERR to a bare OPT with DO', { ...BARE, ...DO }, failure(FORMERR), []],
  ['SERVFAIL with an OPT', {}, failure(SERVFAIL), []],
  ['REFUSED to a subnet', { subnet: true }, failure(REFUSED), ['no_options/refused']],
  ['BADCOOKIE', {}, failure(BADCOOKIE), ['again/badcookie']],
  ['a second BADCOOKIE', { freshCookie: true }, failure(BADCOOKIE), ['tcp/badcookie', 'no_options/badcookie']],
  ['a wrong cookie', {}, { outcome: 'bad_cookie' }, ['tcp/no_cookie', 'no_options/no_cookie']],
])('the steps after %s', (_what, sent, reply, steps) => {
  expect(labels(afterReply({ plan: form(sent), ...reply }, true))).toEqual(steps);
});

test('silence leads down the ladder and then to TCP', () => {
  const steps = afterSilence(form({ size: 4096 }), [4096, 1400, 512]);
  expect(steps.map(({ plan }) => (plan.stream ? 'tcp' : plan.size))).toEqual([1400, 512, 'tcp']);
  expect(labels(afterSilence(form(PLAIN), [1232, 512]))).toEqual(['tcp/timeout']);
});

test('the plainest form keeps its OPT only for DO', () => {
  const plain = { options: false, subnet: false, ad: false };
  expect(plainest(form({ subnet: true }), 'timeout').plan).toMatchObject({ ...plain, edns: false });
  expect(plainest(form(DO), 'timeout').plan).toMatchObject({ ...plain, edns: true, dnssecOk: true });
});
