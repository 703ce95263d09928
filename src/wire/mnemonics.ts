/** The names that IANA's DNS parameter registries give to numbers. */
import { rcodeName } from './header.js';

/** Each run of consecutive numbers, by the first of them. */
function numbered(runs: Record<number, string>): Map<number, string> {
  const entries = Object.entries(runs);
  return new Map(entries.flatMap(([first, run]) => run.split(' ').map((name, i) => [Number(first) + i, name])));
}

const TYPES = numbered({
  1: 'A NS MD MF CNAME SOA MB MG MR NULL WKS PTR HINFO MINFO MX TXT RP AFSDB X25 ISDN RT NSAP NSAP-PTR SIG KEY PX',
  27: 'GPOS AAAA LOC NXT EID NIMLOC SRV ATMA NAPTR KX CERT A6 DNAME SINK OPT APL DS SSHFP IPSECKEY RRSIG NSEC',
  48: 'DNSKEY DHCID NSEC3 NSEC3PARAM TLSA SMIMEA',
  55: 'HIP NINFO RKEY TALINK CDS CDNSKEY OPENPGPKEY CSYNC ZONEMD SVCB HTTPS DSYNC',
  99: 'SPF',
  104: 'NID L32 L64 LP EUI48 EUI64',
  128: 'NXNAME',
  249: 'TKEY TSIG IXFR AXFR MAILB MAILA ANY URI CAA AVC DOA AMTRELAY RESINFO',
  32768: 'TA DLV',
});
const CLASSES = numbered({ 1: 'IN', 3: 'CH HS', 254: 'NONE ANY' });
const OPCODES = numbered({ 0: 'QUERY IQUERY STATUS', 4: 'NOTIFY UPDATE DSO' });
const SIGNATURE_ERRORS = numbered({ 16: 'BADSIG BADKEY BADTIME BADMODE BADNAME BADALG BADTRUNC' });
const SERVICE_KEYS = numbered({ 0: 'mandatory alpn no-default-alpn port ipv4hint ech ipv6hint dohpath' });

export const typeName = (type: number): string => TYPES.get(type) ?? `TYPE${type}`;

/** The type that a mnemonic in any letter case, `TYPE28` (RFC 3597 §5) or `28` stands for. */
export function typeNumber(text: string): number | undefined {
  const wanted = text.trim().toUpperCase();
  const type = Number(/^(?:TYPE)?(\d+)$/.exec(wanted)?.[1] ?? [...TYPES].find(([, name]) => name === wanted)?.[0]);
  return type >= 1 && type <= 0xffff ? type : undefined;
}

export const className = (code: number): string => CLASSES.get(code) ?? `CLASS${code}`;
export const opcodeName = (opcode: number): string => OPCODES.get(opcode) ?? `RESERVED${opcode}`;
export const statusName = (rcode: number): string => rcodeName(rcode) ?? `RCODE${rcode}`;
/** In a TSIG or TKEY, 16 is BADSIG and not BADVERS. */
export const signatureErrorName = (rcode: number): string => SIGNATURE_ERRORS.get(rcode) ?? statusName(rcode);
export const serviceKeyName = (key: number): string => SERVICE_KEYS.get(key) ?? `key${key}`;

/** Extended DNS Errors, by INFO-CODE (RFC 8914 §5.2 and later additions). */
export const EXTENDED_ERRORS = [
  'Other',
  'Unsupported DNSKEY Algorithm',
  'Unsupported DS Digest Type',
  'Stale Answer',
  'Forged Answer',
  'DNSSEC Indeterminate',
  'DNSSEC Bogus',
  'Signature Expired',
  'Signature Not Yet Valid',
  'DNSKEY Missing',
  'RRSIGs Missing',
  'No Zone Key Bit Set',
  'NSEC Missing',
  'Cached Error',
  'Not Ready',
  'Blocked',
  'Censored',
  'Filtered',
  'Prohibited',
  'Stale NXDOMAIN Answer',
  'Not Authoritative',
  'Not Supported',
  'No Reachable Authority',
  'Network Error',
  'Invalid Data',
  'Signature Expired before Valid',
  'Too Early',
  'Unsupported NSEC3 Iterations Value',
  'Unable to conform to policy',
  'Synthesized',
  'Invalid Query Type',
];
