/** Pairs the queries of a capture with their replies. */
import { SECOND, joined, type CapturedMessage } from '../../capture/packet.js';
import { Recent } from '../../capture/recent.js';
import { RESEND_MS } from '../../findings/kinds.js';
import type { Message } from '../../wire/message.js';
import { walk } from '../../wire/walk.js';

export const MILLISECOND = SECOND / 1000;

const LIMITS = { entries: 65_536, bytes: 16 * 2 ** 20, idle: RESEND_MS * MILLISECOND };
/** A query that the capture outlasts by less may yet have been answered. */
const MIN_WAIT = 2 * SECOND;
/** The same message within this time is one packet, seen on two interfaces. */
export const SAME_PACKET = 100 * MILLISECOND;

export interface SeenMessage extends Omit<CapturedMessage, 'bytes'> {
  readonly time: number;
  readonly message: Message;
}

export interface CapturedExchange {
  readonly query: SeenMessage;
  /** Undefined if none came. */
  readonly reply?: SeenMessage;
  /** The largest size that was advertised under this ID. */
  readonly allowedSize: number;
  /** The client sent it more than once. */
  readonly resent: boolean;
}

const keyOf = ({ transport, message }: SeenMessage, client: SeenMessage['from'], server: SeenMessage['to']): string =>
  `${transport} ${client.toString()} ${server.toString()} ${message.id}`;

export class Exchanges {
  private now = 0;
  private readonly waiting = new Recent<CapturedExchange>(LIMITS, (exchange) => {
    if (this.now - exchange.query.time >= MIN_WAIT) this.conclude(exchange);
  });
  /** When the latest replies were seen. */
  private readonly replied = new Recent<number>({ entries: LIMITS.entries, idle: SAME_PACKET });

  constructor(private readonly conclude: (exchange: CapturedExchange) => void) {}

  advance(now: number): void {
    // Where captures were joined the clock goes back, and a query has waited until the end of its own.
    this.now = Math.max(this.now, now);
    this.waiting.expire(now);
    this.replied.expire(now);
    this.now = now;
  }

  addQuery(sighting: SeenMessage): void {
    const key = keyOf(sighting, sighting.from, sighting.to);
    const earlier = this.waiting.get(key);
    const isSame = earlier && Buffer.compare(earlier.query.message.bytes, sighting.message.bytes) === 0;
    const isLater = earlier !== undefined && sighting.time - earlier.query.time >= SAME_PACKET;
    if (isSame && !isLater) return;
    if (isLater) this.conclude({ ...earlier, resent: earlier.query.message.asksSameAs(sighting.message) });

    const message = walk(joined(sighting.message.bytes));
    const allowedSize = Math.max(message.udpSize, earlier?.allowedSize ?? 0);
    const exchange = { query: { ...sighting, message }, allowedSize, resent: false };
    this.waiting.set(key, exchange, sighting.time, message.bytes.length);
  }

  /** Whether this reply was just seen on another interface. Ask before adding it. */
  isCopy(reply: SeenMessage): boolean {
    const key = keyOf(reply, reply.to, reply.from);
    return !this.waiting.get(key) && reply.time - (this.replied.get(key) ?? -Infinity) < SAME_PACKET;
  }

  addReply(reply: SeenMessage): void {
    const key = keyOf(reply, reply.to, reply.from);
    this.replied.set(key, reply.time, reply.time);
    const exchange = this.waiting.get(key);
    if (!exchange || (reply.message.questionEnd !== 0 && !reply.message.asksSameAs(exchange.query.message))) return;
    this.waiting.delete(key);
    this.conclude({ ...exchange, reply });
  }

  end(): void {
    this.waiting.evictAll();
  }
}
