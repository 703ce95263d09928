/**
 * Finds the zones that an upstream sends back to us.
 *
 * Whoever has seen a probe can send it to us, so one that comes back proves nothing. It only starts a challenge: a new
 * probe, whose return counts once, and only for a moment.
 */
import { LAPSE_MS } from '../findings/registry.js';
import { HEADER_SIZE, RD, isAnswer } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { fold } from '../wire/name.js';
import { MAX_PROBE_ZONE_SIZE, ROOT, newProbeQuestion, probeQuery, type ProbeQuestion } from './probe.js';
import type { ProbeScript, ProbeTarget, Prober } from './prober.js';

/** A challenge's nonce starts with this, which is no hex digit, so that no worker challenges another's challenge. */
const CHALLENGE_MARK = 'x';
const CHALLENGE_GAP_MS = 1000;
/** A probe that comes back to another worker is refused there. That reply can reach us before the worker's report. */
const REPORT_DELAY_MS = { usual: 50, longest: 1000 };
const MAX_ZONES_CHALLENGED = 8;
const MAX_ZONES_KEPT = 16;
/** How long a zone is kept from the upstream after a challenge has come back. */
const BLOCK_MS = 5000;
/** In a forwarding loop the upstream is overloaded as well and may drop a probe, so several are sent. */
const PROBES_PER_CHECK = 3;
const CHECK_GAP_MS = 10_000;

interface Loop extends ProbeQuestion {
  readonly seenAt: number;
}

function isWithin(query: Message, zone: readonly number[]): boolean {
  return zone.length === ROOT.length || query.asksWithin(Uint8Array.from(zone));
}

/** From the root down. */
function zonesAbove(name: readonly number[]): (readonly number[])[] {
  const zones = [];
  for (let at = 0; at < name.length; at += name[at]! + 1) zones.unshift(name.slice(at));
  return zones.filter(({ length }) => length <= MAX_PROBE_ZONE_SIZE).slice(0, MAX_ZONES_CHALLENGED);
}

export class Loops {
  /** Since when the upstream has been in a loop. */
  since = Infinity;
  private loops: Loop[] = [];
  private readonly awaited = new Map<string, ProbeQuestion>();
  private challenging = false;
  private challengedAt = -Infinity;
  private readonly checkedAt = new Map<readonly number[], number>();

  /** `onChange` is given the challenge that came back, or nothing when no loop is left. */
  constructor(
    private readonly target: ProbeTarget,
    private readonly probers: { readonly checks: Prober; readonly challenges: Prober },
    private readonly onChange: (returned: ProbeQuestion | undefined) => void,
  ) {}

  get any(): boolean {
    return this.loops.length > 0;
  }

  get takesAllNames(): boolean {
    return this.loops.some(({ zone }) => zone.length === ROOT.length);
  }

  blocks(query: Message): boolean {
    const { now } = this.target.clock;
    return this.any && this.loops.some(({ zone, seenAt }) => now - seenAt < BLOCK_MS && isWithin(query, zone));
  }

  /** Sends probes that a loop would bring back. */
  check(zone = ROOT): void {
    const { now } = this.target.clock;
    if (now - (this.checkedAt.get(zone) ?? -Infinity) < CHECK_GAP_MS) return;
    if (this.checkedAt.size >= MAX_ZONES_KEPT) this.checkedAt.clear();
    this.checkedAt.set(zone, now);
    this.probers.checks.run(this.probe(zone));
  }

  /** `query` seems to be going round. Its zones are challenged, but never its name itself. */
  suspect({ bytes, qnameEnd, qtype, questionEnd }: Message): void {
    if (questionEnd !== 0) this.challenge(Array.from(bytes.subarray(HEADER_SIZE, qnameEnd), fold), qtype);
  }

  /** A client has this query. If its zone loops, a challenge shows whether it still does. */
  wanted(query: Message): void {
    const loop = this.loops.find(({ zone }) => isWithin(query, zone));
    if (loop) this.challenge(loop.zone, loop.type);
  }

  /** A probe has come back, and would be routed to this upstream again. */
  onReturn({ nonce, zone, type }: ProbeQuestion): void {
    if (!nonce.startsWith(CHALLENGE_MARK)) return this.challenge(zone, type);
    const challenge = this.awaited.get(nonce);
    if (!challenge) return;
    this.awaited.delete(nonce);
    const { now } = this.target.clock;
    const others = this.loopsBesides(challenge.zone);
    const isNew = others.length === this.loops.length;
    this.since = Math.min(this.since, now);
    this.loops = [{ ...challenge, seenAt: now }, ...others].slice(0, MAX_ZONES_KEPT);
    this.onChange(challenge);
    // When an ordinary probe comes back, the other workers challenge the zone too.
    if (isNew) this.check(challenge.zone);
  }

  private challenge(name: readonly number[], type: number): void {
    const { now } = this.target.clock;
    if (this.challenging || now - this.challengedAt < CHALLENGE_GAP_MS) return;
    this.challengedAt = now;
    this.probers.challenges.run(this.challengeEach(zonesAbove(name), type));
  }

  private *probe(zone: readonly number[]): ProbeScript {
    for (let i = 0; i < PROBES_PER_CHECK; i++) {
      const reply = yield { query: probeQuery(newProbeQuestion(this.target.tag, zone), RD) };
      if (reply && isAnswer(reply.rcode)) return;
    }
  }

  private *challengeEach(zones: readonly (readonly number[])[], type: number): ProbeScript {
    this.challenging = true;
    const refused: string[] = [];
    for (const zone of zones) {
      const question = newProbeQuestion(this.target.tag, zone, type);
      const nonce = CHALLENGE_MARK + question.nonce.slice(1);
      this.awaited.set(nonce, question);
      const reply = yield { query: probeQuery({ ...question, nonce }, RD) };
      if (reply && isAnswer(reply.rcode) && this.awaited.has(nonce)) {
        this.clearZoneOf(nonce);
        continue;
      }
      if (reply) refused.push(nonce);
      if (this.awaited.has(nonce)) yield { wait: REPORT_DELAY_MS.usual };
      if (!this.awaited.has(nonce)) break;
    }
    if (this.awaited.size > 0) yield { wait: REPORT_DELAY_MS.longest };
    for (const nonce of refused) this.clearZoneOf(nonce);
    this.challenging = false;
    this.awaited.clear();
    // Without queries for it, nothing shows whether a loop is still there.
    while (this.any) {
      yield { wait: LAPSE_MS };
      this.keep(this.loops.filter(({ seenAt }) => this.target.clock.now - seenAt < LAPSE_MS));
    }
  }

  /** The upstream has replied to this challenge. Unless that came back first, its zone does not loop. */
  private clearZoneOf(nonce: string): void {
    const challenge = this.awaited.get(nonce);
    this.awaited.delete(nonce);
    if (challenge) this.keep(this.loopsBesides(challenge.zone));
  }

  private loopsBesides(zone: readonly number[]): Loop[] {
    return this.loops.filter((loop) => loop.zone.join() !== zone.join());
  }

  private keep(loops: Loop[]): void {
    const isMended = this.any && loops.length === 0;
    this.loops = loops;
    if (!isMended) return;
    this.since = Infinity;
    this.onChange(undefined);
  }
}
