/** Questions of our own. Each names its upstream in a way that only we can, so one that comes back shows a loop. */
import { createHmac, randomBytes } from 'node:crypto';
import { HEADER_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { MAX_NAME_SIZE, fold, sameName } from '../wire/name.js';
import { queryFor, type Edns } from '../wire/query.js';
import { CLASS_IN, Type } from '../wire/record.js';

const DIGITS = 16;
// Not under .invalid or .test: resolvers answer those themselves, and the loop would stay hidden.
const MARK = Uint8Array.from(Buffer.from('\x10edns-proxy-probe'));
const NONCE_AT = HEADER_SIZE + 1;
const TAG_AT = NONCE_AT + DIGITS + 1;
const MARK_AT = TAG_AT + DIGITS;
const ZONE_AT = MARK_AT + MARK.length;

export const ROOT: readonly number[] = [0];
/** The longest zone that a probe's name can end in. */
export const MAX_PROBE_ZONE_SIZE = MAX_NAME_SIZE - (ZONE_AT - HEADER_SIZE);

/** `<nonce>.<tag>.edns-proxy-probe.<zone>`. It is plain data, to be sent between workers. */
export interface ProbeQuestion {
  /** Keeps the name out of every cache. */
  readonly nonce: string;
  readonly tag: string;
  /** In wire form and lower case. */
  readonly zone: readonly number[];
  readonly type: number;
}

/** `secret` is the same in all workers, since a probe can come back to any of them. */
export function probeTag(secret: string, upstream: string): string {
  return createHmac('sha256', secret).update(upstream).digest('hex').slice(0, DIGITS);
}

export function newProbeQuestion(tag: string, zone = ROOT, type: number = Type.TXT): ProbeQuestion {
  return { nonce: randomBytes(DIGITS / 2).toString('hex'), tag, zone, type };
}

export function probeQuery({ nonce, tag, zone, type }: ProbeQuestion, flags: number, edns?: Edns): Message {
  const label = (digits: string): Buffer => Buffer.from(String.fromCharCode(DIGITS) + digits);
  const question = [...label(nonce), ...label(tag), ...MARK, ...zone, type >> 8, type, 0, CLASS_IN];
  const bytes = new Uint8Array(HEADER_SIZE + question.length);
  bytes.set(question, HEADER_SIZE);
  return queryFor({ bytes, questionEnd: bytes.length }, flags, edns);
}

/** The question of a query that looks like a probe, ours or another proxy's. */
export function probeIn(query: Message): ProbeQuestion | undefined {
  const { bytes, questionEnd } = query;
  if (questionEnd <= ZONE_AT || !sameName(bytes, MARK_AT, MARK, 0, MARK.length)) return undefined;
  if (bytes[NONCE_AT - 1] !== DIGITS || bytes[TAG_AT - 1] !== DIGITS) return undefined;
  const digitsAt = (at: number): string => String.fromCharCode(...bytes.subarray(at, at + DIGITS)).toLowerCase();
  const zone = Array.from(bytes.subarray(ZONE_AT, query.qnameEnd), fold);
  return { nonce: digitsAt(NONCE_AT), tag: digitsAt(TAG_AT), zone, type: query.qtype };
}
