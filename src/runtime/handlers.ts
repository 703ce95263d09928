/** What a route does with a query that has passed the gate. A route's handlers are chosen when the configuration loads. */
import type { Config, Mode, RouteConfig } from '../config/config.js';
import type { CachePartition } from '../forwarder/cache/partition.js';
import type { Forwarder } from '../forwarder/forwarder.js';
import { checkEdns, isForwardable, type Refusal } from '../gate/verdict.js';
import { OVERLOADED, type Request } from '../ingress/request.js';
import type { Answerer } from '../local/answerer.js';
import type { Relay } from '../relay/relay.js';
import type { RcodeCounters } from '../telemetry/rcode-counters.js';
import type { Pool } from '../upstream/pool.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';

export interface Handler {
  /** What its queries are counted and logged as. */
  readonly mode: Mode;
  /** What it asks of a query beyond the checks that hold for all. */
  check(query: Message): Refusal | undefined;
  /** The request's bytes are only lent. */
  handle(request: Request): void;
  /** Answers with an error of our own. The query may be faulty. */
  fail(request: Request, failure: Failure, extraFlags?: number): void;
}

export class Route {
  constructor(
    readonly config: RouteConfig,
    readonly replies: RcodeCounters,
    readonly pool: Pool,
    private readonly handler: Handler,
    /** For signed messages, transfers and opcodes other than QUERY. */
    private readonly opaqueHandler: Handler,
  ) {}

  handlerFor(query: Message): Handler {
    return this.handler === this.opaqueHandler || isForwardable(query) ? this.handler : this.opaqueHandler;
  }
}

export class RelayHandler implements Handler {
  readonly mode = 'relay';

  constructor(private readonly relay: Relay) {}

  /** EDNS is between the client and the upstream. */
  check(): undefined {
    return undefined;
  }

  handle(request: Request): void {
    const { pool } = this.relay;
    if (request.hold(pool.healthy)) return this.relay.handle(request);
    request.countOverload();
    pool.checkForLoops();
    this.fail(request, OVERLOADED);
  }

  fail(request: Request, failure: Failure, extraFlags = 0): void {
    request.fail(failure, this.relay.config.edns.udpSize, extraFlags);
  }
}

export class ForwarderHandler implements Handler {
  readonly mode = 'forwarder';
  private readonly understood: { cookies: boolean; clientSubnet: boolean };

  constructor(
    private readonly forwarder: Forwarder,
    private readonly pool: Pool,
    private readonly partition: CachePartition,
    config: Config,
  ) {
    this.understood = { cookies: config.cookies.enabled, clientSubnet: config.clientSubnet.enabled };
  }

  check(query: Message): Refusal | undefined {
    return checkEdns(query, this.understood);
  }

  handle(request: Request): void {
    this.forwarder.handle(request, this.pool, this.partition);
  }

  fail(request: Request, failure: Failure, extraFlags = 0): void {
    this.forwarder.responder.fail(request, failure, extraFlags);
  }
}

/** Answers by itself. `like` is the handler whose checks and errors it shares. */
export class LocalHandler implements Handler {
  constructor(
    readonly mode: Mode,
    private readonly like: Handler,
    private readonly answerer: Answerer,
  ) {}

  check(query: Message): Refusal | undefined {
    return this.like.check(query);
  }

  handle(request: Request): void {
    this.answerer.handle(request);
  }

  fail(request: Request, failure: Failure, extraFlags?: number): void {
    this.like.fail(request, failure, extraFlags);
  }
}
