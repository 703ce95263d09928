/** The fallback table (RFC 6891 §6.2.2, §6.2.5): from what became of an attempt to what may be tried next, best first. */
import type { ExchangeAttempt, Step } from '../exchange/attempt.js';
import type { RetryReason } from '../telemetry/families.js';
import { Rcode } from '../wire/header.js';
import { hasOptions, withoutEdns, withoutOptions, type Form } from './form.js';

/** What an upstream without TCP is offered for an answer that did not fit. */
const LARGEST_SIZE = 4096;

export type Replied = Pick<ExchangeAttempt<Form>, 'plan' | 'outcome' | 'rcode' | 'opt'>;

const RCODE_REASONS = new Map<number, RetryReason>([
  [Rcode.FORMERR, 'formerr'],
  [Rcode.SERVFAIL, 'servfail'],
  [Rcode.NOTIMP, 'notimp'],
  [Rcode.REFUSED, 'refused'],
  [Rcode.BADVERS, 'badvers'],
  [Rcode.BADCOOKIE, 'badcookie'],
]);

export function reasonOf({ outcome, rcode, opt }: Replied): RetryReason {
  if (outcome === 'truncated') return 'truncated';
  if (outcome === 'bad_cookie') return 'no_cookie';
  if (outcome === 'unreadable') return opt === 'broken' ? 'broken_edns' : 'malformed';
  return RCODE_REASONS.get(rcode) ?? 'bad_reply';
}

export function overTcp(sent: Form, reason: RetryReason): Step<Form> {
  return { plan: { ...sent, stream: true }, reason, to: 'tcp' };
}

/** The form that any stub might have sent. `first` is how the upstream was asked first. */
export function plainest(first: Form, reason: RetryReason): Step<Form> {
  const plan = { ...withoutOptions(first), edns: first.dnssecOk, ad: false, lastResort: true };
  return { plan, reason, to: plan.edns ? 'no_options' : 'no_edns' };
}

/** The ladder's smaller sizes, and then TCP. */
export function afterSilence(sent: Form, ladder: readonly number[]): Step<Form>[] {
  const reason = 'timeout';
  if (sent.stream) return [];
  const sizes = sent.edns ? ladder.filter((size) => size < sent.size) : [];
  return [
    ...sizes.map((size): Step<Form> => ({ plan: { ...sent, size }, reason, to: 'smaller_size' })),
    overTcp(sent, reason),
  ];
}

/** Whether the OPT itself was rejected. The cause could also be an option or, if the reply has an OPT too, the AD bit. */
export function rejectsEdns({ rejected, plan, opt }: ExchangeAttempt<Form>): boolean {
  return rejected && plan.edns && !hasOptions(plan) && !(plan.ad && opt === 'well_formed');
}

/** `mayUseEdns` is false if the upstream has rejected EDNS. The plainest form follows these steps. */
export function afterReply(replied: Replied, mayUseEdns: boolean): Step<Form>[] {
  const { plan: sent, outcome, rcode, opt } = replied;
  const reason = reasonOf(replied);
  const noOptions: Step<Form>[] = hasOptions(sent) ? [{ plan: withoutOptions(sent), reason, to: 'no_options' }] : [];
  // RFC 6891 §6.2.2: DNSSEC needs EDNS, so plain DNS would be a silent downgrade.
  const noEdns: Step<Form>[] = sent.edns && !sent.dnssecOk ? [{ plan: withoutEdns(sent), reason, to: 'no_edns' }] : [];

  if (outcome === 'truncated') {
    if (sent.stream) return [];
    const plan = { ...sent, edns: true, size: LARGEST_SIZE };
    const isLarger = sent.edns ? sent.size < LARGEST_SIZE : mayUseEdns;
    return [overTcp(sent, reason), ...(isLarger ? [{ plan, reason, to: 'larger_size' } as const] : [])];
  }
  // RFC 7873 §5.3: it may be forged, and TCP will tell.
  if (outcome === 'bad_cookie') return [overTcp(sent, reason), ...noOptions];
  // A router that does not know EDNS cuts a datagram at 512 bytes, and leaves TC clear.
  if (outcome === 'unreadable') return sent.stream ? noEdns : [...noEdns, overTcp(sent, reason)];
  // RFC 2671 §5.3: this is how servers older than EDNS answer an OPT.
  if (opt === 'none') return RCODE_REASONS.has(rcode) ? noEdns : [];

  switch (rcode) {
    case Rcode.FORMERR:
    case Rcode.NOTIMP:
    case Rcode.BADVERS: // We sent version 0, but some servers answer an unknown option so (RFC 8906 §3.2.3).
      if (noOptions.length > 0) return noOptions;
      // A server that sends an OPT may as well object to AD. The plainest form drops both, and saves a datagram.
      return sent.ad ? [] : noEdns;
    case Rcode.REFUSED: // RFC 7871 §7.1.3
      return sent.subnet ? [{ plan: { ...sent, subnet: false }, reason, to: 'no_options' }] : [];
    case Rcode.BADCOOKIE: // RFC 7873 §5.3
      if (!sent.freshCookie) return [{ plan: { ...sent, freshCookie: true }, reason }];
      return sent.stream ? noOptions : [overTcp(sent, reason), ...noOptions];
    default:
      return [];
  }
}
