import { exampleOf, type Evidence, type FindingKind, type StandingEvidence } from '../../findings/finding.js';
import { HEADER_SIZE } from '../../wire/header.js';
import type { Message } from '../../wire/message.js';
import { nameText } from '../../wire/name-text.js';
import { MILLISECOND, type SeenMessage } from './exchanges.js';

export const questionKey = ({ bytes, qtype }: Message): string =>
  `${qtype} ${nameText(bytes, HEADER_SIZE).toLowerCase()}`;

/** How often one server or client has shown each fault, with the first example. */
export class FaultTally {
  private readonly kinds = new Map<FindingKind, StandingEvidence>();

  constructor(private readonly subject: string) {}

  add(kind: FindingKind, { message, time }: SeenMessage, detail?: Evidence['detail'], size?: number): void {
    const first = this.kinds.get(kind) ?? {
      kind,
      subject: this.subject,
      since: time / MILLISECOND,
      example: exampleOf(message, size),
      detail,
      count: 0,
    };
    this.kinds.set(kind, { ...first, count: first.count + 1 });
  }

  clear(kind: FindingKind): void {
    this.kinds.delete(kind);
  }

  /** The evidence, if the fault has shown that often. */
  atLeast(times: number, kind: FindingKind): StandingEvidence | undefined {
    const evidence = this.kinds.get(kind);
    return evidence && evidence.count >= times ? evidence : undefined;
  }
}
