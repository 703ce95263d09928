import type { Config, UpstreamConfig } from '../config/config.js';
import type { DatagramIo } from '../net/datagram.js';
import type { Endpoint } from '../net/endpoint.js';
import { isEncrypted, type TransportName } from '../net/service-url.js';
import { scopeOfSocketError } from '../net/socket-error.js';
import type { LegMetrics } from '../telemetry/leg-metrics.js';
import type { Log } from '../telemetry/log.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { Throttle } from '../telemetry/throttle.js';
import type { UpstreamMetrics } from '../telemetry/upstream-metrics.js';
import type { Clock } from '../time/clock.js';
import type { Wheel } from '../time/wheel.js';
import type { Attempt, Holder } from '../transport/attempt.js';
import type { TransportFailure } from '../transport/failure.js';
import { streamTransport } from '../transport/streams.js';
import type { Transport, TransportHost } from '../transport/transport.js';
import { UdpTransport } from '../transport/udp.js';
import { HEADER_SIZE, Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { walk } from '../wire/walk.js';
import { probeTag } from './probe.js';
import { UpstreamState, type StateHost } from './state.js';

/** What all upstreams of a process share. */
export interface UpstreamEnvironment {
  readonly io: DatagramIo;
  readonly wheel: Wheel;
  readonly telemetry: Telemetry;
  readonly probeSecret: string;
}

const NOWHERE: Holder = { release: () => undefined };
const REPEAT_CAUSE_MS = 10_000;
const CAUSES_REMEMBERED = 16;

/** One address of a resolver: its transports, and how it has been doing. */
export class Upstream implements TransportHost, StateHost {
  readonly clock: Clock;
  readonly wheel: Wheel;
  readonly metrics: UpstreamMetrics;
  readonly tag: string;
  readonly state: UpstreamState;
  readonly encrypted: boolean;
  /** Attempts that await a reply. */
  outstanding = 0;

  private readonly telemetry: Telemetry;
  private readonly datagrams: UdpTransport | undefined;
  private readonly streams: Transport | undefined;
  private readonly streamTransport: TransportName;
  private readonly datagramLeg: LegMetrics;
  private readonly streamLeg: LegMetrics;
  private readonly causesLoggedAt = new Map<string, number>();
  private readonly logThrottle = new Throttle(0.2, 20);

  constructor(
    readonly name: string,
    readonly config: UpstreamConfig,
    readonly address: Endpoint,
    { io, wheel, telemetry, probeSecret }: UpstreamEnvironment,
    private readonly current: { readonly config: Pick<Config, 'timeout' | 'edns'> },
  ) {
    const { scheme } = config.url;
    this.telemetry = telemetry;
    this.clock = telemetry.clock;
    this.wheel = wheel;
    this.tag = probeTag(probeSecret, name);
    this.encrypted = isEncrypted(scheme);
    this.datagrams = scheme === 'dns' || scheme === 'udp' ? new UdpTransport(this, io, this.clock) : undefined;
    this.streams = scheme === 'udp' ? undefined : streamTransport(this);
    this.streamTransport = scheme === 'dns' ? 'tcp' : scheme;
    this.datagramLeg = telemetry.metrics.upstreamLeg.udp;
    this.streamLeg = telemetry.metrics.upstreamLeg[this.streamTransport];
    this.metrics = telemetry.metrics.openUpstream(name);
    this.state = new UpstreamState(this, telemetry.findings);
    this.watchGauges();
  }

  /** Made anew each time, so that it has the level of the latest reload. */
  get log(): Log {
    return this.telemetry.log.child({ upstream: this.name });
  }

  get timeout(): number {
    return this.current.config.timeout;
  }

  get edns(): Config['edns'] {
    return this.current.config.edns;
  }

  get hasDatagrams(): boolean {
    return this.datagrams !== undefined;
  }

  get hasStreams(): boolean {
    return this.streams !== undefined;
  }

  transportOf(attempt: Attempt): TransportName {
    return attempt.datagram ? 'udp' : this.streamTransport;
  }

  send(attempt: Attempt): void {
    attempt.sentAt = this.clock.now;
    if (attempt.requestor.parties !== undefined) {
      this.metrics.queries.inc();
      this.legOf(attempt).countQuery(attempt.query);
    }
    if (attempt.datagram) this.datagrams!.send(attempt);
    else this.streams!.send(attempt);
  }

  receive(attempt: Attempt | undefined, bytes: Uint8Array, fragmented: boolean): void {
    const { ignored } = this.metrics;
    try {
      if (bytes.length < HEADER_SIZE) return ignored.malformed.inc();
      if (attempt === undefined) return ignored.unmatched.inc();
      const reply = walk(bytes);
      if (!attempt.matches(reply)) return (reply.fault ? ignored.malformed : ignored.unmatched).inc();

      const objection = attempt.objection(reply);
      if (objection === 'malformed') this.logFailure('what it sent cannot be read');
      if (objection !== undefined) ignored[objection].inc();
      else {
        if (attempt.requestor.parties !== undefined) this.countReply(attempt, reply, fragmented);
        attempt.replies++;
      }
      const isTransferring = !attempt.datagram && attempt.query.isTransfer && reply.rcode === Rcode.NOERROR;
      const mayBeFollowed = objection === undefined ? isTransferring : attempt.datagram;
      if (!mayBeFollowed) attempt.release();
      this.state.onReply(attempt.query, bytes.length, attempt.datagram);
      attempt.requestor.onReply(attempt, reply, objection);
    } catch (error) {
      this.telemetry.reportBug(error);
    }
  }

  fail(attempts: readonly Attempt[], failure: TransportFailure): void {
    const failsAny = attempts.some((attempt) => attempt.waiting);
    if (failure.code !== undefined) this.metrics.countSocketError(failure.code);
    if (failsAny || failure.code !== undefined) this.logFailure(failure.cause);
    if (failure.code !== undefined && scopeOfSocketError(failure.code) === 'route') this.state.cookie.renew();
    for (const attempt of attempts) attempt.fail(failure);
  }

  renew(what: 'datagrams' | 'streams'): void {
    this[what]?.renew();
  }

  /** For a failure within `send`. */
  failSoon(attempt: Attempt, failure: TransportFailure): void {
    attempt.moveTo(NOWHERE);
    setImmediate(() => this.guard(() => this.fail([attempt], failure)));
  }

  guard<Result>(action: () => Result): Result | undefined {
    try {
      this.clock.tick();
      return action();
    } catch (error) {
      this.telemetry.reportBug(error);
      return undefined;
    }
  }

  /** Each cause is logged when it is new, and rarely after that. */
  logFailure(cause: string): void {
    const { now } = this.clock;
    if (now - (this.causesLoggedAt.get(cause) ?? -Infinity) < REPEAT_CAUSE_MS || !this.logThrottle.take(now)) return;
    if (this.causesLoggedAt.size >= CAUSES_REMEMBERED) this.causesLoggedAt.clear();
    this.causesLoggedAt.set(cause, now);
    this.log.warn(`no reply from the upstream: ${cause}`);
  }

  /** Queries in flight still finish. */
  close(): void {
    this.state.close();
    this.datagrams?.close();
    this.streams?.close();
    this.metrics.close();
  }

  private legOf(attempt: Attempt): LegMetrics {
    return attempt.datagram ? this.datagramLeg : this.streamLeg;
  }

  private countReply(attempt: Attempt, reply: Message, fragmented: boolean): void {
    const leg = this.legOf(attempt);
    leg.countReply(attempt.query, reply.bytes);
    leg.countOptions(reply);
    if (fragmented) leg.fragmented.inc();
    if (attempt.replies > 0) return;
    this.metrics.responses.count(reply.rcode);
    this.metrics.duration.observe((this.clock.now - attempt.sentAt) / 1000);
  }

  private watchGauges(): void {
    const { metrics, state } = this;
    const { capabilities } = state;
    metrics.watch(metrics.families.upstreamUp, () => Number(state.inRotation));
    metrics.watch(metrics.families.upstreamEdns, () => Number(!capabilities.has('no_edns')));
    metrics.watch(metrics.families.upstreamOptions, () => Number(!capabilities.has('no_options')));
    metrics.watch(metrics.families.upstreamUdp, () => Number(!capabilities.has('udp_blocked')));
    metrics.watch(metrics.families.upstreamBlackHole, () => Number(capabilities.has('black_hole')));
    metrics.watch(metrics.families.upstreamUdpSize, () => capabilities.udpSize);
  }
}
