import { AddressSet } from '../net/address-set.js';
import type { Observer } from '../telemetry/observer.js';
import { QueryTrace, type TracedQuery } from '../telemetry/query-trace.js';

/** A query is shown if it meets every condition. */
export interface TailFilter {
  /** An address, or a range in CIDR form. */
  readonly client?: string;
  /** In wire form. */
  readonly zone?: Uint8Array;
  readonly failed: boolean;
  /** Of the response, in bytes. */
  readonly largerThan?: number;
}

export interface TailLine extends TracedQuery {
  readonly time: string;
}

export function tailObserver(filter: TailFilter, emit: (traced: TracedQuery) => void): Observer {
  const { client, zone, failed, largerThan } = filter;
  const clients = client === undefined ? undefined : new AddressSet([client]);
  const onEnd = (traced: TracedQuery): void => {
    const { rcode, size = 0 } = traced.reply ?? {};
    if (failed && (rcode === 'NOERROR' || rcode === 'NXDOMAIN')) return;
    if (largerThan === undefined || size > largerThan) emit(traced);
  };
  return {
    onQuery(query, origin, mode) {
      if ((clients && !clients.has(origin.client)) || (zone && !query.asksWithin(zone))) return undefined;
      return new QueryTrace(query, origin, mode, onEnd);
    },
  };
}
