import { plainText } from '../plain-text.js';
import { rcodeName } from '../wire/header.js';

/** `absent` is for what a server need not have, and for what cannot be tested without something that it lacks. */
export type Result = 'ok' | 'fault' | 'absent' | 'undetermined';

export interface Judgement {
  readonly result: Result;
  readonly detail: string;
  /** Of a fault: it breaks a rule, but costs no client an answer. */
  readonly harmless?: boolean;
}

/** One row of the table. */
export interface CheckResult extends Judgement {
  /** Stable, for scripts. */
  readonly id: string;
  readonly title: string;
  /** Where the expected behaviour is laid down. */
  readonly rule: string;
}

export const ok = (detail: string): Judgement => ({ result: 'ok', detail });
/** The detail can quote the server, as with the names in its certificate, and must stay text on a terminal. */
export const fault = (detail: string): Judgement => ({ result: 'fault', detail: plainText(detail) });
export const deviation = (detail: string): Judgement => ({ ...fault(detail), harmless: true });
export const absent = (detail: string): Judgement => ({ result: 'absent', detail });
export const undetermined = (why: string): Judgement => ({ result: 'undetermined', detail: `not determined: ${why}` });

export const rcodeText = (rcode: number): string => rcodeName(rcode) ?? `RCODE ${rcode}`;
