/** Whether a query may pass, as pure functions. */
import type { AddressSet } from '../net/address-set.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Rejection } from '../telemetry/families.js';
import { readU16 } from '../wire/bytes.js';
import { FLAGS_AT, HEADER_SIZE, Opcode, QR, Rcode } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import type { FaultKind, Message } from '../wire/message.js';
import { NO_OPTION, OptionCode, optionLength } from '../wire/opt.js';
import { readSubnet } from '../wire/options/client-subnet.js';
import { isCookieLength } from '../wire/options/cookie.js';
import { InfoCode, extendedError } from '../wire/options/extended-error.js';
import { Type } from '../wire/record.js';

export interface Refusal extends Failure {
  readonly reason: Rejection;
  /** Also the text of the extended error, so it is short: a refusal should not amplify. */
  readonly explanation: string;
  readonly rule: string;
}

function refusal(reason: Rejection, rcode: number, infoCode: number, explanation: string, rule: string): Refusal {
  return { reason, rcode, explanation, rule, errors: extendedError(infoCode, explanation) };
}

const { FORMERR, NOTIMP, REFUSED, BADVERS } = Rcode;
const { OTHER, NOT_SUPPORTED, PROHIBITED } = InfoCode;

const BY_FAULT: Record<FaultKind, Refusal> = {
  binary_label: refusal('binary_label', FORMERR, NOT_SUPPORTED, 'binary label', 'RFC 6891 §5'),
  label_type: refusal('label_type', FORMERR, NOT_SUPPORTED, 'unknown label type', 'RFC 6891 §5'),
  cut_short: refusal('malformed', FORMERR, OTHER, 'message cut short', 'RFC 1035 §4.1'),
  name_too_long: refusal('malformed', FORMERR, OTHER, 'name over 255 bytes', 'RFC 1035 §2.3.4'),
  bad_pointer: refusal('malformed', FORMERR, OTHER, 'bad compression pointer', 'RFC 1035 §4.1.4'),
};
const TWO_OPTS = refusal('multiple_opt', FORMERR, OTHER, 'more than one OPT', 'RFC 6891 §6.1.1');
const TWO_QUESTIONS = refusal('multiple_questions', FORMERR, OTHER, 'more than one question', 'RFC 9619 §4');
const STATEFUL = refusal('dso', NOTIMP, NOT_SUPPORTED, 'stateful operation', 'RFC 8490 §9.4');

const NOT_ALLOWED = refusal('access', REFUSED, PROHIBITED, '', 'access.allow');
const NO_ZONE_OPERATIONS = refusal('zone_operation', REFUSED, PROHIBITED, '', 'access.zoneOperations');
export const RATE_LIMITED = refusal('rate_limit', REFUSED, PROHIBITED, 'rate limit', 'rateLimit');
export const LOOPED = refusal('loop', REFUSED, OTHER, 'forwarding loop', 'upstreams');

const BAD_OPT = refusal('bad_opt', FORMERR, OTHER, 'malformed OPT', 'RFC 6891 §7');
const BAD_VERSION = refusal('bad_version', BADVERS, NOT_SUPPORTED, 'EDNS version above 0', 'RFC 6891 §6.1.3');
const BAD_COOKIE = refusal('bad_opt', FORMERR, OTHER, 'malformed cookie', 'RFC 7873 §5.2.2');
const BAD_SUBNET = refusal('bad_opt', FORMERR, OTHER, 'malformed client subnet', 'RFC 7871 §6');
const MISPLACED_TSIG = refusal('malformed', FORMERR, OTHER, 'TSIG is not the last record', 'RFC 8945 §5.2');
const NO_QUESTION = refusal('no_question', FORMERR, OTHER, 'no question', 'RFC 1035 §4.1.2');

/** Why a message gets no reply at all. Answering a reply could start an endless exchange. */
export function checkHeader(bytes: Uint8Array): 'short' | 'not_query' | undefined {
  if (bytes.length < HEADER_SIZE) return 'short';
  return (readU16(bytes, FLAGS_AT) & QR) !== 0 ? 'not_query' : undefined;
}

export interface Access {
  readonly allow: AddressSet;
  readonly zoneOperations: AddressSet;
}

/** Upstreams see our address, not the client's, so their own lists for transfers and updates cannot protect them. */
export function checkAccess(query: Message, client: Endpoint, access: Access): Refusal | undefined {
  if (!access.allow.has(client)) return NOT_ALLOWED;
  const { opcode } = query;
  const isZoneOperation = opcode === Opcode.UPDATE || opcode === Opcode.NOTIFY || query.asksForTransfer;
  return isZoneOperation && !access.zoneOperations.has(client) ? NO_ZONE_OPERATIONS : undefined;
}

/** What holds in both modes. */
export function checkForm(query: Message): Refusal | undefined {
  if (query.fault !== undefined) return BY_FAULT[query.fault.kind];
  if (query.optCount > 1) return TWO_OPTS;
  // Its state belongs to one connection, and ours to the upstream are shared.
  if (query.opcode === Opcode.DSO) return STATEFUL;
  return query.questionCount > 1 && query.opcode === Opcode.QUERY ? TWO_QUESTIONS : undefined;
}

/** Whether the forwarder answers this query itself. It relays the others. */
export function isForwardable(query: Message): boolean {
  // A TKEY query carries a record that the upstream needs (RFC 5625 §4.5).
  return query.opcode === Opcode.QUERY && !query.signed && !query.isTransfer && query.qtype !== Type.TKEY;
}

/** What the forwarder adds, as the responder to a query that `checkForm` passed. A relay leaves it to the upstream. */
export function checkEdns(query: Message, understood = { cookies: true, clientSubnet: false }): Refusal | undefined {
  // A signed query is relayed. To answer this one as unsigned would strip its signature.
  if (query.hasTsig) return MISPLACED_TSIG;
  if (!query.hasOpt) return query.questionCount === 0 ? NO_QUESTION : undefined;
  // The version comes first: a later one may lay out its options in another way.
  if (query.ednsVersion > 0) return BAD_VERSION;
  if (!query.hasWellFormedOpt) return BAD_OPT;

  const cookie = understood.cookies ? query.findOption(OptionCode.cookie) : NO_OPTION;
  if (cookie !== NO_OPTION && !isCookieLength(optionLength(query.bytes, cookie))) return BAD_COOKIE;
  const subnet = understood.clientSubnet ? query.findOption(OptionCode.client_subnet) : NO_OPTION;
  if (subnet !== NO_OPTION && !readSubnet(query.bytes, subnet)) return BAD_SUBNET;
  // A query without a question can still ask for a cookie (RFC 7873 §5.4).
  return query.questionCount === 0 && cookie === NO_OPTION ? NO_QUESTION : undefined;
}
