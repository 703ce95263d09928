/** What a client is told when its upstreams fail. The text names no address: that is for the log. */
import type { TransportError } from '../telemetry/families.js';
import { Rcode } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import { InfoCode, extendedError } from '../wire/options/extended-error.js';

export function serverFailure(infoCode: number, text: string): Failure {
  return { rcode: Rcode.SERVFAIL, errors: extendedError(infoCode, text) };
}

export const TIMED_OUT = serverFailure(InfoCode.NO_REACHABLE_AUTHORITY, 'no reply from the upstream');
export const NO_UPSTREAM = serverFailure(InfoCode.NO_REACHABLE_AUTHORITY, 'no upstream can be asked');
export const FORBIDDEN_LABEL = serverFailure(InfoCode.INVALID_DATA, 'forbidden label type in the reply');
export const BROKEN_TRANSFER = serverFailure(InfoCode.INVALID_DATA, 'malformed message in the transfer');
export const UNUSABLE = serverFailure(InfoCode.INVALID_DATA, 'no usable reply from the upstream');
export const INTERNAL_ERROR = serverFailure(InfoCode.OTHER, 'internal error');
export const STOPPING = serverFailure(InfoCode.OTHER, 'shutting down');

export const BY_TRANSPORT_ERROR: Record<TransportError, Failure> = {
  unreachable: serverFailure(InfoCode.NETWORK_ERROR, 'the upstream is unreachable'),
  connect: serverFailure(InfoCode.NETWORK_ERROR, 'cannot connect to the upstream'),
  tls: serverFailure(InfoCode.NETWORK_ERROR, 'TLS with the upstream failed'),
  closed: serverFailure(InfoCode.NETWORK_ERROR, 'the upstream closed the connection'),
  stalled: TIMED_OUT,
  http: serverFailure(InfoCode.NETWORK_ERROR, 'bad HTTP response from the upstream'),
  no_socket: serverFailure(InfoCode.NETWORK_ERROR, 'out of sockets'),
};
