/** Transparent mode (RFC 6891 §6.2.6, RFC 5625): only the ID changes, nothing is cached and nothing falls back. */
import type { Config } from '../config/config.js';
import { ExchangeAttempt, type Plan } from '../exchange/attempt.js';
import type { ExchangeContext } from '../exchange/context.js';
import { Copies } from '../exchange/copies.js';
import { Exchange, type ExchangeClient } from '../exchange/exchange.js';
import { serverFailure } from '../exchange/failures.js';
import type { Request } from '../ingress/request.js';
import type { Requestor } from '../transport/attempt.js';
import type { Pool } from '../upstream/pool.js';
import type { Upstream } from '../upstream/upstream.js';
import { MAX_MESSAGE_SIZE, Opcode, Rcode } from '../wire/header.js';
import { truncatedReply, type Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OptionCode } from '../wire/opt.js';
import { InfoCode } from '../wire/options/extended-error.js';
import { RELAY } from './strategy.js';
import { Transfer } from './transfer.js';

/** The most that a datagram holds. */
const MAX_IPV4_PAYLOAD = 65507;
const MAX_IPV6_PAYLOAD = 65527;

const OVER_DATAGRAM: Plan = { stream: false };
const OVER_STREAM: Plan = { stream: true };

const FUTILE = serverFailure(InfoCode.OTHER, 'many copies of this query have just failed; is there a forwarding loop?');

/** Relays the queries of one route. */
export class Relay {
  constructor(
    readonly pool: Pool,
    readonly context: ExchangeContext,
    readonly config: Config,
  ) {}

  /** `request` has been held. */
  handle(request: Request): void {
    const { pool, context } = this;
    const { copies } = context;
    const { query, origin } = request;
    const key = Copies.keyOf(query);
    if (copies.isFutile(key, context.clock.now) && pool.healthy) {
      context.telemetry.metrics.rejected.loop.inc();
      return request.fail(FUTILE, this.config.edns.udpSize);
    }

    const relayed = new RelayedQuery(this, request, key);
    const isCrowded = copies.add(key);
    // A server cookie is good only at the server that made it.
    const sticky = pool.members.length > 1 && query.findOption(OptionCode.cookie) !== NO_OPTION;
    const exchange = new Exchange(context, pool, relayed, request);
    if (origin.transport === 'udp') context.latest.relay = exchange;
    exchange.start(sticky ? pool.pickFor(origin.client, relayed) : pool.pick(relayed));
    if (isCrowded) pool.checkForLoops(query);
  }
}

class RelayedQuery implements ExchangeClient<Plan> {
  readonly strategy = RELAY;
  private counted = true;

  constructor(
    private readonly relay: Relay,
    private readonly request: Request,
    private readonly key: number,
  ) {}

  get query(): Message {
    return this.request.query;
  }

  get allowsTrial(): boolean {
    const { query } = this;
    return query.opcode === Opcode.QUERY && !query.asksForTransfer;
  }

  suits(upstream: Upstream): boolean {
    return upstream.state.capabilities.obstacleTo(this.query, !this.firstPlan(upstream).stream) === undefined;
  }

  firstPlan({ hasDatagrams, hasStreams }: Upstream): Plan {
    return hasDatagrams && (this.request.origin.transport === 'udp' || !hasStreams) ? OVER_DATAGRAM : OVER_STREAM;
  }

  createAttempt(requestor: Requestor<Upstream>, upstream: Upstream, plan: Plan): ExchangeAttempt {
    return new ExchangeAttempt(requestor, upstream, this.query, plan);
  }

  onReply(attempt: ExchangeAttempt, reply: Message): boolean {
    const { request, query } = this;
    const { context, config } = this.relay;
    this.uncount(reply.rcode === Rcode.SERVFAIL);
    if (query.isTransfer && !attempt.datagram && attempt.succeeded) {
      new Transfer(request, attempt, context, config.edns.udpSize).onReply(attempt, reply);
      return true;
    }
    const limit = this.sizeLimit(attempt);
    request.respond(reply.bytes.length <= limit ? reply.bytes : truncatedReply(query, reply, limit), reply.rcode);
    return true;
  }

  onFailure(failure: Failure): void {
    this.uncount(true);
    try {
      this.request.fail(failure, this.relay.config.edns.udpSize);
    } finally {
      this.request.drop('internal_error'); // Does nothing to a request that was answered.
    }
  }

  private uncount(failed: boolean): void {
    if (!this.counted) return;
    this.counted = false;
    const { context, pool } = this.relay;
    const { copies, clock, timeout } = context;
    copies.remove(this.key, failed ? clock.now + timeout : undefined);
    // An upstream that merges duplicates, as dnsmasq does, keeps a loop down to a few copies, which all fail.
    if (failed && copies.has(this.key)) pool.checkForLoops(this.query);
  }

  private sizeLimit({ datagram }: ExchangeAttempt): number {
    const { query, origin } = this.request;
    if (origin.transport !== 'udp') return MAX_MESSAGE_SIZE;
    // An upstream that saw the client's size over UDP and exceeded it is passed as it is, unless the operator objects.
    const passOversize = datagram && (!this.relay.config.relay.truncate || query.signed);
    return Math.min(
      passOversize ? MAX_MESSAGE_SIZE : query.udpSize,
      origin.client.isIpv4 ? MAX_IPV4_PAYLOAD : MAX_IPV6_PAYLOAD,
    );
  }
}
