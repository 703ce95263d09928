import type { UpstreamConfig } from '../config/config.js';
import type { DatagramIo } from '../net/datagram.js';
import type { Endpoint } from '../net/endpoint.js';
import { isEncrypted, type TransportName } from '../net/service-url.js';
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
import { HEADER_SIZE, QR } from '../wire/header.js';
import { walk } from '../wire/walk.js';
import { Health } from './health.js';
import { Latency } from './latency.js';
import { probeTag } from './probe.js';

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
export class Upstream implements TransportHost {
  readonly clock: Clock;
  readonly wheel: Wheel;
  readonly metrics: UpstreamMetrics;
  readonly tag: string;
  readonly health: Health = new Health(this);
  readonly latency = new Latency();
  readonly encrypted: boolean;
  /** Attempts that await a reply. */
  outstanding = 0;
  /** The forwarder has found that only TCP gets through. */
  datagramsBlocked = false;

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
    private readonly currentTimeout: () => number,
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
    this.metrics.watch(this.metrics.families.upstreamUp, () => Number(this.health.up));
  }

  /** Made anew each time, so that it has the level of the latest reload. */
  get log(): Log {
    return this.telemetry.log.child({ upstream: this.name });
  }

  get timeout(): number {
    return this.currentTimeout();
  }

  get hasDatagrams(): boolean {
    return this.datagrams !== undefined;
  }

  get hasStreams(): boolean {
    return this.streams !== undefined;
  }

  transportOf(attempt: Attempt<Upstream>): TransportName {
    return attempt.datagram ? 'udp' : this.streamTransport;
  }

  send(attempt: Attempt<Upstream>): void {
    attempt.sentAt = this.clock.now;
    if (attempt.requestor.parties !== undefined) {
      this.metrics.queries.inc();
      this.legOf(attempt).countQuery(attempt.query);
    }
    if (attempt.datagram) this.datagrams!.send(attempt);
    else this.streams!.send(attempt);
  }

  /** Transports call this with each message that arrives, and the attempt that has its socket and ID. */
  receive(attempt: Attempt<Upstream> | undefined, bytes: Uint8Array, fragmented: boolean): void {
    try {
      if (bytes.length < HEADER_SIZE) return this.metrics.ignored.malformed.inc();
      if (attempt === undefined) return this.metrics.ignored.unmatched.inc();
      const reply = walk(bytes);
      const objection = (reply.flags & QR) === 0 ? 'unmatched' : attempt.objection(reply);
      if (objection !== undefined) return this.metrics.ignored[objection].inc();

      if (attempt.requestor.parties !== undefined) {
        const leg = this.legOf(attempt);
        leg.countReply(attempt.query, bytes);
        leg.countOptions(reply);
        if (fragmented) leg.fragmented.inc();
        if (attempt.replies === 0) this.time(attempt);
      }
      attempt.replies++;
      if (attempt.datagram || !attempt.query.isTransfer) attempt.release();
      this.health.replied(this.clock.now);
      attempt.requestor.onReply(attempt, reply);
    } catch (error) {
      this.telemetry.reportBug(error);
    }
  }

  fail(attempts: readonly Attempt<Upstream>[], failure: TransportFailure): void {
    const failsAny = attempts.some((attempt) => attempt.waiting);
    if (failure.code !== undefined) this.metrics.countSocketError(failure.code);
    if (failsAny || failure.code !== undefined) this.logFailure(failure.cause);
    if (!failsAny) return;
    if (!failure.retryAtOnce) this.health.missed(this.clock.now);
    for (const attempt of attempts) attempt.fail(failure);
  }

  /** For a failure within `send`. */
  failSoon(attempt: Attempt<Upstream>, failure: TransportFailure): void {
    attempt.moveTo(NOWHERE);
    setImmediate(() => this.fail([attempt], failure));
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
    this.health.close();
    this.datagrams?.close();
    this.streams?.close();
    this.metrics.close();
  }

  private legOf(attempt: Attempt<Upstream>): LegMetrics {
    return attempt.datagram ? this.datagramLeg : this.streamLeg;
  }

  private time(attempt: Attempt<Upstream>): void {
    const { now } = this.clock;
    this.latency.add(now - attempt.sentAt, now);
    this.metrics.duration.observe((now - attempt.sentAt) / 1000);
  }
}
