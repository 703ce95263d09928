import { UNFRAGMENTED_SIZE } from '../findings/kinds.js';
import { MIN_UDP_SIZE, Opcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { copyOf } from '../wire/bytes.js';
import { walk } from '../wire/walk.js';
import { EVIDENCE_NEEDED, type Capabilities } from './capabilities.js';
import type { ProbeScript, ProbeTarget, Prober } from './prober.js';
import { QuirkTests, askAgain } from './quirk-tests.js';

const EXAMINATION_GAP_MS = 5000;
const BLACK_HOLE_GAP_MS = 10_000;

/** Decides when an upstream is probed for quirks. */
export class Diagnosis {
  private readonly tests: QuirkTests;
  private examinedAt = -Infinity;
  private soughtHoleAt = -Infinity;
  private lostQueries = 0;
  private lostLargeQueries = 0;

  /** The probers run side by side: a search for a black hole can take seconds. */
  constructor(
    private readonly target: ProbeTarget,
    private readonly capabilities: Capabilities,
    private readonly probers: { readonly queries: Prober; readonly sizes: Prober },
    private readonly onExamined: () => void,
  ) {
    this.tests = new QuirkTests(target, capabilities);
  }

  /** While it is, a failure may yet turn out to be a quirk's. */
  examining = false;

  /** Something in `suspect`, or its transport, may be what the upstream chokes on. */
  examine(suspect: Message | undefined, datagram: boolean): void {
    const { now } = this.target.clock;
    if (this.probers.queries.running || now - this.examinedAt < EXAMINATION_GAP_MS) return;
    this.examinedAt = now;
    this.lostQueries = 0;
    this.probers.queries.run(this.examination(suspect && walk(copyOf(suspect.bytes)), !datagram));
  }

  /** The upstream can be reached, but never replied to `query`. Another's answer had `answerSize` bytes. */
  onLost(query: Message, datagram: boolean, answerSize = Infinity): void {
    if (++this.lostQueries >= EVIDENCE_NEEDED) this.examine(query, datagram);

    const mayBeAskedAgain = query.opcode === Opcode.QUERY && query.questionEnd !== 0 && !query.asksForTransfer;
    const mayBeLarge = datagram && Math.min(query.udpSize, answerSize) > MIN_UDP_SIZE;
    if (!mayBeAskedAgain || !mayBeLarge || !this.target.hasStreams || ++this.lostLargeQueries < EVIDENCE_NEEDED) return;
    const { now } = this.target.clock;
    if (this.probers.sizes.running || now - this.soughtHoleAt < BLACK_HOLE_GAP_MS) return;
    this.soughtHoleAt = now;
    this.probers.sizes.run(this.tests.seekBlackHole(askAgain(query), [UNFRAGMENTED_SIZE, ...this.capabilities.ladder]));
  }

  recheckExpired(): void {
    const prober = this.probers.sizes;
    const quirk = prober.running ? undefined : this.capabilities.takeExpired(this.target.clock.now);
    if (quirk) prober.run(this.tests.recheck(quirk, prober.prefersStream));
  }

  private *examination(suspect: Message | undefined, stream: boolean): ProbeScript {
    this.examining = true;
    yield* this.tests.examine(suspect, stream);
    this.examining = false;
    this.onExamined();
  }
}
