import type { Endpoint } from '../net/endpoint.js';
import { AD, CD, MAX_MESSAGE_SIZE, RD } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { sameSubnet, subnetOption } from '../wire/options/client-subnet.js';
import { joinOptions } from '../wire/options/extended-error.js';
import { queryFor } from '../wire/query.js';
import type { CachePartition } from './cache/partition.js';
import type { Form } from './form.js';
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
    const { subnet } = this;
    // Within a partition, either both have a client or neither has.
    return (
      (subnet && other.subnet ? sameSubnet(subnet, other.subnet) : subnet === other.subnet) &&
      (!this.client || this.client.sameAddress(other.client!))
    );
  }

  /** Lets go of the client's bytes, for a question that outlives its request. */
  detach(): void {
    this.query = queryFor(this.query, 0);
  }

  /** Our own query. On a stream any size can be taken, and some servers truncate to the advertised one even there. */
  toQuery(form: Form, cookie: Uint8Array, encrypted: boolean): Message {
    const flags = (this.flags & (RD | CD)) | (form.ad ? AD : 0);
    if (!form.edns) return queryFor(this.query, flags);
    return queryFor(this.query, flags, {
      size: form.stream ? MAX_MESSAGE_SIZE : form.size,
      dnssecOk: form.dnssecOk,
      options: form.subnet ? joinOptions(cookie, subnetOption(this.subnet!, 0)) : cookie,
      padded: form.options && encrypted,
    });
  }
}
