/** Who may use the control routes. The admin port itself is open to a cluster's monitoring. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import type { Endpoint } from '../net/endpoint.js';
import { CONTROL_HEADER } from './protocol.js';

const BROWSER_HEADERS = ['origin', 'referer', 'sec-fetch-site'];
const REVERSE_PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-real-ip', 'via'];

/** Why the request is refused, if it is. */
export function objectionTo(
  headers: IncomingHttpHeaders,
  peer: Endpoint,
  token: string | undefined,
): string | undefined {
  if (BROWSER_HEADERS.some((name) => name in headers)) return 'the control routes do not answer web pages';
  const objection = token === undefined ? checkLocal(headers, peer) : checkToken(headers, token);
  return objection ?? (CONTROL_HEADER in headers ? undefined : `the header ${CONTROL_HEADER} is missing`);
}

function checkLocal(headers: IncomingHttpHeaders, peer: Endpoint): string | undefined {
  if (!peer.isLoopback || REVERSE_PROXY_HEADERS.some((name) => name in headers)) {
    return "only loopback peers may do this; run the command on the proxy's host, or set control.tokenFile";
  }
  // A page whose own name was rebound to 127.0.0.1 is of the same origin, but still has that name in Host.
  const [, bracketed, plain = ''] = /^(?:\[(.*)\]|([^:]*))(?::\d+)?$/.exec(headers.host ?? '') ?? [];
  const isRebindable = isIP(bracketed ?? plain) === 0 && plain.toLowerCase() !== 'localhost';
  return isRebindable ? 'without control.tokenFile, name the proxy by its address or as localhost' : undefined;
}

function checkToken({ authorization = '' }: IncomingHttpHeaders, token: string): string | undefined {
  const given = /^Bearer +(.+)$/i.exec(authorization)?.[1];
  if (given === undefined) return 'it needs the token of control.tokenFile; give it with --token-file';
  return timingSafeEqual(digest(given), digest(token)) ? undefined : 'the token is not that of control.tokenFile';
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
