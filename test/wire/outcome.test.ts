import { expect, test } from 'vitest';
import { judgeReply } from '../../src/wire/outcome.js';
import { walk } from '../../src/wire/walk.js';
import { FLAG, OPTION, RCODE, TYPE, address, message, name, option, pointer } from '../support/messages.js';
import { query, questionOf, record, soa, u16 } from '../support/messages.js';

const { AA, RA, RD, TC } = FLAG;
const { SERVFAIL, REFUSED, NOTIMP, FORMERR } = RCODE;
const referral = (zone) => ({ authorities: [record(zone, TYPE.NS, name('ns.example'))] });
const explained = (infoCode) => ({
  additionals: [record('.', TYPE.OPT, option(OPTION.EDE, u16(infoCode)), { ttl: 0, klass: 1232 })],
});

test.each([
  ['data', {}, { answers: [address()] }, 'answer'],
  ['NXDOMAIN', {}, { rcode: RCODE.NXDOMAIN }, 'answer'],
  ['a denial with an SOA', {}, { authorities: [soa()] }, 'answer'],
  ['the bare denial of a resolver', {}, { flags: RA }, 'answer'],
  ['the bare denial of an authority', {}, { flags: AA }, 'answer'],
  ['an empty reply with TC', {}, { flags: TC }, 'answer'],
  ['a referral downward', {}, referral('EXAMPLE'), 'answer'],
  ['a compressed referral downward', {}, referral(pointer(16)), 'answer'],
  ['an empty reply with neither AA nor RA', {}, {}, 'failure'],
  ['a referral to the root', {}, referral('.'), 'failure'],
  ['a referral sideways', {}, referral('elsewhere'), 'failure'],
  ['a referral past the name', {}, referral('a.www.example'), 'failure'],
  ['SERVFAIL', {}, { rcode: SERVFAIL }, 'failure'],
  ['REFUSED', {}, { rcode: REFUSED, flags: RA }, 'failure'],
  ['NOTIMP', {}, { rcode: NOTIMP }, 'failure'],
  ['FORMERR', {}, { rcode: FORMERR }, 'failure'],
  ['SERVFAIL for want of an authority', {}, { rcode: SERVFAIL, ...explained(22) }, 'failure'],
  ['SERVFAIL for bogus data', {}, { rcode: SERVFAIL, ...explained(6) }, 'verdict'],
  ['REFUSED for a filtered name', {}, { rcode: REFUSED, ...explained(17) }, 'verdict'],
  ['YXDOMAIN', {}, { rcode: 6 }, 'verdict'],
  ['a refused UPDATE', { opcode: 5 }, { rcode: REFUSED }, 'verdict'],
  ["a resolver's REFUSED without RD", { flags: 0 }, { rcode: REFUSED, flags: RA }, 'verdict'],
  ["a resolver's root referral without RD", { flags: 0 }, { ...referral('.'), flags: RA }, 'verdict'],
  ["a lame authority's REFUSED without RD", { flags: 0 }, { rcode: REFUSED }, 'failure'],
])('judges %s', (_, asked, fields, outcome) => {
  const sent = query('www.example', { flags: RD, ...asked });
  expect(judgeReply(walk(sent), walk(message({ questions: [questionOf(sent)], ...fields })))).toBe(outcome);
});
