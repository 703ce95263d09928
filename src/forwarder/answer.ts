/** An upstream's reply, freed of everything that belongs to one transaction. */
import { NO_BYTES, readU16, readU32, writeU32 } from '../wire/bytes.js';
import { AD, ANCOUNT_AT, ARCOUNT_AT, NSCOUNT_AT, RA, Rcode, isAnswer } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { skipName } from '../wire/name.js';
import { extendedErrorsOf } from '../wire/options/extended-error.js';
import {
  CLASS_AT,
  CLASS_IN,
  RDATA_AT,
  SOA_MINIMUM_FROM_END,
  SOA_SERIAL_FROM_END,
  TTL_AT,
  Type,
  recordEnd,
} from '../wire/record.js';
import { withoutOpt } from '../wire/splice.js';
import { readTtl } from '../wire/ttl.js';
import type { Question } from './question.js';

export interface Answer {
  /** All 12 bits. */
  readonly rcode: number;
  /** The upstream's RA and AD. */
  readonly flags: number;
  /** What follows the question, without an OPT (RFC 6891 §6.1.1). It is lent. */
  readonly records: Uint8Array;
  readonly answerCount: number;
  readonly authorityCount: number;
  readonly additionalCount: number;
  /** The records past this many bytes may be left out to make a reply fit. */
  readonly requiredSize: number;
  /** Seconds for which it may be cached. */
  readonly ttl: number;
  /** Extended errors, as options. */
  readonly errors: Uint8Array;
  /** The prefix length of the clients that it is meant for. */
  readonly scope: number;
  /** Set if it tells of a failure of our own, and is no upstream's reply. */
  readonly failure?: Failure;
}

export interface AnswerReceiver {
  /** Called exactly once, perhaps before the call that asked has returned. A failure is an answer too. */
  onAnswer(answer: Answer): void;
}

export function failureAnswer(failure: Failure): Answer {
  const { rcode, errors } = failure;
  return {
    failure,
    rcode,
    flags: RA,
    records: NO_BYTES,
    answerCount: 0,
    authorityCount: 0,
    additionalCount: 0,
    requiredSize: 0,
    ttl: 0,
    errors,
    scope: 0,
  };
}

/**
 * Undefined if the reply cannot be spliced, or holds a record that no client could read.
 * `reply` has no fault, and its bytes are used up. `age` is the seconds that it has spent in an HTTP cache.
 */
export function answerFrom(reply: Message, question: Question, scope: number, age = 0): Answer | undefined {
  const limits = question.partition.settings;
  const { rcode } = reply;
  const errors = extendedErrorsOf(reply);
  if (reply.questionEnd === 0) return { ...failureAnswer({ rcode, errors }), failure: undefined };
  const body = withoutOpt(reply);
  if (body === undefined) return undefined;

  const { qtype, questionEnd } = reply;
  const answerCount = readU16(body, ANCOUNT_AT);
  const authorityCount = readU16(body, NSCOUNT_AT);
  const required = answerCount + authorityCount;
  let optionalStart = body.length;
  let smallest = limits.maxTtl / 1000;
  let hasData = false;
  let hasSoa = false;
  let hasNs = false;
  for (let at = questionEnd, index = 0; at < body.length; index++) {
    const fields = skipName(body, at);
    const end = recordEnd(body, fields);
    const type = readU16(body, fields);
    if (!hasRightSize(body, fields, type, end)) return undefined;
    let ttl = Math.min(readTtl(body, fields), limits.maxTtl / 1000);
    if (index < answerCount) {
      hasData ||= rcode === Rcode.NOERROR && (type === qtype || qtype === Type.ANY);
    } else if (index < required) {
      hasNs ||= type === Type.NS;
      if (type === Type.SOA && !hasData) {
        hasSoa = true;
        // RFC 2308 §5
        ttl = Math.min(ttl, readU32(body, end - SOA_MINIMUM_FROM_END), limits.maxNegativeTtl / 1000);
      }
    } else if (index === required) {
      optionalStart = at;
    }
    ttl = Math.max(0, ttl - age);
    writeU32(body, fields + TTL_AT, ttl);
    smallest = Math.min(smallest, ttl);
    at = end;
  }
  // A referral is useless without its glue (RFC 9471 §3).
  if (hasNs && !hasData && !hasSoa) optionalStart = body.length;
  return {
    rcode,
    flags: reply.flags & (RA | AD),
    records: body.subarray(questionEnd),
    answerCount,
    authorityCount,
    additionalCount: readU16(body, ARCOUNT_AT),
    requiredSize: optionalStart - questionEnd,
    ttl: isAnswer(rcode) && (hasData || hasSoa) ? Math.floor(smallest) : 0,
    errors,
    scope,
  };
}

/** For the types that every stub reads. Other RDATA is opaque, but for its names. */
function hasRightSize(body: Uint8Array, fields: number, type: number, end: number): boolean {
  const rdata = fields + RDATA_AT;
  if (type === Type.SOA) return rdata < end && skipName(body, skipName(body, rdata)) + SOA_SERIAL_FROM_END === end;
  if ((type !== Type.A && type !== Type.AAAA) || readU16(body, fields + CLASS_AT) !== CLASS_IN) return true;
  return end - rdata === (type === Type.A ? 4 : 16);
}
