/**
 * What a process that serves queries notes of its clients. It judges nothing: a client's next query may reach another
 * worker, so the sightings of all go to one detector.
 */
import { mix, type Endpoint } from '../net/endpoint.js';
import { socketHost } from '../net/interfaces.js';
import type { Clock } from '../time/clock.js';
import { readU16 } from '../wire/bytes.js';
import { FLAGS_AT, HEADER_SIZE, TC } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { Alarm } from './alarm.js';
import { exampleOf, type Example } from './finding.js';
import { TCP_RETRY_MS, UNFRAGMENTED_SIZE } from './kinds.js';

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
const QUOTAS = { truncated: 128, large: 128, small: 256, binary_label: 32, stream: 512 };
/**
 * Small replies are nearly all traffic, and only ever clear a client. So a short run of them is noted in each period,
 * and another for the clients that got a large one. A resend shows only in a run, not in an even sample.
 */
const SMALL_RUN = 256;
const PERIOD_MS = 60_000;
const WATCH_SLOTS = 4096;

/** Added to a `Clock`'s reading, it gives a time that all processes of the machine agree on. */
export const CLOCK_OFFSET = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export class SightingRecorder {
  private batch: SightingBatch = [];
  private left = { ...QUOTAS };
  private readonly streamClients = new Set<number>();
  /** By index. Kept for one batch, since they are dear to ask for and can change. */
  private readonly interfaceNames = new Map<number, string>();
  /** By a hash of the client, or of client and question. Those that share a slot are all watched. */
  private readonly watchedUntil = new Float64Array(WATCH_SLOTS);
  private anyWatchedUntil = 0;
  private periodEnd = 0;
  private runLeft = 0;
  private watchedRunLeft = 0;
  private readonly alarm: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly deliver: (batch: SightingBatch) => void,
  ) {
    this.alarm = new Alarm(clock, () => this.flush());
  }

  /** For NOERROR and NXDOMAIN only: after other RCODEs, stubs ask again with the same ID though the reply arrived. */
  noteUdpAnswer(client: Endpoint, query: Message, reply: Uint8Array, askedAt: number): void {
    if ((readU16(reply, FLAGS_AT) & TC) !== 0) {
      this.watch(questionSlot(client, query), TCP_RETRY_MS);
      this.addReply('truncated', client, query, askedAt);
    } else if (reply.length > UNFRAGMENTED_SIZE) {
      this.watch(clientSlot(client), PERIOD_MS);
      this.addReply('large', client, query, askedAt, reply.length);
    } else if (this.wantsSmall(client, query)) {
      this.addReply('small', client, query, askedAt);
    }
  }

  noteStreamQuery(client: Endpoint): void {
    const { streamClients } = this;
    const key = client.hash(0) >> 1; // V8 stores 31 bits without allocating.
    if (this.left.stream < 0 || streamClients.has(key)) return;
    streamClients.add(key);
    const time = this.clock.now + CLOCK_OFFSET;
    this.add(
      --this.left.stream < 0 ? { kind: 'streams_missed', time } : { kind: 'stream', time, client: this.hostOf(client) },
    );
  }

  noteBinaryLabel(client: Endpoint, example: () => Example): void {
    if (this.left.binary_label === 0) return;
    this.left.binary_label--;
    this.add({
      kind: 'binary_label',
      time: this.clock.now + CLOCK_OFFSET,
      client: this.hostOf(client),
      example: example(),
    });
  }

  flush(): void {
    const { batch } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.left = { ...QUOTAS };
    this.streamClients.clear();
    this.interfaceNames.clear();
    this.deliver(batch);
  }

  close(): void {
    this.alarm.close();
  }

  /** Batch UDP gives a link-local client's interface as an index, and Node as a name. It is one client. */
  private hostOf(client: Endpoint): string {
    const { host, scope } = client;
    if (scope === 0 || typeof scope === 'string') return host;
    if (!this.interfaceNames.has(scope)) this.interfaceNames.set(scope, interfaceOf(client));
    return host.slice(0, host.indexOf('%') + 1) + this.interfaceNames.get(scope)!;
  }

  private watch(slot: number, milliseconds: number): void {
    this.watchedUntil[slot] = Math.max(this.watchedUntil[slot]!, this.clock.now + milliseconds);
    this.anyWatchedUntil = Math.max(this.anyWatchedUntil, this.watchedUntil[slot]);
  }

  private wantsSmall(client: Endpoint, query: Message): boolean {
    const { now } = this.clock;
    if (now >= this.periodEnd) {
      this.periodEnd = now + PERIOD_MS;
      this.runLeft = this.watchedRunLeft = SMALL_RUN;
    }
    if (this.runLeft > 0) {
      this.runLeft--;
      return true;
    }
    if (now >= this.anyWatchedUntil) return false;
    // It may be the whole answer to a question that got TC.
    if (now < this.watchedUntil[questionSlot(client, query)]!) return true;
    return now < this.watchedUntil[clientSlot(client)]! && this.watchedRunLeft-- > 0;
  }

  private addReply(
    kind: ReplySighting['kind'],
    client: Endpoint,
    query: Message,
    askedAt: number,
    size?: number,
  ): void {
    if (this.left[kind] === 0) return;
    this.left[kind]--;
    this.add({
      kind,
      time: this.clock.now + CLOCK_OFFSET,
      client: this.hostOf(client),
      askedAt: askedAt + CLOCK_OFFSET,
      id: query.id,
      question: questionHash(query),
      advertised: query.udpSize,
      example: kind === 'small' ? undefined : exampleOf(query, size),
    });
  }

  private add(sighting: Sighting | LabelSighting): void {
    if (this.batch.push(sighting) === 1) this.alarm.setBy(this.clock.now + BATCH_MS);
  }
}

function interfaceOf(client: Endpoint): string {
  try {
    return socketHost(client).split('%')[1]!;
  } catch {
    // Listing the interfaces takes a descriptor, and there may be none left.
    return String(client.scope);
  }
}

function clientSlot({ w0, w1, w2, w3 }: Endpoint, salt = 0): number {
  return mix(w0 ^ w1 ^ w2 ^ w3 ^ salt) & (WATCH_SLOTS - 1);
}

/** By type and length alone, which cost nothing to read. */
function questionSlot(client: Endpoint, { qtype, questionEnd }: Message): number {
  return clientSlot(client, mix((qtype << 16) | questionEnd));
}

/** Blind to letter case. */
export function questionHash({ bytes, questionEnd, qtype }: Message): number {
  let hash = qtype;
  for (let at = HEADER_SIZE; at < questionEnd; at++) hash = mix(hash ^ (bytes[at]! | 0x20));
  return hash;
}
