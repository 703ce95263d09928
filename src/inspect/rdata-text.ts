/** RDATA as a zone file writes it. */
import { Unreadable, type Cursor } from './cursor.js';
import {
  base32hex,
  base64,
  counted,
  escaped,
  hex,
  ipv4,
  ipv6,
  list,
  name,
  sequence,
  text,
  time,
  type,
  typeBitmap,
  u16,
  u32,
  u8,
  type Field,
} from './fields.js';
import { serviceKeyName, signatureErrorName } from '../wire/mnemonics.js';

const string = counted(text);
const word = counted((cursor) => escaped(cursor.take()).replaceAll(' ', '\\032'));
const salt = counted((cursor) => hex(cursor) || '-');
const u48: Field = (cursor) => cursor.take(6).readUIntBE(0, 6);
const signatureError: Field = (cursor) => signatureErrorName(cursor.u16());
const sizedBase64: Field = (cursor) => sequence(({ left }) => left, base64)(cursor.part(cursor.u16()));

/** RFC 9460 §7 */
const SERVICE_VALUES: Record<string, Field> = {
  mandatory: list((cursor) => serviceKeyName(cursor.u16()), ','),
  alpn: (cursor) => `"${list(word, ',')(cursor)}"`,
  port: u16,
  ipv4hint: list(ipv4, ','),
  ech: base64,
  ipv6hint: list(ipv6, ','),
};

const serviceParameter: Field = (cursor) => {
  const key = serviceKeyName(cursor.u16());
  const data = cursor.part(cursor.u16());
  if (data.left === 0) return key;
  const value = data.whole(SERVICE_VALUES[key] ?? text);
  if (value === undefined) throw new Unreadable();
  return `${key}=${value}`;
};

const FORMS: [types: string, ...fields: Field[]][] = [
  ['A', ipv4],
  ['AAAA', ipv6],
  ['NS MD MF CNAME MB MG MR PTR NSAP-PTR DNAME', name],
  ['SOA', name, name, u32, u32, u32, u32, u32],
  ['MINFO RP TALINK', name, name],
  ['MX AFSDB RT KX LP', u16, name],
  ['PX', u16, name, name],
  ['TXT SPF HINFO X25 ISDN GPOS NINFO AVC RESINFO', list(string)],
  ['SRV', u16, u16, u16, name],
  ['NAPTR', u16, u16, string, string, string, name],
  ['DS CDS DLV TA', u16, u8, u8, hex],
  ['DNSKEY CDNSKEY KEY', u16, u8, u8, base64],
  ['RRSIG SIG', type, u8, u8, u32, time, time, u16, name, base64],
  ['NSEC', name, typeBitmap],
  ['NSEC3', u8, u8, u16, salt, counted(base32hex), typeBitmap],
  ['NSEC3PARAM', u8, u8, u16, salt],
  ['CSYNC', u32, u16, typeBitmap],
  ['ZONEMD', u32, u8, u8, hex],
  ['SSHFP', u8, u8, hex],
  ['TLSA SMIMEA', u8, u8, u8, hex],
  ['DHCID OPENPGPKEY', base64],
  ['SVCB HTTPS', u16, name, list(serviceParameter)],
  ['URI', u16, u16, text],
  ['CAA', u8, word, text],
  ['TKEY', name, u32, u32, u16, signatureError, sizedBase64, sizedBase64],
  ['TSIG', name, u48, u16, sizedBase64, u16, signatureError, sizedBase64],
];

const BY_TYPE = new Map(
  FORMS.flatMap(([types, ...fields]) => types.split(' ').map((mnemonic) => [mnemonic, sequence(...fields)])),
);

/** RDATA of an unknown type, or that does not fit its type, takes the generic form of RFC 3597 §5. */
export function rdataText(mnemonic: string, rdata: Cursor): string {
  const form = rdata.left > 0 ? BY_TYPE.get(mnemonic) : undefined;
  return String((form && rdata.whole(form)) ?? `\\# ${sequence(({ left }) => left, hex)(rdata)}`);
}
