/** The cookies that we give to clients (RFC 9018 §4). Replicas that share a secret accept each other's. */
import { createHmac } from 'node:crypto';
import type { Endpoint } from '../net/endpoint.js';
import { readU32, sameRange, writeRange, writeU32 } from '../wire/bytes.js';
import { CLIENT_COOKIE_SIZE } from '../wire/options/cookie.js';
import { sipHash24 } from './siphash.js';

const VERSION_AT = CLIENT_COOKIE_SIZE;
const TIMESTAMP_AT = VERSION_AT + 4;
const HASH_AT = TIMESTAMP_AT + 4;
const HASH_SIZE = 8;
/** The client's part and ours. */
export const COOKIE_SIZE = HASH_AT + HASH_SIZE;
const VERSION = 1;
const SECRET_SIZE = 16;
const SECONDS_PER_DAY = 86_400;

// RFC 9018 §4.3, in seconds.
const MAX_AGE = 3600;
const MAX_CLOCK_SKEW = 300;
const RENEW_AGE = 1800;

const input = new Uint8Array(HASH_AT + 16);
const expected = new Uint8Array(HASH_SIZE);

export type CookieState = 'valid' | 'invalid' | 'missing';

export class ServerCookies {
  private secrets: Uint8Array[];
  private readonly seed: string | undefined;
  private day = -1;

  /**
   * The first secret signs and all verify, so a secret can be rotated in the three stages of RFC 9018 §5.
   * Without any, `seed` gives a new one each day (RFC 7873 §7.1), the same in every worker.
   */
  constructor(secrets: readonly string[], seed?: string) {
    this.secrets = secrets.map((hex) => Uint8Array.from(Buffer.from(hex, 'hex')));
    this.seed = secrets.length === 0 ? seed : undefined;
  }

  /** Writes the COOKIE_SIZE bytes that answer `received`, and says what that held. `now` is in seconds since 1970. */
  answer(received: Uint8Array, client: Endpoint, now: number, target: Uint8Array, at: number): CookieState {
    if (this.seed !== undefined) this.useSecretsOf(Math.floor(now / SECONDS_PER_DAY), this.seed);
    const isOurForm = received.length === COOKIE_SIZE && received[VERSION_AT] === VERSION;
    const age = isOurForm ? (now - readU32(received, TIMESTAMP_AT)) | 0 : Infinity;
    const signer = age <= MAX_AGE && age >= -MAX_CLOCK_SKEW ? this.signerOf(received, client) : -1;
    if (signer === 0 && age < RENEW_AGE) {
      target.set(received, at);
      return 'valid';
    }
    writeRange(target, at, received, 0, CLIENT_COOKIE_SIZE);
    writeU32(target, writeU32(target, at + VERSION_AT, VERSION << 24), now);
    sipHash24(this.secrets[0]!, input, gather(target, at, client), target, at + HASH_AT);
    if (received.length === CLIENT_COOKIE_SIZE) return 'missing';
    return signer < 0 ? 'invalid' : 'valid';
  }

  stateOf(received: Uint8Array, client: Endpoint, now: number): CookieState {
    return this.answer(received, client, now, new Uint8Array(COOKIE_SIZE), 0);
  }

  private useSecretsOf(day: number, seed: string): void {
    if (day === this.day) return;
    this.day = day;
    this.secrets = [day, day - 1].map((each) =>
      Uint8Array.from(createHmac('sha256', seed).update(String(each)).digest().subarray(0, SECRET_SIZE)),
    );
  }

  private signerOf(cookie: Uint8Array, client: Endpoint): number {
    const length = gather(cookie, 0, client);
    return this.secrets.findIndex((secret) => {
      sipHash24(secret, input, length, expected, 0);
      return sameRange(expected, 0, cookie, HASH_AT, HASH_SIZE);
    });
  }
}

/** Fills `input` with the cookie up to its hash, and the client's address. Returns the length. */
function gather(cookie: Uint8Array, start: number, client: Endpoint): number {
  const address = client.addressBytes();
  return writeRange(input, writeRange(input, 0, cookie, start, start + HASH_AT), address, 0, address.length);
}
