/** What DNS over HTTPS (RFC 8484) is on either version of HTTP. */
import { DNS_MESSAGE, mediaType } from '../net/media-type.js';
import { readU16, writeU16 } from '../wire/bytes.js';
import { ID_AT, MAX_MESSAGE_SIZE } from '../wire/header.js';
import type { Attempt } from './attempt.js';
import type { TransportHost } from './transport.js';

export const REQUEST_HEADERS = { 'content-type': DNS_MESSAGE, accept: DNS_MESSAGE };
/** After this long, a response that has begun and not ended is sought again. */
const BODY_MS = 1000;
/** RFC 9111 §1.2.2 */
const MAX_AGE = 2 ** 31;

type Headers = Record<string, string | string[] | undefined>;

/** Gives the attempt ID 0, which suits HTTP caches (RFC 8484 §4.1). */
export function requestBody(attempt: Attempt): Buffer {
  const { query } = attempt;
  attempt.id = query.signed ? query.id : 0;
  const body = Buffer.from(query.bytes);
  writeU16(body, ID_AT, attempt.id);
  return body;
}

/** The first of a list counts, and an invalid value is ignored (RFC 9111 §5.1). */
function ageOf({ age = '' }: Headers): number {
  return Math.min(Number(/^\s*(\d+)\s*(,|$)/.exec(String(age))?.[1] ?? 0), MAX_AGE);
}

/** Reads the response to one attempt, and passes on its reply or its fault. */
export class DohResponse {
  private state: 'awaited' | 'reading' | 'over' = 'awaited';
  private readonly chunks: Buffer[] = [];
  private size = 0;
  private bodyTimer: NodeJS.Timeout | undefined = undefined;

  /** `onHeard` is called once the attempt has its outcome. */
  constructor(
    private readonly upstream: TransportHost,
    private readonly attempt: Attempt,
    private readonly onHeard: () => void,
  ) {}

  onHeaders(status: number, headers: Headers): void {
    if (this.state !== 'awaited' || status < 200) return;
    const type = mediaType(headers['content-type']);
    if (status >= 300) return this.refuse(`it answered with HTTP status ${status}`);
    if (type !== DNS_MESSAGE) return this.refuse(`it answered with content type ${JSON.stringify(type.slice(0, 80))}`);
    this.state = 'reading';
    this.attempt.age = ageOf(headers);
    this.bodyTimer = setTimeout(() => this.upstream.guard(() => this.onStalled()), BODY_MS).unref();
  }

  onData(chunk: Buffer): void {
    if (this.state !== 'reading') return;
    this.size += chunk.length;
    if (this.size > MAX_MESSAGE_SIZE) this.refuse(`its response body is too large: over ${MAX_MESSAGE_SIZE} bytes`);
    else this.chunks.push(Buffer.from(chunk));
  }

  onEnd(): void {
    if (this.state !== 'reading') return;
    const { upstream, attempt, chunks } = this;
    const reply = chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
    this.abandon();
    upstream.clock.tick();
    upstream.receive(reply.length >= 2 && readU16(reply, ID_AT) === attempt.id ? attempt : undefined, reply, false);
    if (attempt.holder === undefined) this.onHeard();
    else this.refuse('its response body is not a whole reply to the query');
  }

  /** Reads no more. Returns false if the response was over already. */
  abandon(): boolean {
    const wasOpen = this.state !== 'over';
    this.state = 'over';
    clearTimeout(this.bodyTimer);
    return wasOpen;
  }

  private refuse(cause: string): void {
    const { upstream, attempt } = this;
    this.abandon();
    // Later, so as not to re-enter the HTTP client from its own callback.
    setImmediate(() =>
      upstream.guard(() => {
        upstream.fail([attempt], { kind: 'http', cause });
        attempt.release();
        this.onHeard();
      }),
    );
  }

  /** The attempt stays valid: the link may just be slow. */
  private onStalled(): void {
    const cause = `its response body did not end within ${BODY_MS} ms`;
    this.upstream.fail([this.attempt], { kind: 'stalled', cause, retryAtOnce: true });
  }
}
