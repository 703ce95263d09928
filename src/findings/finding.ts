/** A finding is a fault that the proxy has evidence of. */
import { HEADER_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { typeName } from '../wire/mnemonics.js';
import { nameText } from '../wire/name-text.js';

/** The gravest first. */
export const UPSTREAM_KINDS = [
  'loop',
  'down',
  'failing',
  'udp_blocked',
  'black_hole',
  'no_edns',
  'no_options',
  'no_ad',
  'oversize',
] as const;
export const CLIENT_KINDS = ['replies_lost', 'no_tcp_retry', 'binary_label'] as const;
export const FINDING_KINDS = [...UPSTREAM_KINDS, ...CLIENT_KINDS] as const;

export type UpstreamKind = (typeof UPSTREAM_KINDS)[number];
export type ClientKind = (typeof CLIENT_KINDS)[number];
export type FindingKind = UpstreamKind | ClientKind;

export function isAboutClient(kind: FindingKind): kind is ClientKind {
  return (CLIENT_KINDS as readonly FindingKind[]).includes(kind);
}

/** With one of these, the upstream is of no use. */
export function isGrave(kind: FindingKind): boolean {
  return kind === 'loop' || kind === 'down' || kind === 'failing';
}

/** A query that showed the fault. */
export interface Example {
  /** In text form. It is a client's input. */
  readonly name: string;
  /** The mnemonic. */
  readonly type: string;
  /** Of the reply, where that matters. */
  readonly size?: number;
}

export function exampleOf(query: Message, size?: number): Example {
  const name = query.questionCount > 0 ? nameText(query.bytes, HEADER_SIZE) : '.';
  return { name, type: typeName(query.qtype), size };
}

export interface Evidence {
  readonly kind: FindingKind;
  /** The upstream as configured, or the client's address. */
  readonly subject: string;
  readonly example?: Example;
  /**
   * A string is the cause, such as an RCODE or ECONNREFUSED. A number is a UDP size: for `black_hole` one that works,
   * and for `oversize` and `no_tcp_retry` the one that was advertised.
   */
  readonly detail?: string | number;
}

/** Evidence as it is kept. Plain data, to be sent between processes. */
export interface StandingEvidence extends Evidence {
  /** Milliseconds since 1970. */
  readonly since: number;
  readonly count: number;
}

/** A finding as /status.json lists it. It has either `upstream` or `client`. */
export interface Finding {
  readonly kind: FindingKind;
  readonly upstream?: string;
  readonly client?: string;
  readonly grave: boolean;
  /** In ISO 8601. */
  readonly since: string;
  /** How often the fault was seen. */
  readonly count: number;
  /** Absent if only probes showed the fault. */
  readonly example?: Example;
  /** A few words for the kind. */
  readonly title: string;
  /** One sentence: what is wrong. */
  readonly summary: string;
  /** What to do. Settings and commands stand between backquotes, ready to paste. */
  readonly advice: string;
}
