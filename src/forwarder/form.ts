import type { Plan } from '../exchange/attempt.js';

/** The form in which the forwarder asks an upstream: what it adds to the question, and the transport. */
export interface Form extends Plan {
  readonly edns: boolean;
  /** The client's DO. It is never given up. */
  readonly dnssecOk: boolean;
  /** The UDP payload size to advertise. */
  readonly size: number;
  /** Our cookie, or padding. */
  readonly options: boolean;
  readonly subnet: boolean;
  readonly ad: boolean;
  /** It already answers a BADCOOKIE. */
  readonly freshCookie: boolean;
  /** It was made plain as the last resort, and not for something that the upstream said. */
  readonly lastResort: boolean;
}

export function hasOptions({ options, subnet }: Form): boolean {
  return options || subnet;
}

export function withoutOptions(form: Form): Form {
  return { ...form, options: false, subnet: false, freshCookie: false };
}

export function withoutEdns(form: Form): Form {
  return { ...withoutOptions(form), edns: false };
}

/** No option, no AD, and no OPT unless it has DO. */
export function isPlainest(form: Form): boolean {
  return !hasOptions(form) && !form.ad && form.edns === form.dnssecOk;
}

export function sameForm(a: Form, b: Form): boolean {
  return (
    a.stream === b.stream &&
    a.edns === b.edns &&
    a.options === b.options &&
    a.subnet === b.subnet &&
    a.ad === b.ad &&
    a.freshCookie === b.freshCookie &&
    (a.stream || !a.edns || a.size === b.size)
  );
}
