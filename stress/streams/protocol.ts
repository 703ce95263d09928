import type { Socket } from 'node:net';
import { bytes, query } from '../../test/support/messages.js';
import type { Random } from '../rig/random.js';

/** The first is answered at once, and the second late and with a large reply. */
export const QUERIES = [query('www.example'), query('slow.example')] as const;

export function several(random: Random, one: () => Buffer): Buffer {
  return bytes(...Array.from({ length: random.pick([1, 1, 2, 8]) }, one));
}

/** What the odd peers say in one protocol. */
export interface Protocol {
  readonly scheme: 'tls' | 'https';
  readonly alpn: string;
  /** What a client sends first, and waits to be answered. */
  readonly preface?: Buffer;
  /** For a connection's write with this number, from 0. */
  oddRequests(random: Random, write: number): Buffer;
  /** Serves a connection. `respond` gets a sound and an odd response to what was read, and sends one. */
  serve(socket: Socket, random: Random, respond: (sound: Buffer, odd: Buffer) => void): void;
}
