/** The forwarder toward its clients: an EDNS(0) responder (RFC 6891 §6.2.3, §7). */
import type { Config } from '../config/config.js';
import type { Request } from '../ingress/request.js';
import { isEncrypted } from '../net/service-url.js';
import type { Metrics } from '../telemetry/metrics.js';
import { NO_BYTES, writeRange, writeU16 } from '../wire/bytes.js';
import {
  AD,
  ANCOUNT_AT,
  ARCOUNT_AT,
  CD,
  FLAGS_AT,
  HEADER_SIZE,
  MAX_MESSAGE_SIZE,
  NSCOUNT_AT,
  QR,
  RCODE_BITS,
  RD,
  Rcode,
  TC,
} from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OPTION_HEADER_SIZE, OPT_SIZE, OptionCode, writeOpt, writeOptionHeader } from '../wire/opt.js';
import { subnetOption } from '../wire/options/client-subnet.js';
import { InfoCode, extendedError, infoCodesOf, joinOptions } from '../wire/options/extended-error.js';
import { REPLY_BLOCK, paddingSize, writePadding } from '../wire/options/padding.js';
import { MAX_TTL, ageTtls } from '../wire/ttl.js';
import { failureAnswer, type Answer } from './answer.js';
import { COOKIE_SIZE, ServerCookies } from './server-cookie.js';
import { scopeToEcho, subnetIn } from './subnet.js';

/** RFC 8767 §4 */
const STALE_TTL = 30;
const STALE_ERROR = extendedError(InfoCode.STALE_ANSWER);
/** In place of an age. */
export const STALE = -1;

/** Replies are built here. Sending copies them. */
const scratch = new Uint8Array(MAX_MESSAGE_SIZE);
/** By their length, up to that of most replies. A new view for each would be garbage. */
const SCRATCH_VIEWS = Array.from({ length: 512 }, (_, length) => scratch.subarray(0, length));

export class Responder {
  private readonly cookies: ServerCookies | undefined;

  constructor(
    private readonly config: Config,
    secrets: readonly string[],
    private readonly metrics: Metrics,
  ) {
    this.cookies = config.cookies.enabled ? new ServerCookies(secrets) : undefined;
  }

  /** `age` is the whole seconds that the answer has spent in the cache, or STALE. */
  respond(request: Request, answer: Answer, age: number): void {
    const { query, origin } = request;
    const { hasOpt } = query;
    const limit = origin.transport === 'udp' ? Math.min(query.udpSize, this.config.edns.udpSize) : MAX_MESSAGE_SIZE;
    const questionEnd = Math.max(query.questionEnd, HEADER_SIZE);
    const hasOptions = query.optEnd > query.optionsStart;

    const echoes = hasOptions ? this.echoedOptions(request, answer) : NO_BYTES;
    let errors = !hasOpt ? NO_BYTES : age === STALE ? joinOptions(answer.errors, STALE_ERROR) : answer.errors;
    const room = limit - questionEnd - (hasOpt ? OPT_SIZE + echoes.length : 0);
    // Four bits of an extended RCODE would be another RCODE.
    const rcode = hasOpt || answer.rcode <= RCODE_BITS ? answer.rcode : Rcode.SERVFAIL;

    // Optional records go first. Extended errors never cost a required record (RFC 8914 §3).
    let size = rcode === answer.rcode ? answer.records.length : 0;
    if (size + errors.length > room) size = Math.min(size, answer.requiredSize);
    const truncated = size > room;
    if (truncated) size = 0;
    if (size + errors.length > room) errors = infoCodesOf(errors, room - size);

    // The ID and the question, in the client's letter case. Names that point there take it too.
    scratch.set(query.bytes);
    writeHeader(query, answer, size, rcode, truncated);
    let end = writeRange(scratch, questionEnd, answer.records, 0, size);
    if (age === STALE) ageTtls(scratch, questionEnd, end, MAX_TTL, STALE_TTL);
    else if (age > 0) ageTtls(scratch, questionEnd, end, age, 0);
    if (hasOpt) {
      const options = errors.length === 0 ? echoes : joinOptions(echoes, errors);
      const padded = hasOptions && this.wantsPadding(request);
      const padding = padded ? paddingSize(end + OPT_SIZE + options.length, REPLY_BLOCK) : 0;
      end = writeOpt(scratch, end, this.config.edns.udpSize, rcode, query.dnssecOk, options.length + padding);
      if (options.length > 0) end = writeRange(scratch, end, options, 0, options.length);
      writePadding(scratch, end, padding);
      end += padding;
    }
    request.respond(end < SCRATCH_VIEWS.length ? SCRATCH_VIEWS[end]! : scratch.subarray(0, end), rcode, answer.failure);
  }

  /** A query without a question asks for a cookie, or whether its own is still good (RFC 7873 §5.4). */
  respondWithCookie(request: Request): void {
    const { query, origin } = request;
    const isInvalid =
      this.cookies!.stateOf(query.optionData(OptionCode.cookie)!, origin.client, unixTime()) === 'invalid';
    const rcode = isInvalid ? Rcode.BADCOOKIE : Rcode.NOERROR;
    this.respond(request, failureAnswer({ rcode, errors: NO_BYTES }), 0);
  }

  private wantsPadding({ query, origin }: Request): boolean {
    return isEncrypted(origin.transport) && query.findOption(OptionCode.padding) !== NO_OPTION;
  }

  /** The options that answer those of the query. Any other is ignored (RFC 6891 §6.1.2). */
  private echoedOptions(request: Request, { scope }: Answer): Uint8Array {
    const cookie = this.cookieFor(request);
    const { clientSubnet } = this.config;
    const subnet = clientSubnet.enabled ? subnetIn(request.query)?.subnet : undefined;
    return subnet ? joinOptions(cookie, subnetOption(subnet, scopeToEcho(subnet, scope, clientSubnet))) : cookie;
  }

  private cookieFor({ query, origin }: Request): Uint8Array {
    const received = query.optionData(OptionCode.cookie);
    if (this.cookies === undefined || received === undefined) return NO_BYTES;
    const option = new Uint8Array(OPTION_HEADER_SIZE + COOKIE_SIZE);
    const data = writeOptionHeader(option, 0, OptionCode.cookie, COOKIE_SIZE);
    this.metrics.cookies[this.cookies.answer(received, origin.client, unixTime(), option, data)].inc();
    return option;
  }
}

function unixTime(): number {
  return Math.floor(Date.now() / 1000);
}

/** Sets the flags, and the counts for records that were cut to `size`. AA stays clear: we are no authority. */
function writeHeader(query: Message, answer: Answer, size: number, rcode: number, truncated: boolean): void {
  // RFC 6840 §5.8
  const wantsAd = (query.flags & AD) !== 0 || query.dnssecOk;
  const kept = wantsAd ? answer.flags : answer.flags & ~AD;
  writeU16(scratch, FLAGS_AT, QR | kept | (query.flags & (RD | CD)) | (truncated ? TC : 0) | (rcode & RCODE_BITS));
  writeU16(scratch, ANCOUNT_AT, size > 0 ? answer.answerCount : 0);
  writeU16(scratch, NSCOUNT_AT, size > 0 ? answer.authorityCount : 0);
  writeU16(scratch, ARCOUNT_AT, (size === answer.records.length ? answer.additionalCount : 0) + Number(query.hasOpt));
}
