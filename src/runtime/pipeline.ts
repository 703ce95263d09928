/** The way of a query: gate, route, and then the route's handler. */
import type { Config, Limits } from '../config/config.js';
import { RateLimiter } from '../gate/rate-limit.js';
import { refuse } from '../gate/refuse.js';
import type { Router } from '../gate/routes.js';
import { LOOPED, RATE_LIMITED, checkAccess, checkForm, checkHeader, type Access } from '../gate/verdict.js';
import type { Ingress, Origin } from '../ingress/origin.js';
import { Capacity, Request } from '../ingress/request.js';
import { AddressSet } from '../net/address-set.js';
import type { Drop } from '../telemetry/families.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { ExchangeContext } from '../exchange/context.js';
import type { Pool } from '../upstream/pool.js';
import { probeIn, type ProbeQuestion } from '../upstream/probe.js';
import { NO_BYTES } from '../wire/bytes.js';
import { Rcode, TC } from '../wire/header.js';
import { walk } from '../wire/walk.js';
import type { Handler, Route } from './handlers.js';

const TRY_TCP = { rcode: Rcode.NOERROR, errors: NO_BYTES };

export class Pipeline implements Ingress {
  readonly telemetry: Telemetry;
  readonly capacity: Capacity;
  limits!: Limits;
  proxies!: AddressSet;
  private config!: Config;
  private routes!: Router<Route>;
  private access!: Access;
  private rateLimiter: RateLimiter | undefined = undefined;

  /** `isOwnProbe` is asked about each query that looks like a probe. Call `configure` before the first query. */
  constructor(
    private readonly context: ExchangeContext,
    private readonly isOwnProbe: (probe: ProbeQuestion, pool: Pool) => boolean,
  ) {
    this.telemetry = context.telemetry;
    this.capacity = new Capacity(this.telemetry);
  }

  configure(config: Config, routes: Router<Route>): void {
    const { access, limits, rateLimit } = config;
    if (rateLimit.queriesPerSecond === 0) this.rateLimiter = undefined;
    else if (!this.rateLimiter || JSON.stringify(rateLimit) !== JSON.stringify(this.config.rateLimit)) {
      this.rateLimiter = new RateLimiter(rateLimit);
    }
    this.config = config;
    this.routes = routes;
    this.limits = limits;
    this.capacity.limit = limits.queries;
    this.proxies = new AddressSet(access.proxyProtocol);
    this.access = { allow: new AddressSet(access.allow), zoneOperations: new AddressSet(access.zoneOperations) };
  }

  handle(bytes: Uint8Array, origin: Origin): void {
    const unanswerable = checkHeader(bytes);
    if (unanswerable !== undefined) return this.discard(origin, unanswerable);
    const request = new Request(walk(bytes), origin, this.capacity);
    try {
      this.dispatch(request);
    } catch (error) {
      this.telemetry.reportBug(error);
      request.drop('internal_error');
    }
  }

  discard(origin: Origin, reason: Drop): void {
    origin.metrics.countQuery(this.routes.fallback.config.mode, undefined);
    this.telemetry.metrics.dropped[reason].inc();
    origin.abandon();
  }

  private dispatch(request: Request): void {
    const { telemetry } = this;
    const { query, origin } = request;
    const route = this.routes.find(query, origin.client);
    const handler = route.handlerFor(query);
    const { mode } = handler;
    origin.metrics.countQuery(mode, query);
    request.routeReplies = route.replies;
    if (origin.transport !== 'udp') telemetry.sightings.noteStreamQuery(origin.client);
    if (telemetry.observers.listening) request.observation = telemetry.observers.onQuery(query, origin, mode);

    // First, since a loop is a flood, and the rate limit would hide its probe. No loop runs through a refused client.
    const probe = probeIn(query);
    if (probe !== undefined && this.access.allow.has(origin.client) && this.isOwnProbe(probe, route.pool))
      return refuse(request, LOOPED, handler, telemetry);
    if (this.rateLimiter !== undefined && !this.isWithinRate(request, handler, this.rateLimiter)) return;
    const refusal = checkAccess(query, origin.client, this.access) ?? checkForm(query) ?? handler.check(query);
    if (refusal !== undefined) return refuse(request, refusal, handler, telemetry);
    handler.handle(request);
  }

  /** If it is not, the request has been dealt with. */
  private isWithinRate(request: Request, handler: Handler, limiter: RateLimiter): boolean {
    const { client, transport } = request.origin;
    const verdict = limiter.admit(client, transport === 'udp', this.context.clock.now);
    if (verdict === 'drop') request.drop('rate_limit');
    if (verdict === 'refuse') refuse(request, RATE_LIMITED, handler, this.telemetry);
    if (verdict === 'truncate') {
      this.telemetry.metrics.rejected.rate_limit.inc();
      handler.fail(request, TRY_TCP, TC);
    }
    return verdict === 'pass';
  }
}
