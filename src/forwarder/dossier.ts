import type { Config } from '../config/config.js';
import type { Upstream } from '../upstream/upstream.js';
import { NO_BYTES } from '../wire/bytes.js';
import { Rcode } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { ClientCookie } from './client-cookie.js';
import { Knowledge, type KnowledgeHost, type Lesson } from './knowledge.js';
import type { Question } from './question.js';

/** What the log says when a lesson is learned, and when it is dropped. */
const WORDS: Record<Lesson, [learned: string, dropped: string]> = {
  no_edns: [
    'the upstream rejects EDNS, so it is asked in plain DNS and cannot serve DNSSEC queries. Upgrade it, or the firewall before it',
    'the upstream speaks EDNS again',
  ],
  no_options: [
    'the upstream rejects EDNS options, so it gets no cookie, subnet or padding. Upgrade it, or the firewall before it',
    'the upstream takes EDNS options again',
  ],
  black_hole: [
    'large UDP replies from the upstream get lost, so a smaller size is advertised and more queries use TCP. Check the path for dropped fragments and its MTU with "edns-proxy doctor"',
    'large UDP replies from the upstream arrive again',
  ],
  udp_blocked: [
    'the upstream answers only over TCP, so UDP is skipped. Check the firewall rules for its UDP port',
    'the upstream answers over UDP again',
  ],
};

/** What the forwarder keeps about one upstream. */
export class Dossier implements KnowledgeHost {
  readonly knowledge = new Knowledge(this);
  readonly cookie = new ClientCookie();
  /** The latest question whose answer was lost. No question of our own is known to have a large answer. */
  witness: Question | undefined = undefined;

  constructor(
    readonly upstream: Upstream,
    readonly current: { readonly config: Config },
  ) {
    const { metrics } = upstream;
    const { knowledge } = this;
    metrics.watch(metrics.families.upstreamEdns, () => Number(!knowledge.has('no_edns')));
    metrics.watch(metrics.families.upstreamOptions, () => Number(!knowledge.has('no_options')));
    metrics.watch(metrics.families.upstreamUdp, () => Number(!knowledge.has('udp_blocked')));
    metrics.watch(metrics.families.upstreamBlackHole, () => Number(knowledge.has('black_hole')));
    metrics.watch(metrics.families.upstreamUdpSize, () => knowledge.firstSize(this.ladder));
  }

  get memory(): number {
    return this.current.config.edns.memory;
  }

  get ladder(): readonly number[] {
    return this.current.config.edns.ladder;
  }

  get cookieOption(): Uint8Array {
    return this.current.config.cookies.enabled ? this.cookie.option : NO_BYTES;
  }

  /** Learns what any reply can teach, whichever query it answers. */
  observe(reply: Message, datagram: boolean): void {
    if (datagram) this.knowledge.sawDatagram(reply.bytes.length);
    // With FORMERR, the OPT may be our own, echoed.
    if (reply.hasWellFormedOpt && reply.rcode !== Rcode.FORMERR) this.knowledge.sawSoundOpt(this.upstream.clock.now);
  }

  announce(lesson: Lesson, learned: boolean): void {
    const { upstream } = this;
    if (lesson === 'udp_blocked') upstream.datagramsBlocked = learned;
    const fields = lesson === 'black_hole' ? { size: this.knowledge.firstSize(this.ladder) } : {};
    if (learned) upstream.log.warn(fields, WORDS[lesson][0]);
    else upstream.log.info(fields, WORDS[lesson][1]);
  }
}
