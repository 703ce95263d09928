import type { Mode } from '../config/config.js';
import type { TransportName } from '../net/service-url.js';
import type { Message } from '../wire/message.js';
import { typeName } from '../wire/mnemonics.js';
import { QUERY_TYPES, type Families } from './families.js';
import type { LegMetrics } from './leg-metrics.js';
import { RcodeCounters } from './rcode-counters.js';
import type { Counter, Histogram } from './series.js';

/** Past the highest type in QUERY_TYPES, which is CAA. */
const OTHER_TYPE = 258;

/** The queries and replies of the clients on one transport. */
export class ClientMetrics {
  private readonly queries: Record<Mode, Record<'true' | 'false', Counter>>;
  private readonly duration: Histogram;
  private readonly responses: RcodeCounters;
  /** By number. All transports share the counters. */
  private readonly types: Counter[];

  constructor(
    families: Families,
    transport: TransportName,
    readonly leg: LegMetrics,
  ) {
    this.queries = {
      relay: families.queries.each('edns', ['true', 'false'], { transport, mode: 'relay' }),
      forwarder: families.queries.each('edns', ['true', 'false'], { transport, mode: 'forwarder' }),
    };
    this.duration = families.requestDuration.with({ transport });
    this.responses = new RcodeCounters(families.responses, { transport });
    const byName = families.queryTypes.each('type', [...QUERY_TYPES, 'other']);
    this.types = Array.from({ length: OTHER_TYPE + 1 }, (_, type) => byName[typeName(type)] ?? byName.other!);
  }

  /** `query` is undefined for a message that is dropped unread. */
  countQuery(mode: Mode, query: Message | undefined): void {
    const byEdns = mode === 'relay' ? this.queries.relay : this.queries.forwarder;
    (query?.hasOpt ? byEdns.true : byEdns.false).inc();
    if (query === undefined) return;
    this.types[Math.min(query.qtype, OTHER_TYPE)]!.inc();
    this.leg.countQuery(query);
    this.leg.countOptions(query);
  }

  countResponse(rcode: number, milliseconds: number): void {
    this.responses.count(rcode);
    this.duration.observe(milliseconds / 1000);
  }
}
