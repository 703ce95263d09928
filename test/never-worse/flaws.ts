/**
 * What real servers, routers and firewalls get wrong. Most are named in RFC 4074, RFC 5625 and RFC 8906, or in the issue
 * trackers of CoreDNS, Go, c-ares, systemd-resolved and dnsproxy. Add each new one that a user reports.
 */
import { FLAG, OPTION, QNAME, RCODE, TYPE, address, bytes, name, opt, option, record } from '../support/messages.js';
import { NO_RECORDS, draftFor, write, type Asked, type Draft, type Flaw } from './server.js';

const { FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED, BADVERS, BADCOOKIE } = RCODE;
const [ANCOUNT, NSCOUNT, ARCOUNT] = [6, 8, 10];

type Condition = (asked: Asked) => boolean;
const hasEdns: Condition = ({ edns }) => edns !== undefined;
const hasOptions: Condition = (asked) => asked.hasOptions;
const hasAd: Condition = ({ flags }) => (flags & FLAG.AD) !== 0;
const isAaaa: Condition = (asked) => asked.isAaaa;
const overUdp: Condition = ({ transport }) => transport === 'udp';

const drops = (when: Condition): Flaw => ({ intercept: (asked) => when(asked) && [] });
const rejects = (when: Condition, rcode: number, changes: Partial<Draft> = {}): Flaw => ({
  intercept: (asked) => when(asked) && [write({ ...draftFor(asked), ...NO_RECORDS, rcode, ...changes }, asked)],
});
const NO_OPT = { edns: undefined };

function withWord(reply: Buffer, at: number, change: (word: number) => number): Buffer {
  const changed = bytes(reply);
  changed.writeUInt16BE(change(reply.readUInt16BE(at)), at);
  return changed;
}
const alters = (at: number, change: (word: number, asked: Asked) => number): Flaw => ({
  rewrite: (reply, asked) => [withWord(reply, at, (word) => change(word, asked))],
});
const altersFlags = (change: (flags: number, asked: Asked) => number): Flaw => alters(2, change);
const losesAbove = (size: number): Flaw => ({
  rewrite: (reply, asked) => (overUdp(asked) && reply.length > size ? [] : [reply]),
});

const SERVER_COOKIE = Buffer.alloc(16, 's');
const withCookie = (client: Buffer, server = SERVER_COOKIE): Partial<Draft> => ({
  edns: { options: [option(OPTION.COOKIE, bytes(client.subarray(0, 8), server))] },
});
const sendsCookies = (when: Condition): Flaw => ({
  edit: (_, asked) => when(asked) && asked.cookie && withCookie(asked.cookie),
});
const demandsCookie = (expected: (asked: Asked) => Buffer<ArrayBuffer>): Flaw => ({
  edit(_, asked) {
    const isBad = overUdp(asked) && !asked.cookie?.subarray(8).equals(expected(asked));
    const refusal = isBad && { ...NO_RECORDS, rcode: BADCOOKIE };
    return asked.cookie && { ...withCookie(asked.cookie, expected(asked)), ...refusal };
  },
});

function wholeRecords(draft: Draft, asked: Asked): Buffer {
  const answers = [...draft.answers];
  for (let excess = write(draft, asked).length - draft.limit; excess > 0;) excess -= answers.pop()?.length ?? excess;
  return write({ ...draft, answers }, asked);
}
const cutOff = (draft: Draft, asked: Asked): Buffer => write(draft, asked).subarray(0, draft.limit);
const withTc = (draft: Draft): Draft => ({ ...draft, flags: draft.flags | FLAG.TC });

const SERVERS = Array.from({ length: 8 }, (_, i) => `ns-${i}.provider-${i}.example`);
const NAME_SERVERS = SERVERS.map((server) => record('example', TYPE.NS, name(server)));
const GLUE = SERVERS.map((owner) => address('192.0.2.53', { owner }));
const inDenials = (authorities: Buffer[]): Flaw => ({
  edit: (draft) => draft.authorities.length > 0 && { authorities },
});

const EDNS: Record<string, Flaw> = {
  'answers FORMERR to EDNS': rejects(hasEdns, FORMERR, NO_OPT),
  'answers NOTIMP to EDNS': rejects(hasEdns, NOTIMP, NO_OPT),
  'answers SERVFAIL to EDNS': rejects(hasEdns, SERVFAIL, NO_OPT),
  'answers REFUSED to EDNS': rejects(hasEdns, REFUSED, NO_OPT),
  'answers a bare header to EDNS': rejects(hasEdns, FORMERR, { ...NO_OPT, questions: [] }),
  'mirrors a query with EDNS as FORMERR': {
    intercept: (asked) => hasEdns(asked) && [withWord(asked.bytes, 2, (flags) => flags | FLAG.QR | FORMERR)],
  },
  'drops queries with EDNS': drops(hasEdns),
  'drops queries that advertise over 512 bytes': drops(({ edns }) => (edns?.size ?? 0) > 512),
  'ignores EDNS': { edit: (_, asked) => ({ ...NO_OPT, ...(overUdp(asked) && { limit: 512 }) }) },
  'sends an OPT unasked': { edit: ({ edns }) => ({ edns: edns ?? {} }) },
  'sends two OPTs': { edit: ({ edns, additionals }) => edns && { additionals: [...additionals, opt()] } },
  'advertises a size of 0': { edit: ({ edns }) => edns && { edns: { ...edns, size: 0 } } },
  'appends its answers to the query, behind the OPT': {
    edit({ edns, answers, additionals }) {
      if (!edns || answers.length === 0) return false;
      return { ...NO_OPT, answers: [opt(), ...answers.slice(0, -1)], additionals: [answers.at(-1)!, ...additionals] };
    },
    style: { compressed: false },
  },
  'counts an OPT that it left out': {
    edit: () => NO_OPT,
    ...alters(ARCOUNT, (n, asked) => n + Number(hasEdns(asked))),
  },
  'does not count its OPT': alters(ARCOUNT, (count, asked) => Math.max(0, count - Number(hasEdns(asked)))),
};

const OPTIONS: Record<string, Flaw> = {
  'drops queries with options': drops(hasOptions),
  'drops datagrams with options': drops((asked) => hasOptions(asked) && overUdp(asked)),
  'answers FORMERR to options': rejects(hasOptions, FORMERR),
  'answers FORMERR without an OPT to options': rejects(hasOptions, FORMERR, NO_OPT),
  'answers BADVERS to options': rejects(hasOptions, BADVERS),
  'answers SERVFAIL to options': rejects(hasOptions, SERVFAIL),
  'answers REFUSED to options': rejects(hasOptions, REFUSED),
  'echoes options': {
    edit: (_, { edns }) => edns && { edns: { options: edns.options.map(({ code, data }) => option(code, data)) } },
  },
  "replays an earlier client's cookie": { edit: ({ edns }) => edns && withCookie(Buffer.alloc(8, 'c')) },
  'demands its cookie': demandsCookie(() => SERVER_COOKIE),
  "is replicas that reject each other's cookies": demandsCookie(({ earlier }) => Buffer.alloc(16, earlier)),
  'is replicas of which only some send cookies': sendsCookies(({ earlier }) => earlier % 2 === 0),
  'stops sending cookies': sendsCookies(({ earlier }) => earlier < 2),
};

const HEADER: Record<string, Flaw> = {
  'drops queries with AD': drops(hasAd),
  'answers FORMERR to AD': rejects(hasAd, FORMERR),
  'echoes AD': altersFlags((flags, asked) => flags | (asked.flags & FLAG.AD)),
  'is an authority, with AA and no RA': altersFlags((flags) => (flags & ~FLAG.RA) | FLAG.AA),
  'sets neither AA nor RA': altersFlags((flags) => flags & ~FLAG.RA),
  'clears RD and sets the reserved bit': altersFlags((flags) => (flags & ~FLAG.RD) | FLAG.Z),
  'counts an answer too many': alters(ANCOUNT, (count) => count + Number(count > 0)),
  'counts an authority record too many': alters(NSCOUNT, (count) => count + 1),
  'counts an additional record too many': alters(ARCOUNT, (count) => count + 1),
  'puts the question in lower case': {
    edit: ({ questions }) => ({ questions: questions.map((each) => bytes(each.toString('latin1').toLowerCase())) }),
  },
};

const SIZE: Record<string, Flaw> = {
  'never truncates': { overflow: write },
  'truncates after a whole record': { overflow: (draft, asked) => wholeRecords(withTc(draft), asked) },
  'truncates in the middle of a record': { overflow: (draft, asked) => cutOff(withTc(draft), asked) },
  'truncates to a bare header': {
    overflow: (draft, asked) => write({ ...withTc(draft), ...NO_RECORDS, ...NO_OPT, questions: [] }, asked),
  },
  'leaves out answers without TC': { overflow: wholeRecords },
  'cuts datagrams at 512 bytes without TC': {
    rewrite: (reply, asked) => [overUdp(asked) ? reply.subarray(0, 512) : reply],
  },
  'truncates every datagram': { edit: (draft, asked) => overUdp(asked) && { ...withTc(draft), ...NO_RECORDS } },
  'holds TCP to the advertised size': { edit: (_, { edns }) => edns && { limit: Math.max(512, edns.size) } },
  'leaves TC set over TCP': altersFlags((flags, asked) => (overUdp(asked) ? flags : flags | FLAG.TC)),
  'never compresses': { style: { compressed: false } },
  'compresses only when it must': {
    style: { compressed: false },
    edit: (draft, asked) => write(draft, asked).length > draft.limit && { answers: draftFor(asked).answers },
  },
  'is behind a firewall that drops datagrams over 512 bytes': losesAbove(512),
  'is behind a tunnel that drops fragments': losesAbove(1200),
};

const RECORDS: Record<string, Flaw> = {
  'adds name servers and glue': {
    edit: ({ authorities }) => authorities.length === 0 && { authorities: NAME_SERVERS, additionals: GLUE },
  },
  'adds an address of the wrong size': { edit: () => ({ additionals: [record(QNAME, TYPE.AAAA, [192, 0, 2, 1])] }) },
  'adds a name with a wild pointer': { edit: () => ({ additionals: [record(QNAME, TYPE.NS, [0xff, 0xff])] }) },
  'pads its replies with zeros': { rewrite: (reply) => [bytes(reply, Buffer.alloc(Math.max(0, 512 - reply.length)))] },
  'denies without an SOA': inDenials([]),
  'denies with name servers and no SOA': inDenials(NAME_SERVERS.slice(0, 2)),
  'denies with an SOA that is cut short': inDenials([record('example', TYPE.SOA, name('ns.example'))]),
  'gives TTLs of 0': { style: { ttlOf: () => 0 } },
  'gives TTLs with the top bit set': { style: { ttlOf: () => 0xffffffff } },
  'gives each record another TTL': { style: { ttlOf: (index) => 60 + index } },
  'drops queries for AAAA': drops(isAaaa),
  'answers NOTIMP to AAAA': rejects(isAaaa, NOTIMP, NO_OPT),
  'answers SERVFAIL to AAAA': rejects(isAaaa, SERVFAIL),
  'answers NXDOMAIN to AAAA': rejects(isAaaa, NXDOMAIN),
};

const TRANSPORT: Record<string, Flaw> = {
  'refuses connections': { tcp: 'refused' },
  'never answers over TCP': { tcp: 'silent' },
  'closes each connection at once': { tcp: 'closed' },
  'closes a connection after one reply': { tcp: 'one query' },
  'never answers over UDP': losesAbove(0),
  'sends each datagram twice': { rewrite: (reply, asked) => (overUdp(asked) ? [reply, reply] : [reply]) },
  'loses the first datagram for each name': drops((asked) => overUdp(asked) && asked.repeats === 0),
  'fails the first query for each name': rejects(({ repeats }) => repeats === 0, SERVFAIL),
  'is 600 ms away': { delay: () => 600 },
  'takes 4.2 s to resolve its first name': { delay: ({ rank, waited }) => (rank === 0 ? 4200 - waited : 0) },
};

export const FLAWS = { ...EDNS, ...OPTIONS, ...HEADER, ...SIZE, ...RECORDS, ...TRANSPORT };

/** These slow the fallbacks for another flaw: each takes a second, or all are repeated when a stub retries over TCP. */
export const SLOWING = ['is 600 ms away', 'gives TTLs of 0'];

/** The proxy gives up after 4 s, so the lookup needs a stub that tries again, and has no time left for a fallback. */
export const SLOWER_THAN_TIMEOUT = 'takes 4.2 s to resolve its first name';

export const SILENT_NEIGHBOUR = 'is silent';

/** A second upstream that is of no use. A stub passes over it, and so resolves what it would without. */
export const NEIGHBOURS: Record<string, Flaw> = {
  [SILENT_NEIGHBOUR]: { ...drops(() => true), tcp: 'silent' },
  'refuses everything': rejects(() => true, REFUSED),
  'fails everything': rejects(() => true, SERVFAIL),
};
