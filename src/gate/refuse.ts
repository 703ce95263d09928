import type { Request } from '../ingress/request.js';
import { replacementFor } from '../names/replacement.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { readU16 } from '../wire/bytes.js';
import { HEADER_SIZE, rcodeName } from '../wire/header.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { typeName } from '../wire/mnemonics.js';
import { nameText } from '../wire/name-text.js';
import { QUESTION_FIELDS_SIZE } from '../wire/record.js';
import type { Refusal } from './verdict.js';

interface FailureSender {
  fail(request: Request, refusal: Refusal): void;
}

/** Answers a query that may not pass, and tells the operator. */
export function refuse(request: Request, refusal: Refusal, sender: FailureSender, telemetry: Telemetry): void {
  const { query, origin } = request;
  const { reason, rcode } = refusal;
  telemetry.metrics.rejected[reason].inc();
  telemetry.refusals.add(() => ({
    name: offendingName(query),
    peer: origin.client.host,
    outcome: rcodeName(rcode)!,
    reason,
  }));

  if (reason === 'binary_label')
    telemetry.sightings.noteBinaryLabel(origin.client, () => ({
      name: offendingName(query),
      type: typeName(askedType(query)),
    }));
  if (reason === 'binary_label' || reason === 'label_type') {
    const label = reason === 'binary_label' ? 'a binary label' : 'an unknown label type';
    telemetry
      .limited('label')
      ?.warn(
        { client: origin.client.host, name: offendingName(query), replacement: replacementFor(offendingName(query)) },
        `answered FORMERR to a name with ${label} (${refusal.rule})`,
      );
  } else if (reason === 'access' || reason === 'zone_operation') {
    telemetry
      .limited('refusal')
      ?.info({ client: origin.client.host }, `refused a client that is not in ${refusal.rule}`);
  }
  sender.fail(request, refusal);
}

/** The walk steps over a binary label, but takes no type from a question that holds one. */
function askedType({ bytes, qtype, questionCount, recordsStart }: Message): number {
  return questionCount === 1 && recordsStart > 0 ? readU16(bytes, recordsStart - QUESTION_FIELDS_SIZE) : qtype;
}

function offendingName({ bytes, fault, questionCount }: Message): string {
  if (isLabelFault(fault)) return nameText(bytes, fault!.within);
  return questionCount > 0 ? nameText(bytes, HEADER_SIZE) : '';
}
