import type { Responder } from '../forwarder/responder.js';
import type { Request } from '../ingress/request.js';
import type { ReplyWriter } from './reply-writer.js';

/** Takes a query that has passed the gate. Its bytes are only lent. */
export interface Answerer {
  handle(request: Request): void;
}

/** What the local answers of one configuration share. */
export interface LocalContext {
  readonly writer: ReplyWriter;
  readonly responder: Responder;
  /** In seconds. */
  readonly negativeTtl: number;
}
