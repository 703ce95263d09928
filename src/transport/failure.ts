import type { TransportError } from '../telemetry/families.js';

/** Why an attempt got no reply. */
export interface TransportFailure {
  readonly kind: TransportError;
  /** For the log. */
  readonly cause: string;
  /** The kernel's or TLS's name for the error, such as ECONNREFUSED or CERT_HAS_EXPIRED. */
  readonly code?: string | undefined;
  /** The query certainly never left, so even an UPDATE may go elsewhere. */
  readonly unsent?: boolean;
  /** A connection that had worked has ended, so a new one is likely to work too. */
  readonly retryAtOnce?: boolean;
}
