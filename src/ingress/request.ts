import { exampleOf } from '../findings/finding.js';
import type { Drop } from '../telemetry/families.js';
import type { Observation } from '../telemetry/observer.js';
import type { RcodeCounters } from '../telemetry/rcode-counters.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { copyOf, writeU16 } from '../wire/bytes.js';
import { ID_AT, Rcode, isAnswer } from '../wire/header.js';
import { localReply, type Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { InfoCode, errorText, extendedError } from '../wire/options/extended-error.js';
import type { Origin } from './origin.js';

export const OVERLOADED: Failure = {
  rcode: Rcode.SERVFAIL,
  errors: extendedError(InfoCode.OTHER, 'too many queries in flight'),
};

/** The room for queries that wait for an upstream. */
export class Capacity {
  used = 0;
  limit = 0;

  constructor(readonly telemetry: Telemetry) {
    telemetry.metrics.families.inFlight.with().sources.add(() => this.used);
  }
}

/** A query takes one place for each of these many bytes, so that the limit bounds memory too. */
const BYTES_PER_PLACE = 512;

/** A client's query, from its arrival to its one reply or drop. */
export class Request {
  observation: Observation | undefined = undefined;
  routeReplies: RcodeCounters | undefined = undefined;
  done = false;
  private readonly receivedAt: number;
  private places = 0;

  constructor(
    readonly query: Message,
    readonly origin: Origin,
    readonly capacity: Capacity,
  ) {
    this.receivedAt = capacity.telemetry.clock.now;
  }

  /**
   * Lets the request outlive the bytes that it arrived in. Returns false if there is no room for it.
   * Queries for upstreams that are all down get only half the room, so that other routes keep theirs.
   */
  hold(upstreamsHealthy: boolean): boolean {
    const { capacity, query } = this;
    if (capacity.used >= (upstreamsHealthy ? capacity.limit : capacity.limit / 2)) return false;
    this.places = Math.ceil(query.bytes.length / BYTES_PER_PLACE);
    capacity.used += this.places;
    query.bytes = copyOf(query.bytes);
    return true;
  }

  /** Writes the client's ID into `reply`, and sends it. `failure` is given if the reply tells of one of our own. */
  respond(reply: Uint8Array, rcode: number, failure?: Failure): void {
    if (this.done) return;
    if (!this.origin.open) return this.drop('client_gone');
    const { clock } = this.capacity.telemetry;
    this.finish();
    this.prepare(reply);
    this.origin.metrics.countResponse(rcode, clock.now - this.receivedAt);
    this.capacity.telemetry.top.countResponse(this.query, this.origin.client, reply, rcode);
    this.observation?.onResponse(reply, clock.now - this.receivedAt);
    this.routeReplies?.count(rcode);
    if (failure !== undefined) this.logFailure(failure);
    else if (this.origin.transport === 'udp' && isAnswer(rcode))
      this.capacity.telemetry.sightings.noteUdpAnswer(this.origin.client, this.query, reply, this.receivedAt);
    this.origin.send(reply);
  }

  /** One message of a transfer, not the last. See `Origin.sendPart`. */
  respondInPart(reply: Uint8Array, resume: () => void): boolean {
    this.prepare(reply);
    this.observation?.onResponsePart(reply);
    return this.origin.sendPart!(reply, resume);
  }

  fail(failure: Failure, udpSize: number, extraFlags = 0): void {
    this.respond(localReply(this.query, failure, udpSize, extraFlags), failure.rcode, failure);
  }

  /** Call it before answering OVERLOADED. */
  countOverload(): void {
    const { telemetry, limit } = this.capacity;
    telemetry.metrics.rejected.overload.inc();
    telemetry
      .limited('overload')
      ?.warn({ limit }, 'answering SERVFAIL: too many queries wait for an upstream (limits.queries)');
  }

  drop(reason: Drop): void {
    if (this.done) return;
    this.finish();
    this.capacity.telemetry.metrics.dropped[reason].inc();
    this.capacity.telemetry.top.countDrop(this.query, this.origin.client);
    this.observation?.onDrop(reason);
    this.origin.abandon();
  }

  private logFailure({ rcode, errors }: Failure): void {
    if (rcode !== Rcode.SERVFAIL) return;
    const log = this.capacity.telemetry.limited('servfail');
    if (!log) return;
    const question = this.query.questionCount > 0 ? exampleOf(this.query) : undefined;
    log.warn({ ...question, client: this.origin.client.host, cause: errorText(errors) }, 'answered SERVFAIL');
  }

  private prepare(reply: Uint8Array): void {
    writeU16(reply, ID_AT, this.query.id);
    this.origin.metrics.leg.countReply(this.query, reply);
  }

  protected finish(): void {
    this.done = true;
    this.capacity.used -= this.places;
  }
}
