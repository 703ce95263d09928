/** The names under in-addr.arpa and ip6.arpa (RFC 1035 §3.5, RFC 3596 §2.5). */
import { sameRange } from '../wire/bytes.js';

const IN_ADDR_ARPA = Buffer.from('\x07in-addr\x04arpa\0', 'latin1');
const IP6_ARPA = Buffer.from('\x03ip6\x04arpa\0', 'latin1');
const IP6_DIGITS = 32;
const [ZERO, NINE, A, F] = [0x30, 0x39, 0x61, 0x66];

function endsIn(name: Uint8Array, size: number, suffix: Uint8Array): boolean {
  return size > suffix.length && sameRange(name, size - suffix.length, suffix, 0, suffix.length);
}

/** NaN unless the label at `at` is a number from 0 to 255 without a leading zero. */
function octetAt(name: Uint8Array, at: number): number {
  const length = name[at]!;
  if (length === 0 || (length > 1 && name[at + 1] === ZERO)) return NaN;
  let value = 0;
  for (let i = at + 1; i <= at + length; i++) {
    value = name[i]! >= ZERO && name[i]! <= NINE ? 10 * value + name[i]! - ZERO : NaN;
  }
  return value <= 255 ? value : NaN;
}

function nibbleAt(name: Uint8Array, at: number): number {
  const digit = name[at] === 1 ? name[at + 1]! : 0;
  if (digit >= ZERO && digit <= NINE) return digit - ZERO;
  return digit >= A && digit <= F ? digit - A + 10 : NaN;
}

/**
 * Writes the address that a reverse name stands for into `address`, and returns its size, or 0 for any other name.
 * The name is the first `size` bytes of `name`, in lower case.
 */
export function readReverseName(name: Uint8Array, size: number, address: Uint8Array): number {
  if (endsIn(name, size, IN_ADDR_ARPA)) {
    let at = 0;
    for (let i = 3; i >= 0; i--, at += name[at]! + 1) {
      const octet = octetAt(name, at);
      if (Number.isNaN(octet)) return 0;
      address[i] = octet;
    }
    return at === size - IN_ADDR_ARPA.length ? 4 : 0;
  }
  if (size !== 2 * IP6_DIGITS + IP6_ARPA.length || !endsIn(name, size, IP6_ARPA)) return 0;
  for (let i = 15, at = 0; i >= 0; i--, at += 4) {
    const byte = nibbleAt(name, at) + 16 * nibbleAt(name, at + 2);
    if (Number.isNaN(byte)) return 0;
    address[i] = byte;
  }
  return 16;
}
