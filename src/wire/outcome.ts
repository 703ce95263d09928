/** What a reply says of the upstream that sent it. */
import { readU16 } from './bytes.js';
import { AA, ANCOUNT_AT, HEADER_SIZE, OPCODE_BITS, RA, RD, Rcode } from './header.js';
import type { Message } from './message.js';
import { equalNames, labelCount, skipName } from './name.js';
import { hasExtendedError } from './options/extended-error.js';
import { Type, recordEnd } from './record.js';

/**
 * - `answer`: data, a denial, or a referral downward.
 * - `verdict`: an error, but one that the upstream means. It is final, and is not covered by a stale answer.
 * - `failure`: the upstream could not help, and another one might.
 */
export type ReplyOutcome = 'answer' | 'verdict' | 'failure';

/** RFC 8914 §4: bogus, expired and not yet valid signatures; blocked, censored and filtered names. */
function isVerdictCode(infoCode: number): boolean {
  return (infoCode >= 6 && infoCode <= 8) || (infoCode >= 15 && infoCode <= 17);
}

/** A reply that was truncated or cannot be walked is judged by its RCODE alone. */
export function judgeReply(query: Pick<Message, 'flags'>, reply: Message): ReplyOutcome {
  const { rcode } = reply;
  if (rcode === Rcode.NXDOMAIN) return 'answer';
  if (rcode === Rcode.NOERROR && (readU16(reply.bytes, ANCOUNT_AT) > 0 || !isLame(query.flags, reply))) return 'answer';
  // The others, such as YXDOMAIN and BADVERS, speak of the query. So does any error to an UPDATE or a NOTIFY.
  if (rcode > Rcode.REFUSED || (query.flags & OPCODE_BITS) !== 0) return 'verdict';
  if (hasExtendedError(reply, isVerdictCode)) return 'verdict';
  // A resolver that is told not to recurse rightly refuses, or refers to the root.
  const declined = (query.flags & RD) === 0 && (reply.flags & RA) !== 0;
  return declined && (rcode === Rcode.NOERROR || rcode === Rcode.REFUSED) ? 'verdict' : 'failure';
}

/** Whether an empty NOERROR is neither a denial (RFC 2308 §2.2) nor a referral toward the name. */
function isLame(queryFlags: number, reply: Message): boolean {
  if ((reply.flags & (AA | OPCODE_BITS)) !== 0 || reply.truncated || reply.fault || reply.questionEnd === 0)
    return false;
  const { bytes } = reply;
  let delegation = 0;
  for (let at = reply.recordsStart; at < reply.additionalStart;) {
    const fields = skipName(bytes, at);
    const type = readU16(bytes, fields);
    if (type === Type.SOA) return false;
    if (type === Type.NS) delegation = at;
    at = recordEnd(bytes, fields);
  }
  // Without either record, glibc and Go take it for a denial only from a server that recurses.
  if (delegation === 0) return (queryFlags & RD) !== 0 && (reply.flags & RA) === 0;
  return !leadsToQuestion(bytes, delegation);
}

/** Whether the zone at `zone` holds the question's name. No server delegates the root, so that one leads away. */
function leadsToQuestion(bytes: Uint8Array, zone: number): boolean {
  const depth = labelCount(bytes, zone);
  let suffix = HEADER_SIZE;
  for (let extra = labelCount(bytes, suffix) - depth; extra > 0; extra--) suffix += bytes[suffix]! + 1;
  return depth > 0 && equalNames(bytes, zone, suffix);
}
