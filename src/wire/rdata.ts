/** Where names sit in the RDATA of the types that hold any. They always follow one another directly. */

export const NO_NAME = -1;

export interface RdataNames {
  /** The offset of the first name, or NO_NAME. It may lie beyond `end` if the RDATA is too short. */
  readonly first: (bytes: Uint8Array, start: number, end: number) => number;
  /** How many there are. Infinity: as many as fit. */
  readonly count: number;
}

function after(fixedBytes: number, count = 1): RdataNames {
  return { first: (_bytes, start) => start + fixedBytes, count };
}

/** RFC 3403 §4.1: two numbers and three character strings come first. */
function naptrReplacement(bytes: Uint8Array, start: number, end: number): number {
  let at = start + 4;
  for (let strings = 0; strings < 3 && at < end; strings++) at += bytes[at]! + 1;
  return at;
}

/** RFC 2874 §3.1.1: the name follows the address suffix, unless that is the whole address. */
function a6Prefix(bytes: Uint8Array, start: number): number {
  const prefixLength = bytes[start]!;
  return prefixLength === 0 || prefixLength > 128 ? NO_NAME : start + 1 + Math.ceil((128 - prefixLength) / 8);
}

/** RFC 4025 §2.3, RFC 8777 §4.2.3: the second byte says whether the gateway is a name. */
function gateway(fixedBytes: number, typeBits: number): RdataNames {
  const isName = (type: number): boolean => (type & typeBits) === 3;
  return {
    first: (bytes, start, end) => (start + 1 < end && isName(bytes[start + 1]!) ? start + fixedBytes : NO_NAME),
    count: 1,
  };
}

/** RFC 8005 §5: any rendezvous servers follow the HIT and the key. */
function hipServers(bytes: Uint8Array, start: number, end: number): number {
  if (start + 4 > end) return end;
  const at = start + 4 + bytes[start]! + ((bytes[start + 2]! << 8) | bytes[start + 3]!);
  return at === end ? NO_NAME : at;
}

const LAYOUTS = new Map<number, RdataNames>([
  [2, after(0)], // NS
  [3, after(0)], // MD
  [4, after(0)], // MF
  [5, after(0)], // CNAME
  [6, after(0, 2)], // SOA
  [7, after(0)], // MB
  [8, after(0)], // MG
  [9, after(0)], // MR
  [12, after(0)], // PTR
  [14, after(0, 2)], // MINFO
  [15, after(2)], // MX
  [17, after(0, 2)], // RP
  [18, after(2)], // AFSDB
  [21, after(2)], // RT
  [23, after(0)], // NSAP-PTR
  [24, after(18)], // SIG
  [26, after(2, 2)], // PX
  [30, after(0)], // NXT
  [33, after(6)], // SRV
  [35, { first: naptrReplacement, count: 1 }],
  [36, after(2)], // KX
  [38, { first: a6Prefix, count: 1 }],
  [39, after(0)], // DNAME
  [45, gateway(3, 0xff)], // IPSECKEY
  [46, after(18)], // RRSIG
  [47, after(0)], // NSEC
  [55, { first: hipServers, count: Infinity }],
  [58, after(0, 2)], // TALINK
  [64, after(2)], // SVCB
  [65, after(2)], // HTTPS
  [66, after(5)], // DSYNC
  [107, after(2)], // LP
  [249, after(0)], // TKEY
  [250, after(0)], // TSIG
  [260, gateway(2, 0x7f)], // AMTRELAY
]);

const BY_TYPE = Array.from({ length: Math.max(...LAYOUTS.keys()) + 1 }, (_, type) => LAYOUTS.get(type));

export function rdataNames(type: number): RdataNames | undefined {
  return type < BY_TYPE.length ? BY_TYPE[type] : undefined;
}

/** Of the types that hold a name, only those of RFC 1035 may have it compressed (RFC 3597 §4). MX is their last. */
export function isCompressible(type: number): boolean {
  return type <= 15;
}
