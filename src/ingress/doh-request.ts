/** What an HTTP request must look like to be a DNS query (RFC 8484 §4.1). */
import type { IncomingHttpHeaders } from 'node:http';
import { DNS_MESSAGE, mediaType } from '../net/media-type.js';
import type { HttpError } from '../telemetry/families.js';
import { MAX_MESSAGE_SIZE } from '../wire/header.js';

export interface HttpRefusal {
  readonly status: HttpError;
  readonly explanation: string;
}

export const TOO_LARGE: HttpRefusal = { status: '413', explanation: 'A DNS message has at most 65535 bytes.' };
export const NOT_A_QUERY: HttpRefusal = { status: '400', explanation: 'That is not a DNS query.' };
export const TOO_SLOW: HttpRefusal = { status: '408', explanation: 'The body did not arrive in time.' };

/** The query of a GET, `body` for a POST whose body is worth reading, or why the request is refused. */
export function examine(
  { method, url = '', headers }: { method?: string; url?: string; headers: IncomingHttpHeaders },
  path: string,
): Uint8Array | 'body' | HttpRefusal {
  const [, requestedPath, search] = /^(?:https?:\/\/[^/]*)?([^?]*)(.*)$/s.exec(url)!;
  if (requestedPath !== path) return { status: '404', explanation: `DNS queries go to ${path}.` };
  if (method !== 'GET' && method !== 'POST') return { status: '405', explanation: 'Use GET or POST.' };
  if (headers.accept && !headers.accept.split(',').some(coversDnsMessage)) {
    return { status: '406', explanation: `Replies are ${DNS_MESSAGE}.` };
  }
  if (method === 'POST') {
    if (mediaType(headers['content-type']) !== DNS_MESSAGE)
      return { status: '415', explanation: `Send ${DNS_MESSAGE}.` };
    return Number(headers['content-length']) > MAX_MESSAGE_SIZE ? TOO_LARGE : 'body';
  }
  const encoded = new URLSearchParams(search).get('dns');
  if (encoded === null || !/^[\w-]+={0,2}$/.test(encoded)) {
    return { status: '400', explanation: 'The dns parameter must be a query in base64url.' };
  }
  const query = Buffer.from(encoded, 'base64url');
  return query.length > MAX_MESSAGE_SIZE ? TOO_LARGE : query;
}

function coversDnsMessage(range: string): boolean {
  return [DNS_MESSAGE, 'application/*', '*/*'].includes(mediaType(range));
}
