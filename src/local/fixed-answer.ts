/** A route's `answer`. */
import type { FixedAnswer, RouteConfig } from '../config/config.js';
import { RouteTable } from '../gate/routes.js';
import type { Request } from '../ingress/request.js';
import { NO_BYTES } from '../wire/bytes.js';
import { Rcode } from '../wire/header.js';
import type { Failure } from '../wire/local-reply.js';
import { InfoCode, extendedError } from '../wire/options/extended-error.js';
import type { Answerer, LocalContext } from './answerer.js';

const BLOCKED = extendedError(InfoCode.BLOCKED);

export const FIXED_ANSWERS: Record<FixedAnswer, Failure> = {
  nxdomain: { rcode: Rcode.NXDOMAIN, errors: BLOCKED },
  nodata: { rcode: Rcode.NOERROR, errors: NO_BYTES },
  refused: { rcode: Rcode.REFUSED, errors: BLOCKED },
};

export class FixedAnswerer implements Answerer {
  /** The size of the route's zone that holds a name. That zone owns the SOA. */
  private readonly zoneSizes = new RouteTable(1);

  constructor(
    zones: RouteConfig['zones'],
    private readonly answer: FixedAnswer,
    private readonly context: LocalContext,
  ) {
    for (const zone of zones) this.zoneSizes.add({ zones: [zone], answer }, zone.length);
  }

  handle(request: Request): void {
    const { query, origin } = request;
    const { writer, responder, negativeTtl } = this.context;
    const { rcode, errors } = FIXED_ANSWERS[this.answer];
    writer.begin(query, rcode, errors);
    if (rcode !== Rcode.REFUSED) writer.addSoa(query.qnameEnd - this.zoneSizes.find(query, origin.client), negativeTtl);
    responder.respond(request, writer, 0);
  }
}
