import type { Config } from '../config/config.js';
import { exampleOf, type Example, type UpstreamKind } from '../findings/finding.js';
import type { FindingRegistry } from '../findings/registry.js';
import type { Log } from '../telemetry/log.js';
import type { Attempt } from '../transport/attempt.js';
import type { Message } from '../wire/message.js';
import { typeName } from '../wire/mnemonics.js';
import { nameText } from '../wire/name-text.js';
import { hashQuestionName } from '../wire/query.js';
import { Capabilities, type CapabilitiesHost, type Quirk, type QuirkEvidence } from './capabilities.js';
import { ClientCookie } from './client-cookie.js';
import { Diagnosis } from './diagnosis.js';
import { Latency } from './latency.js';
import { Loops } from './loops.js';
import type { ProbeQuestion } from './probe.js';
import { Prober, type ProbeTarget } from './prober.js';
import { Reachability } from './reachability.js';
import { Reliability } from './reliability.js';

export interface StateHost extends ProbeTarget {
  readonly name: string;
  readonly log: Log;
  readonly edns: Config['edns'];
}

/** A real query that the upstream did not answer, in any of its attempts. */
interface FailedQuery {
  /** As it was first sent. */
  readonly query: Message;
  readonly datagram: boolean;
  readonly sentAt: number;
  /** An RCODE, the name of an error, or `timeout`. */
  readonly cause: string;
  /** `silent`: no reply came. `rejected`: one came, of the kind that an old server gives to EDNS. */
  readonly manner: 'silent' | 'rejected' | 'other';
  /** False for a spare upstream, which gets only the names that a working one has failed. */
  readonly isFairSample: boolean;
  /** Of the answer that another upstream gave. */
  readonly answerSize: number | undefined;
}

/**
 * All that is known of one upstream, from the attempts of both modes. Selection, fallback and findings read it, so they
 * cannot disagree.
 */
export class UpstreamState implements CapabilitiesHost {
  readonly latency = new Latency();
  readonly reliability = new Reliability();
  readonly capabilities: Capabilities = new Capabilities(this);
  readonly cookie = new ClientCookie();
  readonly reachability: Reachability;
  readonly diagnosis: Diagnosis;
  readonly loops: Loops;

  private readonly probers: Prober[] = [];
  /** An exchange can outlive its upstream, and nobody would clear what that raised. */
  private closed = false;
  private lastFailure: { example?: Example; cause?: string } = {};

  constructor(
    private readonly host: StateHost,
    private readonly findings: FindingRegistry,
  ) {
    const prober = (): Prober => this.probers[this.probers.push(new Prober(host, this)) - 1]!;
    this.reachability = new Reachability(host, prober(), this.latency, (down) => this.onReachability(down));
    this.diagnosis = new Diagnosis(host, this.capabilities, { queries: prober(), sizes: prober() }, () =>
      this.review(),
    );
    this.loops = new Loops(host, { checks: prober(), challenges: prober() }, (returned) => this.onLoop(returned));
  }

  get edns(): Config['edns'] {
    return this.host.edns;
  }

  /** Nothing speaks against it. */
  get healthy(): boolean {
    return this.reachability.status === 'up' && !this.reliability.demoted && this.reliability.answering;
  }

  /** It answers real queries, as far as is known. */
  get answering(): boolean {
    return this.reachability.status !== 'down' && this.reliability.answering;
  }

  /** Whether a query that another upstream has failed should wait for this one. */
  get mayStillAnswer(): boolean {
    return this.reachability.status !== 'down' && !(this.reliability.outdone && this.lastFailure.cause === 'timeout');
  }

  /** The gauge `upstream_up`. An upstream that loops stays in only if it has answered other names since. */
  get inRotation(): boolean {
    const { loops, reliability } = this;
    const loopsOnly = loops.takesAllNames || (loops.any && reliability.answeredAt < loops.since);
    return this.reachability.status !== 'down' && !reliability.outdone && !loopsOnly;
  }

  /** A client has a query for the upstream's route. Probes follow such demand, so an idle proxy sends none. */
  onDemand(query: Message): void {
    if (this.reachability.status !== 'up') this.reachability.wanted();
    if (this.capabilities.hasQuirks) this.diagnosis.recheckExpired();
    if (this.loops.any) this.loops.wanted(query);
  }

  /** Any reply, even to a probe. */
  onReply(query: Message, size: number, datagram: boolean): void {
    const { reachability } = this;
    const { lostDatagrams } = reachability;
    reachability.replied(this.host.clock.now);
    if (datagram) {
      this.capabilities.sawDatagram(size);
      if (size > query.udpSize) this.raise('oversize', () => exampleOf(query, size), query.udpSize);
    } else if (lostDatagrams) this.diagnosis.examine(undefined, true);
  }

  /** A real query got an answer, a verdict or TC. Only these tell the latency, so a quick failure earns nothing. */
  onAnswer({ query, datagram, sentAt }: Attempt, hasWellFormedOpt: boolean): void {
    const { now } = this.host.clock;
    const { reliability } = this;
    const wasFailing = reliability.failing;
    this.latency.add(now - sentAt, now);
    // A firewall that drops datagrams for what is in them may let the same query pass over TCP.
    const isUsualTransport = datagram || !this.host.hasDatagrams || this.capabilities.has('udp_blocked');
    if (isUsualTransport) this.capabilities.sawHandled(query, hasWellFormedOpt, now);
    reliability.answered(now);
    if (wasFailing) this.review();
  }

  /** A real query has gone unanswered for a while, or met an error on its way. */
  onMissed(query: Message, since: number, cause: string): void {
    if (this.reachability.status === 'up') this.lastFailure = { example: exampleOf(query), cause };
    this.reachability.missed(since);
  }

  /** A real query has waited for longer than most recursions take. */
  onUnanswered(query: Message, sentAt: number): void {
    this.reliability.unanswered(hashQuestionName(query), sentAt);
  }

  /** Each failure counts toward one finding: the upstream is down, or has a quirk, or else is failing. */
  onFailed({ query, datagram, sentAt, cause, manner, isFairSample, answerSize }: FailedQuery, struck: boolean): void {
    const { capabilities, diagnosis, reliability } = this;
    const example = (): Example => exampleOf(query);
    if (this.reachability.status === 'down') return this.raise('down', example);
    const lostInHole = manner === 'silent' && datagram && capabilities.mayLoseReplyTo(query);
    const quirk = capabilities.obstacleTo(query, datagram) ?? (lostInHole ? 'black_hole' : undefined);
    if (quirk) return this.raise(quirk, example);
    if (this.loops.blocks(query)) return;

    const wasFailing = reliability.failing;
    if (isFairSample) reliability.failed(hashQuestionName(query), sentAt, manner !== 'silent');
    else reliability.unanswered(hashQuestionName(query), sentAt);
    if (struck) reliability.confirmStrike();
    this.lastFailure = { example: example(), cause };
    if (manner === 'silent') diagnosis.onLost({ query, datagram, sentAt }, answerSize);
    if (manner === 'rejected' || (reliability.failing && !wasFailing)) diagnosis.examine(query, datagram);
    this.review();
  }

  onQuirk(quirk: Quirk, evidence: QuirkEvidence | undefined): void {
    if (!evidence) return this.clear(quirk);
    this.forgiveFailures();
    this.raise(quirk, evidence.example, evidence.detail);
  }

  /** After a reload its name may be that of a new upstream, which must not inherit findings that it cannot clear. */
  close(): void {
    this.closed = true;
    this.findings.forgetUpstream(this.host.name);
    for (const prober of this.probers) prober.close();
  }

  /** Brings the finding `failing` up to date. It waits while probes may yet find a better explanation. */
  private review(): void {
    if (!this.reliability.failing) return this.clear('failing');
    const isUndecided = this.diagnosis.examining || this.reachability.status === 'suspect';
    if (!isUndecided || this.findings.stands('failing', this.host.name))
      this.raise('failing', this.lastFailure.example, this.lastFailure.cause);
  }

  private forgiveFailures(): void {
    this.reliability.restore(this.host.clock.now);
    this.clear('failing');
  }

  private onReachability(down: boolean): void {
    this.forgiveFailures();
    this.cookie.renew();
    if (down) return this.raise('down', this.lastFailure.example, this.lastFailure.cause);
    this.latency.restart(this.host.clock.now);
    this.clear('down');
  }

  private onLoop(returned: ProbeQuestion | undefined): void {
    this.forgiveFailures();
    if (!returned) return this.clear('loop');
    this.host.metrics.loops.inc();
    this.raise('loop', { name: nameText(Uint8Array.from(returned.zone), 0), type: typeName(returned.type) });
  }

  private raise(kind: UpstreamKind, example: Example | (() => Example) | undefined, detail?: string | number): void {
    if (!this.closed) this.findings.raise(kind, this.host.name, example, detail);
  }

  private clear(kind: UpstreamKind): void {
    if (!this.closed) this.findings.clear(kind, this.host.name);
  }
}
