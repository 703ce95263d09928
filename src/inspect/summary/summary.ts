/** A capture's counts, sizes and findings. */
import type { CapturedMessage } from '../../capture/packet.js';
import { FINDING_KINDS, exampleOf, type Example, type Finding } from '../../findings/finding.js';
import { explain } from '../../findings/kinds.js';
import { DEFAULT_SETUP } from '../../findings/setup.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE, QR } from '../../wire/header.js';
import { statusName } from '../../wire/mnemonics.js';
import { walk } from '../../wire/walk.js';
import { timeText } from '../report.js';
import { Clients } from './clients.js';
import { Exchanges, type SeenMessage } from './exchanges.js';
import { Servers } from './servers.js';

/** Without EDNS; what no IPv6 path fragments; what Ethernet carries whole over IPv4; the usual largest; any. */
const SIZE_EDGES = [512, 1232, 1472, 4096, MAX_MESSAGE_SIZE];

export interface Summary {
  readonly packets: number;
  readonly start?: string;
  readonly end?: string;
  readonly messages: number;
  readonly queries: number;
  readonly replies: number;
  readonly unanswered: number;
  readonly truncated: number;
  readonly fragmented: number;
  /** Messages that cannot be parsed. */
  readonly malformed: number;
  /** Messages of which the capture holds only the start. */
  readonly incomplete: number;
  /** Each row counts the sizes above the row before it. */
  readonly sizes: readonly { upTo: number; queries: number; udpReplies: number; tcpReplies: number }[];
  readonly largestUdpReply?: Example;
  /** Queries, by the UDP size that they advertise, or `none`. */
  readonly advertised: Readonly<Record<string, number>>;
  readonly rcodes: Readonly<Record<string, number>>;
  readonly findings: readonly Finding[];
  /** What limits the findings. */
  readonly caveats: readonly string[];
}

function count(counts: Record<string, number>, key: string | number): void {
  counts[key] = (counts[key] ?? 0) + 1;
}

export class Summariser {
  private readonly counts = {
    messages: 0,
    queries: 0,
    replies: 0,
    unanswered: 0,
    truncated: 0,
    fragmented: 0,
    malformed: 0,
    incomplete: 0,
  };
  private readonly sizes = SIZE_EDGES.map((upTo) => ({ upTo, queries: 0, udpReplies: 0, tcpReplies: 0 }));
  private readonly advertised: Record<string, number> = {};
  private readonly rcodes: Record<string, number> = {};
  private largestUdpReply: Example | undefined;
  private start = Infinity;
  private end = 0;
  /** The furthest packet of the file that has given a message. */
  private latest = { packet: 0, time: 0 };
  private hasTcp = false;
  private readonly servers = new Servers();
  private readonly clients = new Clients();
  private readonly exchanges = new Exchanges((exchange) => {
    if (!exchange.reply) this.counts.unanswered++;
    this.servers.addExchange(exchange);
    this.clients.addExchange(exchange);
  });

  add({ bytes, ...captured }: CapturedMessage): void {
    const { counts } = this;
    const { time = this.end, shortfall } = captured;
    if (captured.time !== undefined) this.start = Math.min(this.start, time);
    this.end = Math.max(this.end, time);
    this.hasTcp ||= captured.transport === 'tcp';
    counts.messages++;
    if (captured.fragmented) counts.fragmented++;
    if (shortfall) counts.incomplete++;

    const message = bytes.length < HEADER_SIZE ? undefined : walk(bytes);
    // A reply with TC may end anywhere.
    const mayBeCut = shortfall !== undefined || message?.truncated === true;
    if (message ? message.fault && !(mayBeCut && message.fault.kind === 'cut_short') : !mayBeCut) counts.malformed++;
    if (!message) return;
    // A message that waited in vain for a fragment or a segment comes late, and must not turn the clock back.
    if (captured.packet >= this.latest.packet) this.latest = { packet: captured.packet, time };
    const seen = { ...captured, time: this.latest.time, message };
    this.exchanges.advance(seen.time);
    if ((message.flags & QR) === 0) this.addQuery(seen);
    else this.addReply(seen);
  }

  finish(packets: number): Summary {
    const { counts, sizes, largestUdpReply, advertised, rcodes, servers, clients } = this;
    this.exchanges.end();
    const findings = [...servers.evidence(), ...clients.evidence(this.end)]
      .sort((a, b) => FINDING_KINDS.indexOf(a.kind) - FINDING_KINDS.indexOf(b.kind) || b.count - a.count)
      .map((evidence) => explain(evidence, DEFAULT_SETUP));
    const caveats = [];
    if (!this.hasTcp && findings.some(({ kind }) => kind === 'no_tcp_retry')) {
      caveats.push('The capture has no DNS over TCP. If its filter left that out, no_tcp_retry means nothing.');
    }
    if (servers.overflowed || clients.overflowed) {
      caveats.push('The capture has too many addresses. Findings cover only the first.');
    }
    const period = this.start === Infinity ? {} : { start: timeText(this.start), end: timeText(this.end) };
    return { packets, ...period, ...counts, sizes, largestUdpReply, advertised, rcodes, findings, caveats };
  }

  private addQuery(query: SeenMessage): void {
    const { message } = query;
    this.counts.queries++;
    this.rowFor(query).queries++;
    if (message.end !== 0) count(this.advertised, message.hasOpt ? message.advertisedSize : 'none');
    this.clients.addQuery(query);
    this.exchanges.addQuery(query);
  }

  private addReply(reply: SeenMessage): void {
    const { message, size, transport } = reply;
    this.counts.replies++;
    if (message.truncated) this.counts.truncated++;
    this.rowFor(reply)[`${transport}Replies`]++;
    count(this.rcodes, statusName(message.rcode));
    if (transport === 'udp' && size > (this.largestUdpReply?.size ?? 0))
      this.largestUdpReply = exampleOf(message, size);
    this.servers.addReply(reply, this.exchanges.isCopy(reply));
    this.exchanges.addReply(reply);
  }

  private rowFor({ size }: SeenMessage): Summary['sizes'][number] {
    return this.sizes.find(({ upTo }) => size <= upTo)!;
  }
}
