/**
 * The tests of RFC 8906 §8, fitted to resolvers as well as authoritative servers: queries have RD, ask the user's
 * question instead of a zone's SOA, and are expected to get the RCODE that the plain query got.
 */
import { randomBytes } from 'node:crypto';
import type { QueryForm } from '../client/query.js';
import { readU16 } from '../wire/bytes.js';
import { AD, ANCOUNT_AT, CD, OPCODE_BITS, RD, Rcode, Z, isAnswer } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { DO, EDNS_FLAGS_AT, NO_OPTION, OptionCode } from '../wire/opt.js';
import { Family } from '../wire/options/client-subnet.js';
import { CLIENT_COOKIE_SIZE } from '../wire/options/cookie.js';
import { skipName } from '../wire/name.js';
import { TYPE_AT, recordEnd } from '../wire/record.js';
import { absent, deviation, fault, ok, rcodeText, undetermined, type CheckResult } from './judgement.js';
import type { ProbeOutcome } from './server.js';

const RRSIG = 46;
const UNKNOWN_TYPE = 1000;
const UNKNOWN_FLAG = 0x0040;
const UNKNOWN_CODE = 100;
const UNKNOWN_OPTION = { code: UNKNOWN_CODE };
const KNOWN_OPTIONS = [
  { code: OptionCode.nsid },
  { code: OptionCode.cookie, data: randomBytes(CLIENT_COOKIE_SIZE) },
  // IPv4 with a prefix of 0 bits, which asks the server to use no subnet (RFC 7871 §7.1.2).
  { code: OptionCode.client_subnet, data: Uint8Array.of(0, Family.IPV4, 0, 0) },
  { code: OptionCode.expire },
];

/** What other replies say of the server. */
export interface Baseline {
  /** Of the plain query. */
  readonly rcode: number;
  readonly edns: boolean;
  readonly copiesDo: boolean;
}

/** Returns what is wrong with a reply, if anything is. */
type Expectation = (reply: Message, baseline: Baseline) => string | false;

const rcodeIs =
  (wanted: number): Expectation =>
  ({ rcode }) =>
    rcode !== wanted && `${rcodeText(rcode)} instead of ${rcodeText(wanted)}`;

const answers: Expectation = ({ rcode }) => !isAnswer(rcode) && rcodeText(rcode);
const asUsual: Expectation = (reply, baseline) => !isAnswer(reply.rcode) && rcodeIs(baseline.rcode)(reply, baseline);
/** A server may insist on its cookie (RFC 7873 §5.2.3). */
const asUsualOrBadCookie: Expectation = (reply, baseline) =>
  reply.rcode !== Rcode.BADCOOKIE && asUsual(reply, baseline);
const badVersion: Expectation = (reply, baseline) =>
  rcodeIs(Rcode.BADVERS)(reply, baseline) || (readU16(reply.bytes, ANCOUNT_AT) > 0 && 'BADVERS comes with an answer');

const noOpt: Expectation = ({ hasOpt }) => hasOpt && 'the reply has an OPT, and the query had none';
const soundOpt: Expectation = ({ hasOpt, hasWellFormedOpt, ednsVersion }) => {
  if (!hasWellFormedOpt) return hasOpt ? "the reply's OPT is malformed" : 'the reply has no OPT';
  return ednsVersion !== 0 && `the reply claims EDNS version ${ednsVersion}`;
};

const clearsZ: Expectation = ({ flags }) => (flags & Z) !== 0 && 'the bit is copied to the reply';
const keepsOpcode: Expectation = ({ flags }) => (flags & OPCODE_BITS) !== OPCODE_BITS && 'the reply has another opcode';
const clearsFlag: Expectation = ({ bytes, optFields }) =>
  (readU16(bytes, optFields + EDNS_FLAGS_AT) & UNKNOWN_FLAG) !== 0 && 'the flag is copied to the reply';
const dropsOption: Expectation = (reply) =>
  reply.findOption(UNKNOWN_CODE) !== NO_OPTION && 'the option is copied to the reply';
const doWithSignatures: Expectation = (reply) => !reply.dnssecOk && isSigned(reply) && 'signatures come without DO';
const doAsBefore: Expectation = ({ dnssecOk }, { copiesDo }) =>
  copiesDo && !dnssecOk && 'DO is copied for version 0 only';

/** Clients pass over what these complain of. */
const TOLERATED = [noOpt, dropsOption, doWithSignatures];

function isSigned({ bytes, recordsStart, additionalStart }: Message): boolean {
  for (let at = recordsStart; at < additionalStart; at = recordEnd(bytes, skipName(bytes, at))) {
    if (readU16(bytes, skipName(bytes, at) + TYPE_AT) === RRSIG) return true;
  }
  return false;
}

export interface Check {
  readonly id: string;
  readonly title: string;
  readonly section: string;
  readonly probe: QueryForm;
  /** In order: each may rely on those before it. */
  readonly expect: readonly Expectation[];
  /** No client sends such a query today, so to fail it harms none. */
  readonly exotic?: boolean;
  /** What to say of a good reply, beyond its RCODE. */
  readonly remark?: (reply: Message) => string;
}

export const PLAIN: Check = { id: 'plain', title: 'Plain DNS', section: '8.1.1', probe: {}, expect: [answers, noOpt] };
export const TCP: Check = { id: 'tcp', title: 'TCP', section: '8.1.5', probe: {}, expect: [asUsual, noOpt] };

export const EDNS: Check = {
  id: 'edns',
  title: 'EDNS',
  section: '8.2.1',
  probe: { edns: {} },
  expect: [asUsual, soundOpt],
  remark: ({ advertisedSize }) => `the server advertises ${advertisedSize} bytes`,
};

/** Asked only if EDNS gets nothing over UDP. */
export const EDNS_OVER_TCP: Check = { ...EDNS, id: 'edns_tcp', title: 'EDNS over TCP' };

export const DO_BIT: Check = {
  id: 'do',
  title: 'DO bit',
  section: '8.2.8',
  probe: { edns: { flags: DO } },
  expect: [asUsual, soundOpt, doWithSignatures],
  remark: ({ dnssecOk }) => (dnssecOk ? 'DO is copied' : 'DO is not copied, so expect no DNSSEC'),
};

function check(id: string, title: string, section: string, probe: QueryForm, ...expect: Expectation[]): Check {
  return { id, title, section, probe, expect };
}

const exotic = (...fields: Parameters<typeof check>): Check => ({ ...check(...fields), exotic: true });

// prettier-ignore
export const CHECKS: readonly Check[] = [
  PLAIN,
  check('unknown_type', 'Unknown type', '8.1.2', { type: UNKNOWN_TYPE }, asUsual, noOpt),
  check('cd', 'CD bit', '8.1.3', { flags: RD | CD }, asUsual, noOpt),
  check('ad', 'AD bit', '8.1.3', { flags: RD | AD }, asUsual, noOpt),
  exotic('reserved_bit', 'Reserved header bit', '8.1.3', { flags: RD | Z }, asUsual, noOpt, clearsZ),
  exotic('unknown_opcode', 'Unknown opcode', '8.1.4', { flags: OPCODE_BITS, headerOnly: true }, rcodeIs(Rcode.NOTIMP), keepsOpcode),
  TCP,
  EDNS,
  check('unknown_option', 'Unknown option', '8.2.3', { edns: { options: [UNKNOWN_OPTION] } }, asUsual, soundOpt, dropsOption),
  exotic('unknown_flag', 'Unknown flag', '8.2.4', { edns: { flags: UNKNOWN_FLAG } }, asUsual, soundOpt, clearsFlag),
  DO_BIT,
  check('known_options', 'Several known options', '8.2.10', { edns: { options: KNOWN_OPTIONS } }, asUsualOrBadCookie, soundOpt),
  exotic('version', 'EDNS version 1', '8.2.2', { edns: { version: 1 } }, badVersion, soundOpt),
  exotic('version_flag', 'Version 1 with a flag', '8.2.5', { edns: { version: 1, flags: UNKNOWN_FLAG } }, badVersion, soundOpt, clearsFlag),
  exotic('version_option', 'Version 1 with an option', '8.2.6', { edns: { version: 1, options: [UNKNOWN_OPTION] } }, badVersion, soundOpt, dropsOption),
  exotic('version_do', 'Version 1 with DO', '8.2.9', { edns: { version: 1, flags: DO } }, badVersion, soundOpt, doAsBefore),
];

/** With FORMERR, the OPT may be our own, echoed by a server that could not read it. */
export function showsEdns({ reply }: ProbeOutcome): boolean {
  return reply !== undefined && reply.hasWellFormedOpt && reply.rcode !== Rcode.FORMERR;
}

export function judge(check: Check, { reply, failure }: ProbeOutcome, baseline: Baseline): CheckResult {
  const row = { id: check.id, title: check.title, rule: `RFC 8906 §${check.section}` };
  const failed = check.exotic ? deviation : fault;
  if (!reply) return { ...row, ...failed(failure) };
  if (reply.fault && !reply.truncated) return { ...row, ...failed(`the reply is malformed at byte ${reply.fault.at}`) };
  const rcode = rcodeText(reply.rcode);
  if (check.probe.edns && !baseline.edns) {
    // RFC 8906 §8.3 asks only that such a server replies. One fault says enough.
    return { ...row, ...(check === EDNS ? fault(`not supported: ${rcode}`) : absent('needs EDNS')) };
  }
  for (const expectation of check.expect) {
    const complaint = expectation(reply, baseline);
    if (complaint) return { ...row, ...(TOLERATED.includes(expectation) ? deviation : failed)(complaint) };
  }
  // The plain query's error is no fault of this form, but it does not show that the form works.
  if (!isAnswer(reply.rcode) && reply.rcode === baseline.rcode) {
    return { ...row, ...undetermined(`${rcode}, as to the plain query`) };
  }
  return { ...row, ...ok(check.remark?.(reply) ?? rcode) };
}
