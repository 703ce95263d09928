/** The configuration is cut from what doctor prints, saved, and served. */
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { lossy, modern, oversize, preEdns } from '../../src/demo/behaviours.js';
import { CLIENTS } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { FLAG, OPTION, RCODE, TYPE, option, query, read, reply } from '../support/messages.js';
import { scratch } from '../support/scratch.js';
import { examine, losingAbove, serve, silence, unless } from './fixture.js';

const hasOptions = (asked) => asked.optionCodes().length > 0;
const formerr = (asked) => reply(asked.bytes, { rcode: RCODE.FORMERR, edns: {} });
const withoutTcp = (behaviour) => (asked, transport) => (transport === 'tcp' ? 'close' : behaviour(asked, transport));

/** Resolves a name with an answer of `size` bytes through the advised proxy, as dig would. */
async function follow(entry, size, edns: object | false = { options: [option(OPTION.COOKIE, Buffer.alloc(8))] }) {
  const { text } = await examine(entry, size);
  const pasted = text.slice(text.search(/^# /m));
  const file = join(scratch({ 'proxy.yaml': `${pasted}listen: 127.0.0.1:0\nadmin: 127.0.0.1:0\n` }), 'proxy.yaml');
  const proxy = startCommand(['serve', '--config', file]);
  const asked = query(`${size}.other.example`, { type: TYPE.TXT, flags: FLAG.RD | FLAG.AD, edns: edns || undefined });
  const ask = async (transport) => (await CLIENTS[transport](await proxy.at(transport))).ask(asked);

  const overUdp = await ask('udp');
  expect(overUdp.length).toBeLessThanOrEqual(edns ? 1232 : 512);
  const { rcode, answers } = read(read(overUdp).truncated ? await ask('tcp') : overUdp);
  return { rcode, answers: answers.length };
}

const ANSWERED = { rcode: RCODE.NOERROR, answers: 1 };

test.for([
  ['is sound', modern, 2000],
  ['is deaf to options', unless(hasOptions, silence), 100],
  ['rejects options', unless(hasOptions, formerr), 100],
  ['rejects EDNS', preEdns, 100],
  ['is deaf to EDNS over UDP', unless((asked, transport) => asked.hasOpt && transport === 'udp', silence), 100],
  ['is deaf to EDNS', unless((asked) => asked.hasOpt, silence), 100],
  ['is deaf to AD', unless((asked) => asked.flags & FLAG.AD, silence), 100],
  ['sends oversize replies', oversize, 3000],
  ['sends oversize replies and has no TCP', withoutTcp(oversize), 3000],
  ['has no TCP', withoutTcp(modern), 2000],
  ['has no UDP', losingAbove(0), 2000],
  ['is behind a fragment filter', lossy, 2000],
  ['is behind a narrow tunnel', losingAbove(900), 1000],
] as const)('cures a server that %s', async ([, behaviour, size]) => {
  expect(await follow((await serve(behaviour)).entry, size)).toEqual(ANSWERED);
});

test('cures a server that is deaf to queries without EDNS', async () => {
  const { entry } = await serve(unless((asked) => !asked.hasOpt, silence));
  expect(await follow(entry, 100, false)).toEqual(ANSWERED);
});

test('cures a server that rejects options over TLS, where the forwarder pads', async () => {
  const { entry } = await serve(unless(hasOptions, formerr), { kind: 'tls' });
  expect(await follow(entry, 100)).toEqual(ANSWERED);
});

test.for(['tls', 'https'] as const)('works over %s in another folder than that of --ca', async (kind) => {
  const entry = (await serve(modern, { kind })).entry as { url: string; ca: string };
  expect(await follow({ ...entry, ca: relative('', entry.ca) }, 100)).toEqual(ANSWERED);
});
