import { AddressSet } from '../net/address-set.js';
import type { Endpoint } from '../net/endpoint.js';
import { HEADER_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { MAX_NAME_SIZE, fold, sameName } from '../wire/name.js';
import { Type } from '../wire/record.js';

export interface Router<Route> {
  /** For the queries that no route takes. */
  readonly fallback: Route;
  find(query: Message, client: Endpoint): Route;
}

/** Which queries a route takes. Without `types` or `clients`, all in its zones. */
export interface RouteScope {
  /** In wire form. */
  readonly zones: readonly (readonly number[])[];
  readonly types?: readonly number[];
  readonly clients?: readonly string[];
  /** Set if the proxy answers by itself. */
  readonly answer?: string;
}

interface Entry<Route> {
  readonly zone: Uint8Array;
  readonly types: readonly number[] | undefined;
  readonly clients: AddressSet | undefined;
  /** A zone's DS is its parent's (RFC 4035 §3.1.4.1), unless no server is asked, or the route names that type. */
  readonly takesOwnDs: boolean;
  readonly route: Route;
}

/** FNV-1a. Only the configuration puts entries in the table, so clients cannot choose collisions. */
function hashName(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ fold(bytes[at]!), 0x01000193);
  return hash >> 2;
}

/**
 * Among the routes that fit a query, finds the one with the longest zone, and of equals the first that was added.
 * The cost does not depend on the number of zones.
 */
export class RouteTable<Route> implements Router<Route> {
  private readonly entries = new Map<number, Entry<Route>[]>();
  /** Most suffixes of a name are ruled out by their size alone. */
  private readonly hasZoneOfSize = new Uint8Array(MAX_NAME_SIZE + 1);

  constructor(readonly fallback: Route) {}

  add(scope: RouteScope, route: Route): void {
    const { types } = scope;
    const clients = scope.clients && new AddressSet(scope.clients);
    for (const name of scope.zones) {
      const zone = Uint8Array.from(name);
      const hash = hashName(zone, 0, zone.length);
      const takesOwnDs = scope.answer !== undefined || types !== undefined || zone.length === 1;
      this.entries.set(hash, [...(this.entries.get(hash) ?? []), { zone, types, clients, takesOwnDs, route }]);
      this.hasZoneOfSize[zone.length] = 1;
    }
  }

  find(query: Message, client: Endpoint): Route {
    if (this.entries.size === 0 || query.questionEnd === 0) return this.fallback;
    const { bytes, qnameEnd, qtype } = query;
    for (let at = HEADER_SIZE; at < qnameEnd; at += bytes[at]! + 1) {
      const size = qnameEnd - at;
      const candidates = this.hasZoneOfSize[size] === 1 ? this.entries.get(hashName(bytes, at, qnameEnd)) : undefined;
      if (candidates === undefined) continue;
      for (const { zone, types, clients, takesOwnDs, route } of candidates) {
        if (zone.length !== size || !sameName(zone, 0, bytes, at, size)) continue;
        if (types?.includes(qtype) === false || clients?.has(client) === false) continue;
        if (qtype === Type.DS && at === HEADER_SIZE && !takesOwnDs) break;
        return route;
      }
    }
    return this.fallback;
  }
}
