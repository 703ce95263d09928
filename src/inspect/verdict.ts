/** What the proxy would do with a message, and why. For a query the gate itself decides. */
import { checkEdns, checkForm, checkHeader, isForwardable, type Refusal } from '../gate/verdict.js';
import { HEADER_SIZE } from '../wire/header.js';
import { isLabelFault, type Message } from '../wire/message.js';
import { statusName } from '../wire/mnemonics.js';

export interface Verdict {
  readonly from: 'client' | 'upstream';
  readonly mode: 'both' | 'relay' | 'forwarder';
  /** `pass`, `drop`, `ignore`, `retry`, or the RCODE that the client gets. */
  readonly action: string;
  readonly explanation: string;
  readonly rule: string;
}

type Outcome = Omit<Verdict, 'from' | 'mode'>;

const outcome = (action: string, explanation: string, rule: string): Outcome => ({ action, explanation, rule });
const refused = ({ rcode, explanation, rule }: Refusal): Outcome => outcome(statusName(rcode), explanation, rule);

const PASS = outcome('pass', 'nothing to refuse', 'RFC 6891 §6.2.6');
const RELAYED = outcome('pass', 'a relay leaves it to the other end', 'RFC 6891 §6.2.6');
const CUT_SHORT = outcome('retry', 'it ends too early, and is used only if nothing better comes', 'RFC 1035 §4.1');
const NOT_A_QUERY = outcome('drop', 'QR is set, so it is a reply', 'RFC 1035 §4.1.1');

export const TOO_SHORT: Verdict = {
  from: 'client',
  mode: 'both',
  ...outcome('drop', `shorter than a header of ${HEADER_SIZE} bytes`, 'RFC 1035 §4.1.1'),
};

function inBothModes(from: Verdict['from'], result: Outcome): Verdict[] {
  return [{ from, mode: 'both', ...result }];
}

/** Where only the forwarder has an objection. */
function byMode(from: Verdict['from'], forwarder: Outcome | undefined): Verdict[] {
  if (!forwarder) return inBothModes(from, PASS);
  return [
    { from, mode: 'relay', ...RELAYED },
    { from, mode: 'forwarder', ...forwarder },
  ];
}

export function verdictsOn(message: Message): Verdict[] {
  if (checkHeader(message.bytes)) return [...inBothModes('client', NOT_A_QUERY), ...onReply(message)];
  const refusal = checkForm(message);
  if (refusal) return inBothModes('client', refused(refusal));
  const ednsRefusal = isForwardable(message) ? checkEdns(message) : undefined;
  return byMode('client', ednsRefusal && refused(ednsRefusal));
}

/** Given that it matches a query in flight. */
function onReply(reply: Message): Verdict[] {
  const fault = reply.fault && checkForm(reply);
  if (fault && isLabelFault(reply.fault)) return inBothModes('upstream', { ...refused(fault), action: 'SERVFAIL' });
  if (reply.truncated) return byMode('upstream', outcome('retry', 'TC is set, so it asks over TCP', 'RFC 7766 §4'));
  if (reply.fault?.kind === 'cut_short' && reply.questionEnd !== 0) return inBothModes('upstream', CUT_SHORT);
  if (fault) return inBothModes('upstream', { ...refused(fault), action: 'ignore' });
  if (!reply.hasOpt || reply.hasWellFormedOpt) return inBothModes('upstream', PASS);
  return byMode('upstream', outcome('retry', 'its EDNS is broken, so it asks without', 'RFC 6891 §6.2.2'));
}
