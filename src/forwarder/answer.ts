/** An upstream's reply, freed of everything that belongs to one transaction. */
import type { CacheSettings } from '../config/config.js';
import { NO_BYTES, readU16, readU32, viewOf, writeU32 } from '../wire/bytes.js';
import {
  AA,
  AD,
  ANCOUNT_AT,
  ARCOUNT_AT,
  MIN_UDP_SIZE,
  NSCOUNT_AT,
  RA,
  RCODE_BITS,
  RD,
  Rcode,
  TC,
} from '../wire/header.js';
import { repeatsQuestion } from '../wire/letter-case.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { skipName } from '../wire/name.js';
import { extendedErrorsOf } from '../wire/options/extended-error.js';
import { judgeReply, type ReplyOutcome } from '../wire/outcome.js';
import { RDATA_AT, SOA_MINIMUM_FROM_END, SOA_SERIAL_FROM_END, TTL_AT, Type, recordEnd } from '../wire/record.js';
import { findAddressRun, isAddress, levelTtls, type AddressRun } from '../wire/rrset.js';
import { recordsBefore, withoutOpt } from '../wire/splice.js';
import type { Question } from './question.js';

/** What the responder makes a reply of. */
export interface ReplyContent {
  /** All 12 bits. */
  readonly rcode: number;
  /** Of AA, TC, RA and AD. */
  readonly flags: number;
  /** What follows the question, without an OPT (RFC 6891 §6.1.1). It is lent. */
  readonly records: Uint8Array;
  readonly answerCount: number;
  readonly authorityCount: number;
  readonly additionalCount: number;
  /** Some owner spells the question's name out, and so must be given each client's letter case. */
  readonly spellsOutName: boolean;
  /** Extended errors, as options. */
  readonly errors: Uint8Array;
  /** The prefix length of the clients that it is meant for. */
  readonly scope: number;
  /** Set if it tells of a failure of our own, and is no upstream's reply. */
  readonly failure?: Failure;
}

export interface Answer extends ReplyContent {
  /** `incomplete`: a truncated reply, or a referral where recursion was desired. An earlier answer serves better. */
  readonly outcome: ReplyOutcome | 'incomplete';
  /** Seconds for which it may be cached as an answer. */
  readonly ttl: number;
  /** Those that can take turns in first place. */
  readonly addresses: AddressRun | undefined;
  /** It is all that there was at the timeout. */
  readonly timedOut?: boolean;
}

export interface AnswerReceiver {
  /** Called exactly once, perhaps before the call that asked has returned. A failure is an answer too. */
  onAnswer(answer: Answer): void;
}

/** An error without records. `failure` is given if it is our own. */
export function errorAnswer(rcode: number, errors: Uint8Array, failure?: Failure): Answer {
  return {
    rcode,
    flags: RA,
    records: NO_BYTES,
    answerCount: 0,
    authorityCount: 0,
    additionalCount: 0,
    spellsOutName: false,
    errors,
    scope: 0,
    outcome: 'failure',
    ttl: 0,
    addresses: undefined,
    failure,
  };
}

export function failureAnswer(failure: Failure): Answer {
  return errorAnswer(failure.rcode, failure.errors, failure);
}

/**
 * Stubs read no further than the answer section, so a fault behind it costs only the records from there on. A fault
 * within it makes the reply a truncated one, or undefined if nothing of use is left.
 * The bytes of `reply` are used up. `age` is the seconds that it has spent in an HTTP cache.
 */
export function answerFrom(reply: Message, question: Question, scope: number, age = 0): Answer | undefined {
  const { rcode, questionEnd, truncated } = reply;
  const errors = extendedErrorsOf(reply);
  let flags = reply.flags & (AA | TC | RA | AD);
  let outcome: Answer['outcome'] = truncated ? 'incomplete' : judgeReply(question, reply);
  if (questionEnd === 0) return { ...errorAnswer(rcode, errors), flags, outcome };

  const answersSent = readU16(reply.bytes, ANCOUNT_AT);
  const body = readablePart(reply);
  if (body === undefined) return undefined;
  const answerCount = readU16(body, ANCOUNT_AT);
  const { hasData, negativeTtl, hasNs, spellsOutName } = survey(body, reply);
  if (answerCount < answersSent && !truncated) {
    // Without answers it would read as a denial, which is true only if NXDOMAIN or an SOA says so.
    if (answerCount === 0 && rcode !== Rcode.NXDOMAIN && negativeTtl === undefined) return undefined;
    if (!isMiscounted(reply)) [flags, outcome] = [flags | TC, 'incomplete'];
  }

  const smallest = limitTtls(body, questionEnd, negativeTtl, age, question.partition.settings);
  const isReferral = rcode === Rcode.NOERROR && answerCount === 0 && hasNs && negativeTtl === undefined;
  if (outcome === 'answer' && isReferral && (flags & AA) === 0 && (question.flags & RD) !== 0) outcome = 'incomplete';
  // glibc and Go take a denial without AA or RA only if it has an additional record, and ours may have none left.
  if (outcome === 'answer' && negativeTtl !== undefined && (flags & AA) === 0 && (question.flags & RD) !== 0)
    flags |= RA;
  // A secondary asks so for the serial, and after a NOTIFY an old one would keep it from transferring the zone.
  const isRefreshQuery = reply.qtype === Type.SOA && (question.flags & RD) === 0;
  return {
    rcode,
    flags,
    records: viewOf(body, questionEnd, body.length),
    answerCount,
    authorityCount: readU16(body, NSCOUNT_AT),
    additionalCount: readU16(body, ARCOUNT_AT),
    spellsOutName,
    errors,
    scope,
    outcome,
    ttl: outcome === 'answer' && (hasData || negativeTtl !== undefined) && !isRefreshQuery ? smallest : 0,
    addresses: answerCount > 1 ? findAddressRun(body, questionEnd, answerCount) : undefined,
    failure: undefined,
  };
}

/** It ends with a whole record, and not where a router would have cut it. So only its counts are too high. */
function isMiscounted({ bytes: { length }, fault, hasOpt, optEnd }: Message): boolean {
  return fault?.within === length && length !== MIN_UDP_SIZE && (!hasOpt || optEnd === length);
}

/** The reply without its OPT, up to the first record that a client could not read. */
function readablePart(reply: Message): Uint8Array | undefined {
  const { bytes, questionEnd, fault } = reply;
  let walked = fault ? recordsBefore(bytes, questionEnd, fault.within) : reply;
  // A name that is missing from RDATA is found missing at the very end of its record.
  if (fault && walked.fault) walked = recordsBefore(bytes, questionEnd, fault.within - 1);
  const body = walked.fault || walked.questionCount !== 1 ? undefined : withoutOpt(walked);
  if (body === undefined) return undefined;
  for (let at = questionEnd; at < body.length;) {
    const fields = skipName(body, at);
    const end = recordEnd(body, fields);
    if (!isUsable(body, fields, end)) return recordsBefore(body, questionEnd, at).bytes;
    at = end;
  }
  return body;
}

/** Checks the types that every stub reads. Other RDATA is opaque, but for its names. A TSIG is for one transaction. */
function isUsable(body: Uint8Array, fields: number, end: number): boolean {
  const type = readU16(body, fields);
  const rdata = fields + RDATA_AT;
  if (type === Type.SOA) return rdata < end && skipName(body, skipName(body, rdata)) + SOA_SERIAL_FROM_END === end;
  return isAddress(body, fields) ? end - rdata === (type === Type.A ? 4 : 16) : type !== Type.TSIG;
}

interface Survey {
  hasData: boolean;
  /** What the SOA of a negative answer allows (RFC 2308 §5). */
  negativeTtl: number | undefined;
  hasNs: boolean;
  spellsOutName: boolean;
}

function survey(body: Uint8Array, { questionEnd, qtype, flags }: Message): Survey {
  const found: Survey = { hasData: false, negativeTtl: undefined, hasNs: false, spellsOutName: false };
  const answerCount = readU16(body, ANCOUNT_AT);
  const authorityEnd = answerCount + readU16(body, NSCOUNT_AT);
  for (let at = questionEnd, index = 0; at < body.length; index++) {
    const fields = skipName(body, at);
    const type = readU16(body, fields);
    found.spellsOutName ||= repeatsQuestion(body, at);
    at = recordEnd(body, fields);
    if (index < answerCount) {
      found.hasData ||= (flags & RCODE_BITS) === Rcode.NOERROR && (type === qtype || qtype === Type.ANY);
    } else if (index < authorityEnd) {
      found.hasNs ||= type === Type.NS;
      if (type === Type.SOA && !found.hasData) {
        found.negativeTtl ??= Math.min(readU32(body, fields + TTL_AT), readU32(body, at - SOA_MINIMUM_FROM_END));
      }
    }
  }
  return found;
}

/**
 * Brings every TTL within the route's limits, and returns the smallest. One with its top bit set is simply large
 * (RFC 8767 §4). The signatures and proofs of a denial last no longer than its SOA (RFC 9077 §3).
 */
function limitTtls(
  body: Uint8Array,
  start: number,
  negativeTtl: number | undefined,
  age: number,
  { minTtl, maxTtl, maxNegativeTtl }: CacheSettings,
): number {
  const answerCount = readU16(body, ANCOUNT_AT);
  let smallest = Infinity;
  let largest = 0;
  for (let at = start, index = 0; at < body.length; index++) {
    const fields = skipName(body, at);
    const isDenial = negativeTtl !== undefined && index >= answerCount;
    const given = Math.min(readU32(body, fields + TTL_AT), isDenial ? negativeTtl : Infinity) - age;
    const most = isDenial ? Math.min(maxTtl, maxNegativeTtl) : maxTtl;
    const ttl = Math.floor(Math.min(Math.max(given, minTtl / 1000), most / 1000));
    writeU32(body, fields + TTL_AT, ttl);
    smallest = Math.min(smallest, ttl);
    largest = Math.max(largest, ttl);
    at = recordEnd(body, fields);
  }
  if (smallest < largest) levelTtls(body, start);
  return smallest;
}
