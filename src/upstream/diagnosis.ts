import { MIN_UDP_SIZE, Opcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { copyOf } from '../wire/bytes.js';
import { walk } from '../wire/walk.js';
import { EVIDENCE_NEEDED, type Capabilities } from './capabilities.js';
import type { ProbeScript, ProbeTarget, Prober } from './prober.js';
import { QuirkTests, askAgain } from './quirk-tests.js';

const EXAMINATION_GAP_MS = 5000;
const BLACK_HOLE_GAP_MS = 10_000;

interface LostQuery {
  readonly query: Message;
  readonly datagram: boolean;
  readonly sentAt: number;
}

/** Decides when an upstream is probed for quirks. */
export class Diagnosis {
  /** Probes are under way, and may yet explain the upstream's failures by a quirk. */
  examining = false;
  private readonly tests: QuirkTests;
  private examinedAt = -Infinity;
  private soughtHoleAt = -Infinity;
  /** When the last few lost queries were sent. */
  private lostAt: number[] = [];
  /** For each of the last few lost queries that may have had a large reply, the largest datagram before it. */
  private sizesBeforeLoss: number[] = [];

  /** The probers run side by side: a search for a black hole can take seconds. */
  constructor(
    private readonly target: ProbeTarget,
    private readonly capabilities: Capabilities,
    private readonly probers: { readonly queries: Prober; readonly sizes: Prober },
    private readonly onExamined: () => void,
  ) {
    this.tests = new QuirkTests(target, capabilities);
  }

  /** Something in `suspect`, or its transport, may be what the upstream chokes on. */
  examine(suspect: Message | undefined, datagram: boolean): void {
    const { now } = this.target.clock;
    if (this.probers.queries.running || now - this.examinedAt < EXAMINATION_GAP_MS) return;
    this.examinedAt = now;
    this.lostAt = [];
    this.probers.queries.run(this.examination(suspect && walk(copyOf(suspect.bytes)), !datagram));
  }

  /** The upstream can be reached, but never replied to `query`. Another's answer had `answerSize` bytes. */
  onLost({ query, datagram, sentAt }: LostQuery, answerSize = Infinity): void {
    this.lostAt = [...this.lostAt, sentAt].slice(-EVIDENCE_NEEDED);
    // If such queries were answered in between, this is ordinary loss, which probes could meet as well.
    if (this.lostAt.length === EVIDENCE_NEEDED && !this.capabilities.hasHandled(query, this.lostAt[0]!))
      this.examine(query, datagram);

    const mayBeAskedAgain = query.opcode === Opcode.QUERY && query.questionEnd !== 0 && !query.asksForTransfer;
    const mayBeLarge = datagram && Math.min(query.udpSize, answerSize) > MIN_UDP_SIZE;
    if (mayBeAskedAgain && mayBeLarge && this.target.hasStreams) this.suspectBlackHole(query);
  }

  recheckExpired(): void {
    const prober = this.probers.sizes;
    const quirk = prober.running ? undefined : this.capabilities.takeExpired(this.target.clock.now);
    if (quirk) prober.run(this.tests.recheck(quirk, prober.prefersStream));
  }

  private suspectBlackHole(lost: Message): void {
    const { capabilities } = this;
    const { now } = this.target.clock;
    this.sizesBeforeLoss = [...this.sizesBeforeLoss, capabilities.largestDatagram].slice(-EVIDENCE_NEEDED);
    capabilities.largestDatagram = 0;
    if (this.sizesBeforeLoss.length < EVIDENCE_NEEDED) return;
    if (this.probers.sizes.running || now - this.soughtHoleAt < BLACK_HOLE_GAP_MS) return;
    this.soughtHoleAt = now;
    const largestBetweenLosses = Math.max(...this.sizesBeforeLoss.slice(1));
    this.probers.sizes.run(this.tests.seekBlackHole(askAgain(lost), largestBetweenLosses));
  }

  private *examination(suspect: Message | undefined, stream: boolean): ProbeScript {
    this.examining = true;
    yield* this.tests.examine(suspect, stream);
    this.examining = false;
    this.onExamined();
  }
}
