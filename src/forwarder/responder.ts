/** The forwarder toward its clients: an EDNS(0) responder (RFC 6891 §6.2.3, §7). */
import type { Config } from '../config/config.js';
import type { Request } from '../ingress/request.js';
import { isEncrypted } from '../net/service-url.js';
import type { Metrics } from '../telemetry/metrics.js';
import { NO_BYTES, readU16, writeBytes, writeU16 } from '../wire/bytes.js';
import {
  AD,
  ANCOUNT_AT,
  ARCOUNT_AT,
  CD,
  FLAGS_AT,
  MAX_MESSAGE_SIZE,
  NSCOUNT_AT,
  QR,
  RCODE_BITS,
  RD,
  Rcode,
  TC,
} from '../wire/header.js';
import { copyQuestionCase } from '../wire/letter-case.js';
import { echoSize, type Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OPTION_HEADER_SIZE, OPT_SIZE, OptionCode, writeOpt, writeOptionHeader } from '../wire/opt.js';
import { subnetOption } from '../wire/options/client-subnet.js';
import { isCookieLength } from '../wire/options/cookie.js';
import { InfoCode, extendedError, infoCodesOf, joinOptions } from '../wire/options/extended-error.js';
import { REPLY_BLOCK, paddingSize, writePadding } from '../wire/options/padding.js';
import { MAX_TTL, ageTtls } from '../wire/ttl.js';
import type { ReplyContent } from './answer.js';
import { fit, truncate } from './fit.js';
import { COOKIE_SIZE, ServerCookies } from './server-cookie.js';
import { scopeToEcho, subnetIn } from './subnet.js';

/** RFC 8767 §4 */
const STALE_TTL = 30;
const STALE_ANSWER = extendedError(InfoCode.STALE_ANSWER);
const STALE_NXDOMAIN = extendedError(InfoCode.STALE_NXDOMAIN);
const INEXPRESSIBLE: Failure = { rcode: Rcode.SERVFAIL, errors: NO_BYTES };
/** In place of an age. */
export const STALE = -1;

/** Replies are built here. Sending copies them. */
const scratch = new Uint8Array(MAX_MESSAGE_SIZE);
/** By their length, up to that of most replies. A new view for each would be garbage. */
const SCRATCH_VIEWS = Array.from({ length: 512 }, (_, length) => scratch.subarray(0, length));

export class Responder {
  private readonly cookies: ServerCookies | undefined;

  /** `ownSecret` makes the cookies if the configuration has no secret. */
  constructor(
    private readonly config: Config,
    ownSecret: string,
    private readonly metrics: Metrics,
  ) {
    this.cookies = config.cookies.enabled ? new ServerCookies(config.cookies.secrets, ownSecret) : undefined;
  }

  /** `age` is the whole seconds that the answer has spent in the cache, or STALE. */
  respond(request: Request, answer: ReplyContent, age: number): void {
    const { query, origin } = request;
    const { hasOpt, questionEnd } = query;
    // Four bits of an extended RCODE would be another RCODE.
    if (!hasOpt && answer.rcode > RCODE_BITS) return this.fail(request, INEXPRESSIBLE);
    const limit = origin.transport === 'udp' ? Math.min(query.udpSize, this.config.edns.udpSize) : MAX_MESSAGE_SIZE;
    const hasOptions = query.optEnd > query.optionsStart;
    const echoes = hasOptions ? this.echoedOptions(request, answer.scope) : NO_BYTES;
    let errors = !hasOpt ? NO_BYTES : age === STALE ? withStaleError(answer) : answer.errors;
    const size = limit - (hasOpt ? OPT_SIZE + echoes.length : 0);

    // The ID and the question, in the client's letter case. Names that point there take it too.
    writeBytes(scratch, 0, query.bytes);
    writeHeader(query, answer);
    let end = writeBytes(scratch, questionEnd, answer.records);
    if (end + errors.length > size || (answer.flags & TC) !== 0) {
      // RFC 6891 §7 leaves only the OPT. But a client on a stream cannot do better, nor can musl before 1.2.4.
      const keepsAnswers = !hasOpt || origin.transport !== 'udp';
      // Extended errors lose their text before any record goes, and never cost a required one (RFC 8914 §3).
      const room = { size, spare: infoCodesOf(errors, size).length, keepsAnswers };
      end = (answer.flags & TC) === 0 ? fit(scratch, questionEnd, room) : truncate(scratch, questionEnd, room);
      if (end + errors.length > size) errors = infoCodesOf(errors, size - end);
    }
    if (answer.spellsOutName) copyQuestionCase(scratch, questionEnd, end);
    if (age === STALE) ageTtls(scratch, questionEnd, end, MAX_TTL, STALE_TTL);
    else if (age > 0) ageTtls(scratch, questionEnd, end, age, 0);

    if (hasOpt) {
      const options = errors.length === 0 ? echoes : joinOptions(echoes, errors);
      const padding = hasOptions ? paddingFor(request, end + OPT_SIZE + options.length) : 0;
      writeU16(scratch, ARCOUNT_AT, readU16(scratch, ARCOUNT_AT) + 1);
      end = writeOpt(scratch, end, this.config.edns.udpSize, answer.rcode, query.dnssecOk, options.length + padding);
      if (options.length > 0) end = writeBytes(scratch, end, options);
      writePadding(scratch, end, padding);
      end += padding;
    }
    request.respond(
      end < SCRATCH_VIEWS.length ? SCRATCH_VIEWS[end]! : scratch.subarray(0, end),
      answer.rcode,
      answer.failure,
    );
  }

  /** An error of our own, to a query that may be faulty. A client discards one without its cookie (RFC 7873 §5.3). */
  fail(request: Request, { rcode, errors }: Failure, extraFlags = 0): void {
    const options = joinOptions(errors, this.echoedOptions(request, 0));
    const padding = new Uint8Array(paddingFor(request, echoSize(request.query) + OPT_SIZE + options.length));
    writePadding(padding, 0, padding.length);
    request.fail({ rcode, errors: joinOptions(options, padding) }, this.config.edns.udpSize, extraFlags);
  }

  /** A query without a question asks for a cookie, or whether its own is still good (RFC 7873 §5.4). */
  respondWithCookie(request: Request): void {
    const { query, origin } = request;
    const isInvalid =
      this.cookies!.stateOf(query.optionData(OptionCode.cookie)!, origin.client, unixTime()) === 'invalid';
    const rcode = isInvalid ? Rcode.BADCOOKIE : Rcode.NOERROR;
    this.fail(request, { rcode, errors: NO_BYTES });
  }

  /** The options that answer those of the query. Any other is ignored (RFC 6891 §6.1.2). */
  private echoedOptions(request: Request, scope: number): Uint8Array {
    const cookie = this.cookieFor(request);
    const { clientSubnet } = this.config;
    const subnet = clientSubnet.enabled ? subnetIn(request.query)?.subnet : undefined;
    return subnet ? joinOptions(cookie, subnetOption(subnet, scopeToEcho(subnet, scope, clientSubnet))) : cookie;
  }

  private cookieFor({ query, origin }: Request): Uint8Array {
    const received = query.optionData(OptionCode.cookie);
    if (this.cookies === undefined || received === undefined || !isCookieLength(received.length)) return NO_BYTES;
    const option = new Uint8Array(OPTION_HEADER_SIZE + COOKIE_SIZE);
    const data = writeOptionHeader(option, 0, OptionCode.cookie, COOKIE_SIZE);
    this.metrics.cookies[this.cookies.answer(received, origin.client, unixTime(), option, data)].inc();
    return option;
  }
}

function unixTime(): number {
  return Math.floor(Date.now() / 1000);
}

function withStaleError({ rcode, errors }: ReplyContent): Uint8Array {
  return joinOptions(errors, rcode === Rcode.NXDOMAIN ? STALE_NXDOMAIN : STALE_ANSWER);
}

/** The size of the padding option for a reply of `size` bytes, or 0. */
function paddingFor({ query, origin }: Request, size: number): number {
  const isWanted = isEncrypted(origin.transport) && query.findOption(OptionCode.padding) !== NO_OPTION;
  return isWanted ? paddingSize(size, REPLY_BLOCK) : 0;
}

/** Sets the flags, and the counts without our OPT. */
function writeHeader(query: Message, answer: ReplyContent): void {
  // RFC 6840 §5.8
  const wantsAd = (query.flags & AD) !== 0 || query.dnssecOk;
  const kept = wantsAd ? answer.flags : answer.flags & ~AD;
  writeU16(scratch, FLAGS_AT, QR | kept | (query.flags & (RD | CD)) | (answer.rcode & RCODE_BITS));
  writeU16(scratch, ANCOUNT_AT, answer.answerCount);
  writeU16(scratch, NSCOUNT_AT, answer.authorityCount);
  writeU16(scratch, ARCOUNT_AT, answer.additionalCount);
}
