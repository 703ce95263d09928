import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { DatagramIo } from '../../src/net/datagram.js';
import { readU16 } from '../../src/wire/bytes.js';
import { ID_AT } from '../../src/wire/header.js';
import { openChannel, type Channel, type Destination } from './channel.js';
import { isCorrect, newQuery, rewriteQuery } from './messages.js';

export const CHANNELS = 8;
/** Few enough that their replies fit in a socket buffer of the default size. */
export const USUAL_IN_FLIGHT = 200;
/** The low bits of an ID name its slot. The others tell a late reply from the one that is awaited. */
const MAX_SLOTS = 4096;
const LOST_AFTER_MS = 2000;
const TICK_MS = 5;
/** Slots opened in one tick, so that the first burst fits in a default socket buffer. */
const RAMP = 128;
/** A prime, with which popular names do not come in the order in which they were cached. */
const STRIDE = 7919;

export interface Workload {
  /** How many names are asked again and again. Without it, every name is new. */
  readonly names?: number;
  /** With `names`: every so many queries, one asks for a new name. */
  readonly newEvery?: number;
  /** The names are spread over this many zones. */
  readonly zones?: number;
  readonly inFlight?: number;
}

export interface Tally {
  wrong: number;
  lost: number;
  /** For how long queries were sent. The wait for those that are lost is no part of it. */
  seconds: number;
  /** Of the correct answers, in milliseconds. */
  readonly latencies: number[];
}

interface Slot {
  readonly query: Uint8Array;
  readonly channel: Channel;
  id: number;
  /** NaN while the slot is idle. */
  sentAt: number;
}

const isIdle = ({ sentAt }: Slot): boolean => Number.isNaN(sentAt);

/** Shared by all rounds, so that a new name is new to every cache. */
let serial = 0;

/** One round of queries, at full load or at a rate. Each reply is checked. */
export class Generator {
  private readonly tally: Tally = { wrong: 0, lost: 0, seconds: 0, latencies: [] };
  private readonly slots: Slot[] = [];
  private channels: Channel[] = [];
  /** Each reply makes room for the next query. */
  private refilling = false;

  static async connect(io: DatagramIo, destination: Destination, workload: Workload): Promise<Generator> {
    const generator = new Generator(workload);
    const open = (): Promise<Channel> => openChannel(io, destination, (reply) => generator.onReply(reply));
    generator.channels = await Promise.all(Array.from({ length: CHANNELS }, open));
    return generator;
  }

  private constructor(private readonly workload: Workload) {}

  async runWhile(condition: (tally: Tally) => boolean): Promise<void> {
    const { slots } = this;
    const { inFlight = USUAL_IN_FLIGHT } = this.workload;
    const start = performance.now();
    this.refilling = true;
    while (condition(this.tally)) {
      for (let opened = 0; opened < RAMP && slots.length < Math.min(inFlight, MAX_SLOTS); opened++) {
        this.ask(this.addSlot(), performance.now());
      }
      await this.tick();
      this.tally.seconds = (performance.now() - start) / 1000;
    }
    this.refilling = false;
  }

  /** Asks at random moments, as many clients do. It never sleeps, so its own waking is in no latency. */
  async runAt(perSecond: number, seconds: number): Promise<void> {
    const start = performance.now();
    for (let now = start, due = start; now - start < 1000 * seconds; now = performance.now()) {
      if (now >= due) {
        const slot = this.slots.find(isIdle) ?? (this.slots.length < MAX_SLOTS ? this.addSlot() : undefined);
        if (slot) this.ask(slot, now);
        else this.tally.lost++;
        due -= (1000 * Math.log(1 - Math.random())) / perSecond;
      }
      await nextTurn();
    }
    this.tally.seconds = seconds;
  }

  /** Waits until each query is answered or lost. */
  async finish(): Promise<Tally> {
    while (!this.slots.every(isIdle)) await this.tick();
    for (const channel of this.channels) channel.close();
    return this.tally;
  }

  private async tick(): Promise<void> {
    await sleep(TICK_MS);
    const now = performance.now();
    for (const slot of this.slots) {
      if (!(now - slot.sentAt > LOST_AFTER_MS)) continue;
      this.tally.lost++;
      this.refill(slot, now);
    }
  }

  private onReply(reply: Uint8Array): void {
    const id = readU16(reply, ID_AT);
    const slot = this.slots[id % MAX_SLOTS];
    if (slot?.id !== id || isIdle(slot)) return;
    const now = performance.now();
    if (isCorrect(reply, slot.query)) this.tally.latencies.push(now - slot.sentAt);
    else this.tally.wrong++;
    this.refill(slot, now);
  }

  private addSlot(): Slot {
    const id = this.slots.length;
    const slot = { query: newQuery(), channel: this.channels[id % CHANNELS]!, id, sentAt: NaN };
    this.slots.push(slot);
    return slot;
  }

  private refill(slot: Slot, now: number): void {
    if (this.refilling) this.ask(slot, now);
    else slot.sentAt = NaN;
  }

  private ask(slot: Slot, now: number): void {
    const { names, newEvery, zones = 1 } = this.workload;
    serial++;
    const isNew = names === undefined || (newEvery !== undefined && serial % newEvery === 0);
    const name = isNew ? serial : (serial * STRIDE) % names;
    slot.sentAt = now;
    slot.id = (slot.id + MAX_SLOTS) & 0xffff;
    rewriteQuery(slot.query, slot.id, name, name % zones);
    slot.channel.send(slot.query);
  }
}
