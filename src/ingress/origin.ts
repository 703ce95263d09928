/** What listeners have in common. */
import type { Limits } from '../config/config.js';
import type { AddressSet } from '../net/address-set.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Parties } from '../net/proxy-protocol.js';
import type { TransportName } from '../net/service-url.js';
import type { ClientMetrics } from '../telemetry/client-metrics.js';
import type { Drop } from '../telemetry/families.js';
import type { Telemetry } from '../telemetry/telemetry.js';

/** Where a query came from, and the way back. Each query gets exactly one `send` or `abandon`. Bytes are copied. */
export interface Origin extends Parties {
  readonly transport: TransportName;
  readonly metrics: ClientMetrics;
  /** False once the client has gone. */
  readonly open: boolean;
  send(reply: Uint8Array): void;
  abandon(): void;
  /**
   * Sends a message that more will follow, where the transport allows that.
   * Returns false if the client is behind; `resume` is then called when it has caught up, or gone.
   */
  sendPart?(reply: Uint8Array, resume: () => void): boolean;
}

/** What listeners need of the proxy. A reload changes the fields, so they are read when they are needed. */
export interface Ingress {
  readonly telemetry: Telemetry;
  readonly limits: Limits;
  /** The peers that put a PROXY header before their messages. */
  readonly proxies: AddressSet;
  /** The bytes are only lent. */
  handle(message: Uint8Array, origin: Origin): void;
  /** Counts a message that is dropped unread. */
  discard(origin: Origin, reason: Drop): void;
}

export interface Listener {
  readonly address: Endpoint;
  /** Fetches what the kernel counts for it. */
  updateMetrics?(): void;
  /** Leaves new clients to another process on the same port. */
  handOver(): void;
  /** Takes no more queries, but still delivers replies. */
  stop(): void;
  close(): Promise<void>;
}
