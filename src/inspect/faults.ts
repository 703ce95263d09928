/** The bytes at which a message breaks a rule. */
import { replacementFor } from '../names/replacement.js';
import { HEADER_SIZE, Opcode, QDCOUNT_AT } from '../wire/header.js';
import type { Fault, Message } from '../wire/message.js';
import { nameText } from '../wire/name-text.js';
import { MAX_NAME_SIZE, pointerTarget } from '../wire/name.js';
import type { Opt } from './contents.js';

export interface FaultReport {
  /** From the start of the DNS message. It is the message's length where a byte is missing. */
  readonly offset: number;
  readonly text: string;
}

export function faultsOf(message: Message, opts: readonly Opt[]): FaultReport[] {
  const faults = opts.flatMap((opt, i) => optFaults(message.bytes, opt, i));
  if (message.fault) faults.push({ offset: message.fault.at, text: explain(message.bytes, message.fault) });
  if (message.questionCount > 1 && message.opcode === Opcode.QUERY) {
    faults.push({ offset: QDCOUNT_AT, text: `QDCOUNT is ${message.questionCount}, and a QUERY has at most 1` });
  }
  return faults.sort((a, b) => a.offset - b.offset);
}

function explain(bytes: Uint8Array, { kind, at, within }: Fault): string {
  switch (kind) {
    case 'binary_label':
      return `a binary label (RFC 2673) in ${withNibbleForm(nameText(bytes, within))}`;
    case 'label_type':
      return `0x${bytes[at]!.toString(16)} starts neither a plain label nor a pointer`;
    case 'name_too_long':
      return `the name that starts at byte ${within} passes ${MAX_NAME_SIZE} bytes`;
    case 'bad_pointer': {
      const target = pointerTarget(bytes, at);
      return `a pointer leads to byte ${target}, ${target < HEADER_SIZE ? 'in the header' : 'not to an earlier name'}`;
    }
    case 'cut_short':
      if (at < bytes.length) return 'the RDATA ends before a name in it is complete';
      if (within >= at) return 'the message ends, though its counts or lengths promise more';
      return `the message ends inside the name or record that starts at byte ${within}`;
  }
}

function withNibbleForm(name: string): string {
  const replacement = replacementFor(name);
  return replacement === undefined ? name : `${name} Its nibble form is ${replacement}`;
}

function optFaults(bytes: Uint8Array, { offset, section, options, overrunAt }: Opt, index: number): FaultReport[] {
  const faults = options
    .filter(({ malformed }) => malformed)
    .map((option) => ({ offset: option.offset, text: `the ${option.name} option does not have its proper form` }));
  if (index > 0) faults.push({ offset, text: 'one OPT too many' });
  if (section !== 'additional') faults.push({ offset, text: `an OPT in the ${section} section` });
  if (bytes[offset] !== 0) faults.push({ offset, text: 'the owner of an OPT must be the root, a single zero byte' });
  if (overrunAt !== undefined) faults.push({ offset: overrunAt, text: 'an option overruns the OPT' });
  return faults;
}
