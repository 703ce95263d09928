import type { Origin } from '../ingress/origin.js';
import { Request } from '../ingress/request.js';
import type { Drop } from '../telemetry/families.js';
import { NO_BYTES, allocate, copyOf, writeRange, writeU16 } from '../wire/bytes.js';
import { ARCOUNT_AT, CD, FLAGS_AT, HEADER_SIZE, MAX_MESSAGE_SIZE, QDCOUNT_AT, RD } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { OPT_SIZE, OptionCode, encodeOption, writeOpt } from '../wire/opt.js';
import { QUESTION_FIELDS_SIZE } from '../wire/record.js';
import { walk } from '../wire/walk.js';

/** The client's query for another name. Of its options only the subnet bears on the answer. */
function queryFor(target: Uint8Array, query: Message): Message {
  const subnet = query.optionData(OptionCode.client_subnet);
  const options = subnet ? encodeOption(OptionCode.client_subnet, subnet) : NO_BYTES;
  const bytes = allocate(HEADER_SIZE + target.length + QUESTION_FIELDS_SIZE + OPT_SIZE + options.length);
  writeU16(bytes, FLAGS_AT, query.flags & (RD | CD));
  writeU16(bytes, QDCOUNT_AT, 1);
  writeU16(bytes, ARCOUNT_AT, 1);
  let at = writeRange(bytes, HEADER_SIZE, target, 0, target.length);
  at = writeRange(bytes, at, query.bytes, query.qnameEnd, query.questionEnd);
  bytes.set(options, writeOpt(bytes, at, MAX_MESSAGE_SIZE, 0, query.dnssecOk, options.length));
  return walk(bytes);
}

/** The client as if it were on a stream, so that the reply is not cut to fit. Nothing is sent this way. */
function streamOrigin({ client, destination, metrics }: Origin): Origin {
  const nothing = (): void => undefined;
  return { client, destination, metrics, transport: 'tcp', open: true, send: nothing, abandon: nothing };
}

/** Asks for the target of a local alias on a client's behalf. Only the client's own request is counted. */
export class TargetRequest extends Request {
  /** `failure` is given if the reply tells of one of our own. */
  constructor(
    private readonly parent: Request,
    target: Uint8Array,
    private readonly onReply: (reply: Message, failure: Failure | undefined) => void,
  ) {
    super(queryFor(target, parent.query), streamOrigin(parent.origin), parent.capacity);
    this.observation = parent.observation;
  }

  override respond(reply: Uint8Array, _rcode: number, failure?: Failure): void {
    if (this.done) return;
    this.finish();
    // The responder lends its buffer, and needs it again for the client's reply.
    this.onReply(walk(copyOf(reply)), failure);
  }

  override drop(reason: Drop): void {
    if (this.done) return;
    this.finish();
    this.parent.drop(reason);
  }
}
