/** Answers from `local.hosts` and `local.records`. */
import { errorAnswer } from '../forwarder/answer.js';
import type { Router } from '../gate/routes.js';
import { isForwardable } from '../gate/verdict.js';
import { OVERLOADED, type Request } from '../ingress/request.js';
import { NONE, type NameTable } from '../names/name-table.js';
import { HEADER_SIZE, Rcode, isAnswer } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import type { Message } from '../wire/message.js';
import { InfoCode, extendedError, extendedErrorsOf } from '../wire/options/extended-error.js';
import { CLASS_IN, Type } from '../wire/record.js';
import type { Answerer, LocalContext } from './answerer.js';
import { classOf } from './reply-writer.js';
import { TargetRequest } from './target-request.js';

const CLASS_ANY = 255;
const TOO_LARGE: Failure = {
  rcode: Rcode.SERVFAIL,
  errors: extendedError(InfoCode.OTHER, 'the answer is too large to follow a local alias'),
};

export class LocalNames implements Answerer {
  /** `targets` finds who answers for an alias's target that is not local. */
  constructor(
    private readonly table: NameTable,
    private readonly targets: Router<Answerer>,
    private readonly context: LocalContext,
  ) {}

  /** Signed queries and zone operations are for a real server, and are routed as usual. */
  takes(query: Message): boolean {
    if (query.questionEnd === 0 || this.table.find(query.bytes, HEADER_SIZE, query.qnameEnd) === NONE) return false;
    return isForwardable(query) && (classOf(query) === CLASS_IN || classOf(query) === CLASS_ANY);
  }

  handle(request: Request): void {
    const { writer, responder } = this.context;
    const target = this.write(request.query);
    if (target === undefined) return responder.respond(request, writer, 0);
    if (!request.hold(true)) {
      request.countOverload();
      return responder.fail(request, OVERLOADED);
    }
    const lookup = new TargetRequest(request, target, (reply, failure) => this.finish(request, reply, failure));
    this.targets.find(lookup.query, request.origin.client).handle(lookup);
  }

  /** Writes all that is known here. Returns the name that the last alias leads to, if that is not local. */
  private write(query: Message): Uint8Array | undefined {
    const { table } = this;
    const { writer, negativeTtl } = this.context;
    const { qtype } = query;
    writer.begin(query);
    // Loading has refused circles.
    for (let entry = table.find(query.bytes, HEADER_SIZE, query.qnameEnd); ;) {
      const first = table.next(entry);
      if (table.typeOf(first) === Type.CNAME && qtype !== Type.CNAME && qtype !== Type.ANY) {
        writer.addAnswer(table, first);
        entry = table.find(table.dataOf(first));
        if (entry === NONE) return table.dataOf(first);
        continue;
      }
      const aliases = writer.answerCount;
      for (let record = first; record !== NONE; record = table.next(record)) {
        if (table.typeOf(record) === qtype || qtype === Type.ANY) writer.addAnswer(table, record);
      }
      if (writer.answerCount === aliases) writer.addSoa(writer.owner, negativeTtl);
      return undefined;
    }
  }

  private finish(request: Request, reply: Message, failure: Failure | undefined): void {
    const { writer, responder } = this.context;
    const { rcode } = reply;
    if (failure) return responder.fail(request, failure);
    if (!isAnswer(rcode)) return responder.respond(request, errorAnswer(rcode, extendedErrorsOf(reply)), 0);
    // The writer has served other queries in the meantime.
    this.write(request.query);
    if (writer.addReply(reply)) responder.respond(request, writer, 0);
    else responder.fail(request, TOO_LARGE);
  }
}
