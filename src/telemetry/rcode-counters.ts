import { Rcode, rcodeName } from '../wire/header.js';
import { Counter, type Family, type Labels } from './series.js';

const NAMED_RCODES = Math.max(...Object.values(Rcode)) + 1;
const COMMON_RCODES = [Rcode.NOERROR, Rcode.FORMERR, Rcode.SERVFAIL, Rcode.NXDOMAIN, Rcode.REFUSED];

/** A series for each RCODE. A rare one appears when it is first counted. */
export class RcodeCounters {
  /** The last one is `other`. */
  private readonly counters = new Array<Counter | undefined>(NAMED_RCODES + 1).fill(undefined);
  private closed = false;

  constructor(
    private readonly family: Family<Counter>,
    private readonly labels: Labels,
  ) {
    for (const rcode of COMMON_RCODES) this.add(rcode);
  }

  count(rcode: number): void {
    const index = Math.min(rcode, NAMED_RCODES);
    (this.counters[index] ?? this.add(index)).inc();
  }

  /** Its series have been removed. A query in flight must not bring one back. */
  close(): void {
    this.closed = true;
  }

  private add(rcode: number): Counter {
    const labels = { ...this.labels, rcode: rcodeName(rcode) ?? 'other' };
    return (this.counters[rcode] = this.closed ? new Counter() : this.family.with(labels));
  }
}
