/** EDNS options, under the names that dig gives them. */
import { OPTION_HEADER_SIZE, OptionCode } from '../wire/opt.js';
import { Family, readSubnet } from '../wire/options/client-subnet.js';
import { CLIENT_COOKIE_SIZE, isCookieLength } from '../wire/options/cookie.js';
import { Cursor, Unreadable } from './cursor.js';
import { ipv4, ipv6, list, name, text, u16, u8, type Field } from './fields.js';
import { EXTENDED_ERRORS } from '../wire/mnemonics.js';

export interface OptionReport {
  readonly offset: number;
  readonly code: number;
  readonly name: string;
  /** The option's data in hex. */
  readonly data: string;
  readonly text: string;
  readonly malformed: boolean;
}

const hexOf = (cursor: Cursor, length?: number): string => cursor.take(length).toString('hex');
const opaque: Field = (cursor) => `${cursor.whole(hexOf)!} (${text(cursor)})`;

/** For the options that are empty in a query. */
function optional(field: Field): Field {
  return (cursor) => (cursor.left === 0 ? '' : field(cursor));
}

const clientSubnet: Field = (cursor) => {
  const option = readSubnet(cursor.bytes, cursor.at - OPTION_HEADER_SIZE);
  if (!option) throw new Unreadable();
  cursor.take();
  const { family, prefix, address } = option.subnet;
  const padded = new Cursor(Buffer.concat([address], 16), 0);
  return `${family === 0 ? 0 : (family === Family.IPV4 ? ipv4 : ipv6)(padded)}/${prefix}/${option.scope}`;
};

const cookie: Field = (cursor) => {
  if (!isCookieLength(cursor.left)) throw new Unreadable();
  const client = `${hexOf(cursor, CLIENT_COOKIE_SIZE)} (client)`;
  return cursor.left === 0 ? client : `${client} ${hexOf(cursor)} (server)`;
};

const extendedError: Field = (cursor) => {
  const code = cursor.u16();
  return `${code} (${EXTENDED_ERRORS[code] ?? 'unknown'})${cursor.left === 0 ? '' : `: ${text(cursor)}`}`;
};

/** RFC 8764 §3.2 */
const longLivedQuery: Field = (cursor) =>
  `version ${cursor.u16()}, opcode ${cursor.u16()}, error ${cursor.u16()}, ID ${hexOf(cursor, 8)}, lease ${cursor.u32()} secs`;

/** RFC 9664 §4 */
const updateLease: Field = (cursor) => `${cursor.u32()} secs${cursor.left === 0 ? '' : `, keys ${cursor.u32()} secs`}`;

/** RFC 9660 §2.1. Type 0 is the SOA's serial. */
const zoneVersion: Field = (cursor) => {
  const [labels, kind] = [cursor.u8(), cursor.u8()];
  return `${labels} labels, ${kind === 0 ? `serial ${cursor.u32()}` : `type ${kind}, ${hexOf(cursor)}`}`;
};

const FORMS: Record<keyof typeof OptionCode, [name: string, Field]> = {
  llq: ['LLQ', longLivedQuery],
  update_lease: ['UPDATE-LEASE', updateLease],
  nsid: ['NSID', optional(opaque)],
  dau: ['DAU', list(u8)],
  dhu: ['DHU', list(u8)],
  n3u: ['N3U', list(u8)],
  client_subnet: ['CLIENT-SUBNET', clientSubnet],
  expire: ['EXPIRE', optional((cursor) => `${cursor.u32()} secs`)],
  cookie: ['COOKIE', cookie],
  tcp_keepalive: ['TCP-KEEPALIVE', optional((cursor) => `${(cursor.u16() / 10).toFixed(1)} secs`)],
  padding: ['PADDING', (cursor) => `${cursor.take().length} bytes`],
  chain: ['CHAIN', optional(name)],
  key_tag: ['KEY-TAG', list(u16, ', ')],
  extended_error: ['EDE', extendedError],
  client_tag: ['CLIENT-TAG', u16],
  server_tag: ['SERVER-TAG', u16],
  report_channel: ['REPORT-CHANNEL', name],
  zone_version: ['ZONEVERSION', optional(zoneVersion)],
};

const BY_CODE = new Map<number, [string, Field]>(
  Object.entries(OptionCode).map(([key, code]) => [code, FORMS[key as keyof typeof OptionCode]]),
);

/** The option at the cursor. Throws Unreadable if it overruns the OPT. */
export function readOption(cursor: Cursor): OptionReport {
  const offset = cursor.at;
  const code = cursor.u16();
  const data = cursor.part(cursor.u16());
  const [label, form] = BY_CODE.get(code) ?? [`OPT=${code}`, optional(opaque)];
  const decoded = data.whole(form);
  const raw = hexOf(data);
  return { offset, code, name: label, data: raw, text: String(decoded ?? raw), malformed: decoded === undefined };
}
