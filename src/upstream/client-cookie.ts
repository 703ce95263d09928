/** The cookie that we send to one upstream (RFC 7873 §5.1, §5.3). It is pure: time is passed in. */
import { randomBytes } from 'node:crypto';
import { NO_BYTES, sameRange } from '../wire/bytes.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OPTION_HEADER_SIZE, OptionCode, encodeOption, optionEnd, optionLength } from '../wire/opt.js';
import { CLIENT_COOKIE_SIZE, holdsServerCookie } from '../wire/options/cookie.js';

/** Our address can change without an error, and a cookie should not follow us for long (RFC 9018 §3). */
const MAX_USE_MS = 3_600_000;

export function hasServerCookie(option: Uint8Array): boolean {
  return option.length > OPTION_HEADER_SIZE + CLIENT_COOKIE_SIZE;
}

/** How a reply answers the option that was `sent`. A server that merely echoes a client cookie has sent `none`. */
export function checkCookie(reply: Message, sent: Uint8Array): 'none' | 'right' | 'wrong' {
  const at = reply.findOption(OptionCode.cookie);
  if (at === NO_OPTION) return 'none';
  const length = optionLength(reply.bytes, at);
  const isOurs =
    length >= CLIENT_COOKIE_SIZE &&
    sameRange(reply.bytes, at + OPTION_HEADER_SIZE, sent, OPTION_HEADER_SIZE, CLIENT_COOKIE_SIZE);
  if (isOurs && length === CLIENT_COOKIE_SIZE) return 'none';
  return isOurs && holdsServerCookie(length) ? 'right' : 'wrong';
}

/**
 * A client cookie is repeated only to a server that has answered it with one of its own, since it could otherwise serve
 * only to track us. A server without cookies gets none for a while (RFC 9018 §3).
 */
export class ClientCookie {
  /** Ours and the server's, or nothing. Either holds until `expiresAt`. */
  private known = NO_BYTES;
  private expiresAt = -Infinity;
  /** Even a client cookie that is in steady use expires then. */
  private retiresAt = -Infinity;

  isPaused(now: number): boolean {
    return this.known.length === 0 && now < this.expiresAt;
  }

  /** The option for the next query. It is empty during a pause. */
  option(now: number): Uint8Array {
    return now < this.expiresAt ? this.known : encodeOption(OptionCode.cookie, randomBytes(CLIENT_COOKIE_SIZE));
  }

  /** Keeps the cookies of a reply in which they are right. */
  remember(reply: Message, until: number): void {
    if (checkCookie(reply, this.known) !== 'right') this.retiresAt = until + MAX_USE_MS;
    this.expiresAt = Math.min(until, this.retiresAt);
    const at = reply.findOption(OptionCode.cookie);
    const size = optionEnd(reply.bytes, at) - at;
    if (size === this.known.length && sameRange(reply.bytes, at, this.known, 0, size)) return;
    this.known = Uint8Array.from(reply.bytes.subarray(at, at + size));
  }

  pause(until: number): void {
    this.known = NO_BYTES;
    this.expiresAt = until;
  }

  /** Our address may have changed, and a cookie must not follow us to the new one (RFC 9018 §3). */
  renew(): void {
    if (this.known.length > 0) this.pause(-Infinity);
  }
}
