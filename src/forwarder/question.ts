import type { Endpoint } from '../net/endpoint.js';
import { NO_BYTES, allocate, writeRange, writeU16 } from '../wire/bytes.js';
import { AD, ARCOUNT_AT, CD, FLAGS_AT, HEADER_SIZE, QDCOUNT_AT, RD } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { OPT_SIZE, writeOpt } from '../wire/opt.js';
import { sameSubnet, subnetOption } from '../wire/options/client-subnet.js';
import { QUERY_BLOCK, paddingSize, writePadding } from '../wire/options/padding.js';
import { walk } from '../wire/walk.js';
import type { CachePartition } from './cache/partition.js';
import type { Plan } from './plan.js';
import type { SentSubnet } from './subnet.js';

/** Stands for DO beside the header's RD and CD. */
export const DNSSEC_OK = 1;

/** Everything that an answer depends on. Queries with equal questions share one answer. */
export class Question {
  readonly flags: number;

  constructor(
    /** The query that it came in. Only its question section is read later. */
    public query: Message,
    readonly partition: CachePartition,
    readonly subnet: SentSubnet | undefined,
    /** Only if the upstream is told who asks. */
    readonly client: Endpoint | undefined,
  ) {
    this.flags = (query.flags & (RD | CD)) | (query.dnssecOk ? DNSSEC_OK : 0);
  }

  get dnssecOk(): boolean {
    return (this.flags & DNSSEC_OK) !== 0;
  }

  equals(other: Question): boolean {
    if (this.flags !== other.flags || this.partition.id !== other.partition.id || !this.query.asksSameAs(other.query))
      return false;
    // Within a partition, either both have a subnet or neither has, and likewise a client.
    return (
      (!this.subnet || sameSubnet(this.subnet, other.subnet!)) &&
      (!this.client || this.client.sameAddress(other.client!))
    );
  }

  /** Lets go of the client's bytes, for a question that outlives its request. */
  detach(): void {
    this.query = this.toQuery({ edns: false, options: false, size: 0 }, NO_BYTES, false);
  }

  /** Our own query. It always sets AD, so that one answer serves the clients who want that bit and those who do not. */
  toQuery(plan: Pick<Plan, 'edns' | 'options' | 'size'>, cookie: Uint8Array, padded: boolean): Message {
    const { questionEnd } = this.query;
    const withOptions = plan.edns && plan.options;
    const subnet = withOptions && this.subnet ? subnetOption(this.subnet, 0) : NO_BYTES;
    const unpadded = withOptions ? cookie.length + subnet.length : 0;
    const padding = withOptions && padded ? paddingSize(questionEnd + OPT_SIZE + unpadded, QUERY_BLOCK) : 0;

    const bytes = allocate(questionEnd + (plan.edns ? OPT_SIZE + unpadded + padding : 0));
    writeU16(bytes, FLAGS_AT, (this.flags & (RD | CD)) | AD);
    writeU16(bytes, QDCOUNT_AT, 1);
    writeU16(bytes, ARCOUNT_AT, Number(plan.edns));
    let at = writeRange(bytes, HEADER_SIZE, this.query.bytes, HEADER_SIZE, questionEnd);
    if (plan.edns) at = writeOpt(bytes, at, plan.size, 0, this.dnssecOk, unpadded + padding);
    if (withOptions) {
      at = writeRange(bytes, at, cookie, 0, cookie.length);
      writePadding(bytes, writeRange(bytes, at, subnet, 0, subnet.length), padding);
    }
    return walk(bytes);
  }
}
