/**
 * What a process that serves queries notes of its clients. It judges nothing: a client's next query may reach another
 * worker, so the sightings of all go to one detector.
 */
import { mix, type Endpoint } from '../net/endpoint.js';
import type { Clock } from '../time/clock.js';
import { readU16 } from '../wire/bytes.js';
import { FLAGS_AT, HEADER_SIZE, TC } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { Alarm } from './alarm.js';
import { exampleOf, type Example } from './finding.js';
import { UNFRAGMENTED_SIZE } from './kinds.js';

interface Seen {
  /** When a reply was sent, or a query came. */
  readonly time: number;
  readonly client: string;
}

/** An answer over UDP. `large` is over UNFRAGMENTED_SIZE. */
export interface ReplySighting extends Seen {
  readonly kind: 'small' | 'large' | 'truncated';
  readonly askedAt: number;
  readonly id: number;
  /** A hash of name, type and class. */
  readonly question: number;
  readonly advertised: number;
  /** Not for a small one. */
  readonly example?: Example;
}

export type Sighting =
  | ReplySighting
  | (Seen & { readonly kind: 'stream' })
  /** Queries over streams came from more clients than could be noted. */
  | { readonly kind: 'streams_missed'; readonly time: number };

/** This one is a finding by itself. */
export interface LabelSighting extends Seen {
  readonly kind: 'binary_label';
  readonly example: Example;
}

export type SightingBatch = (Sighting | LabelSighting)[];

export const BATCH_MS = 200;
/** What one batch takes. The rest is not noted, so that the cost does not grow with the load. */
const QUOTAS = { truncated: 128, large: 128, watched: 128, small: 32, binary_label: 32, stream: 512 };
/** The small replies to a client matter most for this long after a large or truncated one. */
const WATCH_MS = 60_000;
const WATCH_SLOTS = 4096;

/** Added to a `Clock`'s reading, it gives a time that all processes of the machine agree on. */
export const CLOCK_OFFSET = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export class SightingRecorder {
  private batch: SightingBatch = [];
  private left = { ...QUOTAS };
  private readonly streamClients = new Set<number>();
  /** By a hash of the address. Clients that share a slot are all watched. */
  private readonly watchedUntil = new Float64Array(WATCH_SLOTS);
  private anyWatchedUntil = 0;
  private readonly alarm: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly deliver: (batch: SightingBatch) => void,
  ) {
    this.alarm = new Alarm(clock, () => this.flush());
  }

  /** For NOERROR and NXDOMAIN only: after other RCODEs, stubs ask again with the same ID though the reply arrived. */
  noteUdpAnswer(client: Endpoint, query: Message, reply: Uint8Array, askedAt: number): void {
    const { left } = this;
    const { now } = this.clock;
    const truncated = (readU16(reply, FLAGS_AT) & TC) !== 0;
    if (truncated || reply.length > UNFRAGMENTED_SIZE) {
      this.anyWatchedUntil = this.watchedUntil[slotOf(client)] = now + WATCH_MS;
      const kind = truncated ? 'truncated' : 'large';
      if (left[kind] === 0) return;
      left[kind]--;
      return this.addReply(kind, client, query, askedAt, exampleOf(query, truncated ? undefined : reply.length));
    }
    if (left.small > 0) left.small--;
    else if (left.watched > 0 && now < this.anyWatchedUntil && now < this.watchedUntil[slotOf(client)]!) left.watched--;
    else return;
    this.addReply('small', client, query, askedAt);
  }

  noteStreamQuery(client: Endpoint): void {
    const { streamClients } = this;
    const key = client.hash(0) >> 1; // V8 stores 31 bits without allocating.
    if (this.left.stream < 0 || streamClients.has(key)) return;
    streamClients.add(key);
    const time = this.clock.now + CLOCK_OFFSET;
    this.add(--this.left.stream < 0 ? { kind: 'streams_missed', time } : { kind: 'stream', time, client: client.host });
  }

  noteBinaryLabel(client: Endpoint, example: () => Example): void {
    if (this.left.binary_label === 0) return;
    this.left.binary_label--;
    this.add({ kind: 'binary_label', time: this.clock.now + CLOCK_OFFSET, client: client.host, example: example() });
  }

  flush(): void {
    const { batch } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.left = { ...QUOTAS };
    this.streamClients.clear();
    this.deliver(batch);
  }

  close(): void {
    this.alarm.close();
  }

  private addReply(
    kind: ReplySighting['kind'],
    client: Endpoint,
    query: Message,
    askedAt: number,
    example?: Example,
  ): void {
    this.add({
      kind,
      time: this.clock.now + CLOCK_OFFSET,
      client: client.host,
      askedAt: askedAt + CLOCK_OFFSET,
      id: query.id,
      question: questionHash(query),
      advertised: query.udpSize,
      example,
    });
  }

  private add(sighting: Sighting | LabelSighting): void {
    if (this.batch.push(sighting) === 1) this.alarm.setBy(this.clock.now + BATCH_MS);
  }
}

function slotOf({ w0, w1, w2, w3 }: Endpoint): number {
  return mix(w0 ^ w1 ^ w2 ^ w3) & (WATCH_SLOTS - 1);
}

/** Blind to letter case. */
export function questionHash({ bytes, questionEnd, qtype }: Message): number {
  let hash = qtype;
  for (let at = HEADER_SIZE; at < questionEnd; at++) hash = mix(hash ^ (bytes[at]! | 0x20));
  return hash;
}
