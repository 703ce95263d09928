/** What an observer is told, as events that stand on their own: for dnstap and for a library's user. */
import type { Mode } from '../config/config.js';
import type { Endpoint } from '../net/endpoint.js';
import type { TransportName } from '../net/service-url.js';
import type { Drop } from './families.js';
import type { ObservedAttempt, ObservedOrigin, Observer, QueryObserver } from './observer.js';
import { NO_BYTES, copyOf, writeU16 } from '../wire/bytes.js';
import { ID_AT } from '../wire/header.js';
import type { Message } from '../wire/message.js';

export interface SocketAddress {
  readonly host: string;
  readonly port: number;
}

export interface TrafficEvent<Address = SocketAddress> {
  /** `query`, `response` and `drop` concern the client; `attempt`, `reply` and `failure` an upstream. */
  readonly type: 'query' | 'attempt' | 'reply' | 'failure' | 'response' | 'drop';
  /** The same in all events of one client's query. */
  readonly queryId: string;
  /** Milliseconds since 1970, with a fraction. */
  readonly time: number;
  /** The time of the query or attempt that this event belongs to. */
  readonly startTime: number;
  readonly mode: Mode;
  readonly transport: TransportName;
  readonly client: Address;
  /** The address that was asked: ours, or the upstream's. */
  readonly server: Address;
  /** As it is configured. */
  readonly upstream?: string;
  /** The message as it crossed the wire. Empty for `failure` and `drop`. */
  readonly bytes: Uint8Array;
  /** Of a `failure` or a `drop`. */
  readonly cause?: string;
}

/** The event's bytes are lent. */
type Emit = (event: TrafficEvent<Endpoint>) => void;

let clockOffset = performance.timeOrigin;

/** Finer than Date.now(), and still follows a system clock that is set. */
function wallTime(): number {
  const now = performance.now();
  const offset = Date.now() - now;
  if (Math.abs(offset - clockOffset) > 50) clockOffset = offset;
  return clockOffset + now;
}

export function trafficObserver(emit: Emit): Observer {
  let queries = 0;
  return {
    onQuery({ bytes }, origin, mode) {
      const event = queryEvent(`${process.pid}-${++queries}`, bytes, origin, mode);
      emit(event);
      return new QueryEvents(event, emit);
    },
  };
}

function queryEvent(queryId: string, bytes: Uint8Array, origin: ObservedOrigin, mode: Mode): TrafficEvent<Endpoint> {
  const { client, destination: server, transport } = origin;
  const time = wallTime();
  return { type: 'query', queryId, time, startTime: time, mode, transport, client, server, bytes };
}

class QueryEvents implements QueryObserver {
  private readonly attempts = new Map<ObservedAttempt, TrafficEvent<Endpoint>>();
  /** An attempt that waits for a connection has no ID yet, so it is told with the next event. */
  private untold: ObservedAttempt[] = [];
  private ended = false;

  constructor(
    private readonly query: TrafficEvent<Endpoint>,
    private readonly emit: Emit,
  ) {}

  onAttempt(attempt: ObservedAttempt, transport: TransportName): void {
    const { name: upstream, address: server } = attempt.upstream;
    const time = wallTime();
    const bytes = copyOf(attempt.query.bytes);
    this.attempts.set(attempt, {
      ...this.query,
      type: 'attempt',
      time,
      startTime: time,
      transport,
      server,
      upstream,
      bytes,
    });
    this.untold.push(attempt);
    if (transport === 'udp' || attempt.id !== 0 || this.ended) this.tellAttempts();
  }

  onReply(attempt: ObservedAttempt, reply: Message): void {
    this.tell(this.attempts.get(attempt), 'reply', reply.bytes);
  }

  onFailure(attempt: ObservedAttempt, cause: string): void {
    this.tell(this.attempts.get(attempt), 'failure', NO_BYTES, cause);
  }

  onResponsePart(response: Uint8Array): void {
    this.tell(this.query, 'response', response);
  }

  onResponse(response: Uint8Array): void {
    this.ended = true;
    this.tell(this.query, 'response', response);
  }

  onDrop(reason: Drop): void {
    this.ended = true;
    this.tell(this.query, 'drop', NO_BYTES, reason);
  }

  private tell(
    start: TrafficEvent<Endpoint> | undefined,
    type: TrafficEvent['type'],
    bytes: Uint8Array,
    cause?: string,
  ): void {
    this.tellAttempts();
    if (start) this.emit({ ...start, type, time: wallTime(), bytes, cause });
  }

  private tellAttempts(): void {
    for (const attempt of this.untold) {
      const event = this.attempts.get(attempt)!;
      writeU16(event.bytes, ID_AT, attempt.id);
      this.emit(event);
    }
    this.untold = [];
  }
}
