import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { lossy, modern, preEdns } from '../../src/demo/behaviours.js';
import { walk } from '../../src/wire/walk.js';
import { authority, filesOf } from '../support/certificate.js';
import { FLAG, OPTION, RCODE, bytes, filler, option, reply, withId } from '../support/messages.js';
import { ALL_LISTENERS, launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { against, examine, losingAbove, serve, silence, unless } from './fixture.js';

describe('a sound server', () => {
  test('has no fault, and gets the relay', async () => {
    const report = await against(modern, 3000);
    expect(report).toMatchObject({ edns: true, blackHole: false, recommendedUdpSize: 1232, largestUdpReply: 3000 });
    expect(report.faults).toEqual({});
    expect([report.row('truncation').result, report.row('udp_size').result]).toEqual(['ok', 'ok']);
    expect(report.settings).toEqual({ mode: 'relay', upstreams: [report.address] });
  });

  test.for([
    [100, /not determined: the answer has only 100 bytes/],
    [5000, /not determined: the answer has 5000 bytes, too many/],
  ] as const)('leaves the path undetermined with an answer of %i bytes', async ([size, why]) => {
    const report = await against(lossy, size);
    expect(report.row('udp_size').detail).toMatch(why);
    expect(report.faults).toEqual({});
    expect(report.words).toContain('not determined');
  });

  test('is not blamed for ordinary loss', async () => {
    const tries = new Map();
    const dropsFirstTwo = ({ id }, transport) =>
      transport === 'udp' && tries.set(id, (tries.get(id) ?? 0) + 1).get(id) < 3;
    expect((await against(unless(dropsFirstTwo, silence), 2000)).faults).toEqual({});
  });

  test.for(['udp', 'tcp'])('is heard over %s though it replies only after the first wait', async (scheme) => {
    const patience = 2000;
    const slow = async (query, transport) => {
      await delay(1.1 * patience);
      const cookie = query.optionData(OPTION.COOKIE);
      if (!cookie) return modern(query, transport);
      const options = [option(OPTION.COOKIE, bytes(cookie.subarray(0, 8), Buffer.alloc(8)))];
      return reply(query.bytes, { edns: { options } });
    };
    const { url } = await serve(slow);
    const report = await examine({ url: `${scheme}://${url.replace(/^\w+:\/\//, '')}` }, 100, patience);
    expect(report.faults).toEqual({});
    expect(report.transport).toBe(scheme);
  });

  test('is not blamed for replies with another ID or question', async () => {
    const { entry } = await startUpstream((query, { transport }) => {
      const sound = modern(walk(query), transport as never);
      const strays = [bytes([1]), withId(reply(query, { rcode: RCODE.REFUSED }), query.readUInt16BE() ^ 1), query];
      return transport === 'udp' ? [...strays, sound] : sound;
    });
    expect((await examine(entry)).faults).toEqual({});
  });

  test.for(['tcp', 'tls', 'https', 'http1'] as const)('passes over %s, where sizes do not matter', async (kind) => {
    const upstream = await serve(modern, { kind });
    const report = await examine(upstream.entry);
    expect(report.faults).toEqual({});
    expect(report).toMatchObject({ edns: true, largestUdpReply: null });
    expect(new Set(upstream.seen.map(({ transport }) => transport))).toEqual(new Set([report.transport]));
  });

  test.for(['udp', 'tls', 'https'] as const)('passes behind the forwarder over %s, with cookies', async (transport) => {
    const proxy = await launch(await serve(modern), { mode: 'forwarder', listen: ALL_LISTENERS });
    const url = `${transport}://127.0.0.1:${proxy.at(transport).port}`;
    const report = await examine(transport === 'udp' ? { url } : { url, ca: filesOf().ca }, 2000);
    expect(report.faults).toEqual({});
    expect(report.row('cookies').result).toBe('ok');
    if (transport === 'udp') expect(report.row('udp_size').detail).toContain('truncates this answer at any size');
  });
});

describe('a path that loses datagrams', () => {
  test.for([
    [lossy, 2000, [1232, 512]],
    [losingAbove(900), 1000, [512]],
  ] as const)('is a black hole, with a ladder below what was lost (%#)', async ([behaviour, size, ladder]) => {
    const report = await against(behaviour, size);
    expect(report).toMatchObject({ edns: true, blackHole: true, lostUdpReply: size, recommendedUdpSize: ladder[0] });
    expect(Object.keys(report.faults)).toEqual(['udp_size']);
    expect(report.settings).toMatchObject({ mode: 'forwarder', edns: { ladder } });
  });

  test.for([
    [512, 512],
    [1100, 1024],
    [1300, 1232],
  ])('above %i bytes gets %i from a server that fills each size', async ([limit, recommendedUdpSize]) => {
    const isCut = (query, transport) => transport === 'udp' && query.hasOpt && query.udpSize < 1800;
    const fills = unless(isCut, (query) => {
      const cut = (size) => reply(query.bytes, { flags: FLAG.TC, answers: [filler(size)], edns: {} });
      return cut(100 + query.udpSize - cut(100).length);
    });
    const isSweep = (query) => query.hasOpt && query.ednsVersion === 0;
    const behindFirewall = (query, transport) => {
      const sent = (isSweep(query) ? fills : modern)(query, transport);
      return transport === 'udp' && sent.length > limit ? undefined : sent;
    };
    expect(await against(behindFirewall, 1800)).toMatchObject({ blackHole: true, recommendedUdpSize });
  });

  test('is no black hole if the answer is small and the advertised size is what gets dropped', async () => {
    const report = await against(unless((query, transport) => transport === 'udp' && query.udpSize > 1100, silence));
    expect(report).toMatchObject({ blackHole: false, recommendedUdpSize: 1024 });
    expect(report.faults).toEqual({ udp_size: 'no reply to queries that advertise 1232 bytes' });
  });

  test('is no black hole if the server has stopped answering', async () => {
    let stopped = false;
    const stops = (query, transport) => transport === 'udp' && (stopped ||= query.udpSize >= 2048);
    const report = await against(unless(stops, silence), 2000);
    expect(report.blackHole).toBe(false);
    expect(report.row('udp_size').detail).toContain('stopped answering');
  });

  test('is tested over TCP if it loses all of them', async () => {
    const report = await against(losingAbove(0));
    expect(report.faults).toEqual({ udp: 'no reply' });
    expect(report.settings.upstreams).toEqual([`tcp://${report.address}`]);
  });
});

describe('a server without EDNS', () => {
  const hasOpt = (query) => query.hasOpt;
  test.for([
    ['FORMERR', preEdns],
    ['FORMERR', unless(hasOpt, (query) => reply(query.bytes, { rcode: RCODE.FORMERR, edns: {} }))],
    ['NOERROR', unless(hasOpt, (query) => reply(query.bytes))],
  ] as const)('has one fault when it answers an OPT with %s (%#)', async ([rcode, behaviour]) => {
    const report = await against(behaviour);
    expect(report.edns).toBe(false);
    expect(report.faults).toEqual({ edns: `not supported: ${rcode}` });
    expect(report.settings.mode).toBe('forwarder');
  });

  test('is told apart from a firewall that drops EDNS', async () => {
    const report = await against(unless(hasOpt, silence));
    expect(report.faults.edns).toBe('no reply');
    expect(report.words).toContain('firewall that inspects DNS');
  });
});

describe('names the fault of a server that', () => {
  const has = (code) => (query) => query.ednsVersion === 0 && query.optionCodes().join() === String(code);
  const replying = (fields) => (query) => reply(query.bytes, fields);
  const cookieIn = ({ bytes: all, optionsStart }) => all.subarray(optionsStart + 4);
  const withCookie = (make, rcode = 0) =>
    unless(has(OPTION.COOKIE), (query) =>
      reply(query.bytes, {
        rcode: rcode & 15,
        edns: { rcode, options: [option(OPTION.COOKIE, make(cookieIn(query)))] },
      }),
    );

  test.for([
    [
      'refuses us',
      unless(
        (q) => q.opcode === 0 && q.ednsVersion === 0,
        (q) => reply(q.bytes, { rcode: RCODE.REFUSED, edns: q.hasOpt ? {} : undefined }),
      ),
      { plain: 'REFUSED' },
    ],
    [
      'rejects unknown types',
      unless((q) => q.qtype === 1000, replying({ rcode: RCODE.NOTIMP })),
      { unknown_type: 'NOTIMP instead of NOERROR' },
    ],
    [
      'copies the reserved bit',
      unless((q) => q.flags & FLAG.Z, replying({ flags: FLAG.Z })),
      { reserved_bit: 'the bit is copied to the reply' },
    ],
    ['drops unknown opcodes', unless((q) => q.opcode === 15, silence), { unknown_opcode: 'no reply' }],
    [
      'hangs up on TCP',
      unless(
        (_, transport) => transport === 'tcp',
        () => 'close',
      ),
      { tcp: 'the connection closed without a reply' },
    ],
    [
      'echoes an unknown option',
      unless(has(100), replying({ edns: { options: [option(100)] } })),
      { unknown_option: 'the option is copied to the reply' },
    ],
    [
      'cuts a reply short',
      unless(
        (q) => q.flags & FLAG.CD,
        (q) => modern(q, 'udp').subarray(0, 50),
      ),
      { cd: 'the reply is malformed at byte 50' },
    ],
    [
      'sends another client cookie',
      withCookie(() => Buffer.alloc(16)),
      { cookies: 'the reply has another client cookie' },
    ],
    [
      'only echoes the cookie',
      withCookie((cookie) => cookie),
      { cookies: 'the reply has no server cookie of 8 to 32 bytes' },
    ],
    [
      'rejects its own cookie',
      withCookie((cookie) => bytes(cookie.subarray(0, 8), Buffer.alloc(8)), 23),
      { cookies: 'the server rejects its own cookie' },
    ],
  ] as const)('%s', async ([, behaviour, faults]) => {
    expect((await against(behaviour)).faults).toEqual(faults);
  });

  test('ignores the EDNS version', async () => {
    const { faults, words } = await against(unless((query) => query.ednsVersion > 0, replying({ edns: {} })));
    expect(Object.keys(faults)).toEqual(['version', 'version_flag', 'version_option', 'version_do']);
    expect(faults.version).toBe('NOERROR instead of BADVERS');
    expect(words).toMatch(/^No fault that affects clients\. 4 tests show harmless deviations/);
  });

  test('ignores the advertised size, or truncates without an OPT', async () => {
    const oversize = await against((query) => modern(query, 'tcp'), 2000);
    expect(oversize.faults).toEqual({ truncation: '2000 bytes came for an advertised 512' });
    const cuts = (query, transport) => transport === 'udp' && query.udpSize === 1024;
    const bare = await against(unless(cuts, replying({ flags: FLAG.TC })), 2000);
    expect(bare.faults).toEqual({ truncation: 'a truncated reply has no OPT' });
  });
});

describe('a server that cannot be reached', () => {
  test('has a row for each transport, and gets no configuration', async () => {
    const upstream = await serve(silence);
    expect(await examine(upstream.entry)).toMatchObject({
      transport: null,
      configuration: null,
      faults: { udp: 'no reply', tcp: 'no reply' },
    });
    upstream.close();
    const { faults } = await examine(upstream.entry);
    expect(faults).toEqual({ udp: 'the port is closed', tcp: expect.stringContaining('ECONNREFUSED') });
  });

  test('gets the flag that its certificate calls for', async () => {
    const { entry } = await serve(modern, { kind: 'tls', certificate: authority().issue(['dns.example']) });
    expect((await examine({ url: entry.url })).words).toContain('--ca');
    expect((await examine(entry)).words).toContain('--server-name');
    const report = await examine({ ...entry, serverName: 'dns.example' });
    expect(report.faults).toEqual({});
    expect(report.settings.upstreams).toEqual([{ ...entry, serverName: 'dns.example' }]);
  });

  test.for([
    [404, 'application/dns-message', 10, 'HTTP status 404'],
    [200, 'text/html', 10, 'content type "text/html"'],
    [200, 'application/dns-message', 70_000, 'a response body of over 65535 bytes'],
    [200, 'application/dns-message', 5, 'a response body that is no reply to the query'],
  ] as const)('is named for HTTP %i, %s, %i bytes', async ([status, type, size, detail]) => {
    const respond = (_, { http }) =>
      void http.response.writeHead(status, { 'content-type': type }).end(Buffer.alloc(size));
    expect((await examine((await startUpstream(respond, { kind: 'https' })).entry)).faults).toEqual({ https: detail });
  });

  test.for(['tls', 'https', 'http1'] as const)('is given up on when it stays silent over %s', async (kind) => {
    expect(Object.values((await examine((await serve(silence, { kind })).entry, 100, 1000)).faults)).toEqual([
      'no reply',
    ]);
  });
});

describe('tells a harmless deviation from a fault', () => {
  const isUnknownOption = (query) => query.ednsVersion === 0 && query.optionCodes().includes(100);
  test.for([
    ['an echoed option', isUnknownOption, (query) => reply(query.bytes, { edns: { options: [option(100)] } }), 1],
    ['FORMERR to an option', isUnknownOption, (query) => reply(query.bytes, { rcode: RCODE.FORMERR, edns: {} }), 0],
    [
      'REFUSED to an opcode',
      (query) => query.opcode === 15,
      (query) => reply(query.bytes, { rcode: RCODE.REFUSED }),
      1,
    ],
    ['NOTIMP to a type', (query) => query.qtype === 1000, (query) => reply(query.bytes, { rcode: RCODE.NOTIMP }), 0],
  ] as const)('%s', async ([, applies, instead, harmless]) => {
    const report = await against(unless(applies, instead));
    expect(report.harmless).toBe(harmless);
    expect(report.words.includes('No fault that affects clients')).toBe(harmless > 0);
    expect(report.text).toMatch(harmless ? /^ {2}~ /m : /^ {2}✗ /m);
  });
});

test.for([
  ['DO', (query) => query.dnssecOk && query.ednsVersion === 0, /^Queries with the DO bit fail/],
  ['queries without EDNS', (query) => !query.hasOpt, /^Queries without EDNS fail/],
] as const)('blames nothing else in a server that is deaf to %s', async ([, applies, verdict]) => {
  expect((await against(unless(applies, silence), 2000)).verdict).toEqual([expect.stringMatching(verdict)]);
});

test.for([
  ['REFUSED', /access list/],
  ['SERVFAIL', /DNSSEC/],
] as const)('does not blame EDNS for %s to every form of a query', async ([rcode, hint]) => {
  const report = await against((q) => reply(q.bytes, { rcode: RCODE[rcode], edns: q.hasOpt ? {} : undefined }));
  expect(report).toMatchObject({ edns: true, configuration: null, verdict: [expect.stringMatching(hint)] });
  expect(report.words).toContain(`${rcode} for this name, with and without EDNS`);
  expect(report.row('do').result).toBe('undetermined');
});

test('prints no configuration for a server that refuses every query', async () => {
  const report = await against((query) => reply(query.bytes, { rcode: RCODE.REFUSED }));
  expect(report).toMatchObject({ configuration: null, verdict: [expect.stringContaining('(REFUSED)')] });
});

test("a server's words reach the terminal without control codes", async () => {
  const respond = (query, { http }) =>
    walk(query).hasOpt
      ? modern(walk(query), 'tcp')
      : void http.response.writeHead(200, { 'content-type': 'a\x9b2jb' }).end();
  const { text, words, checks } = await examine((await startUpstream(respond, { kind: 'http1' })).entry);
  expect(words).toContain('a?2jb');
  expect(text + JSON.stringify(checks)).not.toContain('\x9b');
});
