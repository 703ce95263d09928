/** Probes that find an upstream's quirks, and check them again when they expire. No client waits for them. */
import { randomBytes } from 'node:crypto';
import { UNFRAGMENTED_SIZE } from '../findings/kinds.js';
import { AD, CD, MIN_UDP_SIZE, RD, Rcode, isAnswer, rcodeName } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { OptionCode, encodeOption } from '../wire/opt.js';
import { Family } from '../wire/options/client-subnet.js';
import { CLIENT_COOKIE_SIZE } from '../wire/options/cookie.js';
import { queryFor } from '../wire/query.js';
import {
  EVIDENCE_NEEDED,
  QUERY_QUIRKS,
  provokes,
  type Capabilities,
  type QueryQuirk,
  type Quirk,
} from './capabilities.js';
import { MAX_RESEND_MS } from './latency.js';
import { newProbeQuestion, probeQuery } from './probe.js';
import type { Probe, ProbeScript, ProbeTarget } from './prober.js';

const MAX_OPTIONS_PROBED = 8;

/** A plain probe that the upstream replies to, and its RCODE. Each other probe differs from it in one thing. */
interface Control {
  readonly flags: number;
  readonly stream: boolean;
  readonly rcode: number;
}

/** An option of this kind that tells nothing of a client. */
function sampleOption(code: number): Uint8Array {
  if (code === OptionCode.cookie) return encodeOption(code, randomBytes(CLIENT_COOKIE_SIZE));
  return encodeOption(code, code === OptionCode.client_subnet ? Uint8Array.of(0, Family.IPV4, 0, 0) : Uint8Array.of());
}

/** The question of `query` again, with its flags but none of its options. */
export function askAgain(query: Message, size = query.udpSize): Message {
  return queryFor(query, query.flags & (RD | CD), { size, dnssecOk: query.dnssecOk });
}

/** What is wrong with the reply to a probe, if the plain one fared better. */
function complaintAbout(reply: Message | undefined, control: Control): string | undefined {
  if (!reply) return 'no reply';
  if (reply.fault || (reply.hasOpt && !reply.hasWellFormedOpt)) return 'a malformed reply';
  const { rcode } = reply;
  const isAccepted = isAnswer(rcode) || rcode === control.rcode || rcode === Rcode.BADCOOKIE;
  return isAccepted ? undefined : (rcodeName(rcode) ?? `RCODE ${rcode}`);
}

export class QuirkTests {
  constructor(
    private readonly target: ProbeTarget,
    private readonly capabilities: Capabilities,
  ) {}

  /** Looks for what in `suspect`, or in its transport, kept it from being answered. */
  *examine(suspect: Message | undefined, stream: boolean): ProbeScript {
    const { capabilities, target } = this;
    const startedAt = target.clock.now;
    const control = yield* this.findControl(stream, suspect);
    if (!control || !suspect) return;
    for (const quirk of QUERY_QUIRKS) {
      if (!provokes(suspect, quirk) || capabilities.has(quirk)) continue;
      if (quirk === 'no_options' && capabilities.has('no_edns')) continue;
      const complaint = yield* this.compare(quirk, control, suspect.optionCodes());
      // If such queries have been answered meanwhile, the probes met ordinary loss.
      if (!complaint || (complaint === 'no reply' && capabilities.handledAt[quirk] > startedAt)) continue;
      capabilities.learnOf(quirk, suspect, complaint, target.clock.now);
    }
  }

  /** Looks for a black hole with a query that went unanswered. Datagrams of `passedSize` bytes are known to arrive. */
  *seekBlackHole(lost: Message, passedSize: number): ProbeScript {
    const { capabilities } = this;
    const ask = (size: number, stream = false): Probe => ({ query: askAgain(lost, size), stream, wait: MAX_RESEND_MS });
    if (!(yield ask(MIN_UDP_SIZE))?.truncated) return;
    const size = (yield ask(lost.udpSize, true))?.bytes.length;
    if (size === undefined || size <= Math.max(MIN_UDP_SIZE, passedSize) || size > lost.udpSize) return;
    // The upstream has the answer at hand by now, so the usual wait is enough.
    for (let i = 0; i < EVIDENCE_NEEDED; i++) if (yield { ...ask(lost.udpSize), wait: undefined }) return;
    const sizes = [UNFRAGMENTED_SIZE, ...capabilities.ladder];
    const limit = Math.max(MIN_UDP_SIZE, ...sizes.filter((candidate) => candidate < size));
    if (!(yield ask(limit))?.truncated || capabilities.largestDatagram >= size) return;
    capabilities.learnBlackHole(lost, size, limit, this.target.clock.now);
  }

  /** Tries what a quirk says will fail. */
  *recheck(quirk: Quirk, stream: boolean): ProbeScript {
    const { capabilities } = this;
    if (quirk === 'udp_blocked' || quirk === 'black_hole') {
      const { lostQuery } = capabilities;
      // If the answer has shrunk, the evidence is gone. A hole that is still there will show itself again.
      const query = (): Message => (quirk === 'black_hole' ? askAgain(lostQuery!) : this.plain(0));
      for (let i = 1; i < EVIDENCE_NEEDED; i++) {
        if (yield { query: query(), stream: false, wait: MAX_RESEND_MS }) return capabilities.forget(quirk);
      }
      return;
    }
    const control = yield* this.findControl(stream, undefined);
    for (let i = 1; control && i < EVIDENCE_NEEDED; i++) {
      const reply = yield this.provoking(quirk, control, capabilities.suspectOptions);
      // A server that refuses every probe shows that it took the OPT only by returning one.
      const isTelling = reply && (quirk === 'no_ad' || reply.hasOpt || isAnswer(reply.rcode));
      if (isTelling && !complaintAbout(reply, control)) return capabilities.forget(quirk);
    }
  }

  /** RD is clear where that is answered, since a resolver then replies at once. Blocked UDP shows on the way. */
  private *findControl(overStream: boolean, suspect: Message | undefined): ProbeScript<Control | undefined> {
    const { capabilities, target } = this;
    for (let i = 0; i <= EVIDENCE_NEEDED; i++) {
      const flags = i % 2 === 0 ? 0 : RD;
      const stream = overStream || capabilities.has('udp_blocked');
      const reply = yield { query: this.plain(flags), stream };
      if (reply) return { flags, stream, rcode: reply.rcode };
      if (stream || !target.hasStreams) continue;
      if (yield { query: this.plain(flags), stream: true }) capabilities.sawOnlyTcp(suspect, target.clock.now);
    }
    return undefined;
  }

  /** The complaint, if each time the provoking probe fails and the plain one does not. */
  private *compare(quirk: QueryQuirk, control: Control, options: readonly number[]): ProbeScript<string | undefined> {
    let complaint;
    for (let i = 0; i < EVIDENCE_NEEDED; i++) {
      complaint = complaintAbout(yield this.provoking(quirk, control, options), control);
      if (!complaint) return undefined;
      const plain = yield { query: this.plain(control.flags), stream: control.stream };
      if (complaintAbout(plain, control)) return undefined;
    }
    return complaint;
  }

  private plain(flags: number): Message {
    return probeQuery(newProbeQuestion(this.target.tag), flags);
  }

  private provoking(quirk: QueryQuirk, { flags, stream }: Control, codes: readonly number[]): Probe {
    if (quirk === 'no_ad') return { query: this.plain(flags | AD), stream };
    const options = Buffer.concat(quirk === 'no_edns' ? [] : codes.slice(0, MAX_OPTIONS_PROBED).map(sampleOption));
    const edns = { size: this.capabilities.firstSize, options };
    return { query: probeQuery(newProbeQuestion(this.target.tag), flags, edns), stream };
  }
}
