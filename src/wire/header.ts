/** The fixed header of a message (RFC 1035 §4.1.1). */

export const HEADER_SIZE = 12;
export const MAX_MESSAGE_SIZE = 65535;
/** What any requestor can take over UDP, with or without EDNS (RFC 6891 §6.2.3). */
export const MIN_UDP_SIZE = 512;

export const ID_AT = 0;
export const FLAGS_AT = 2;
export const QDCOUNT_AT = 4;
export const ANCOUNT_AT = 6;
export const NSCOUNT_AT = 8;
export const ARCOUNT_AT = 10;

export const QR = 0x8000;
export const OPCODE_BITS = 0x7800;
export const OPCODE_SHIFT = 11;
export const AA = 0x0400;
export const TC = 0x0200;
export const RD = 0x0100;
export const RA = 0x0080;
/** Reserved. */
export const Z = 0x0040;
export const AD = 0x0020;
export const CD = 0x0010;
export const RCODE_BITS = 0x000f;

export const Opcode = { QUERY: 0, NOTIFY: 4, UPDATE: 5, DSO: 6 } as const;

export const Rcode = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  YXDOMAIN: 6,
  YXRRSET: 7,
  NXRRSET: 8,
  NOTAUTH: 9,
  NOTZONE: 10,
  DSOTYPENI: 11,
  BADVERS: 16,
  BADCOOKIE: 23,
} as const;

const RCODE_NAMES = new Map<number, string>(Object.entries(Rcode).map(([name, code]) => [code, name]));

export function rcodeName(rcode: number): string | undefined {
  return RCODE_NAMES.get(rcode);
}

/** Whether an RCODE says something about the name, rather than that the server could not. */
export function isAnswer(rcode: number): boolean {
  return rcode === Rcode.NOERROR || rcode === Rcode.NXDOMAIN;
}
