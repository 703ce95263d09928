/** The fields that RDATA and options are made of, each as a zone file writes it. All of it is printable ASCII. */
import { Endpoint } from '../net/endpoint.js';
import { Unreadable, type Cursor } from './cursor.js';
import { typeName } from '../wire/mnemonics.js';

export type Field = (cursor: Cursor) => string | number;

export const u8: Field = (cursor) => cursor.u8();
export const u16: Field = (cursor) => cursor.u16();
export const u32: Field = (cursor) => cursor.u32();
export const name: Field = (cursor) => cursor.name();
export const type: Field = (cursor) => typeName(cursor.u16());
export const hex: Field = (cursor) => cursor.take().toString('hex').toUpperCase();
export const base64: Field = (cursor) => cursor.take().toString('base64');
export const ipv4: Field = (cursor) => cursor.take(4).join('.');

export const ipv6: Field = (cursor) => {
  const address = Endpoint.fromBytes(cursor.take(16), 0);
  return address.isIpv4 ? `::ffff:${address.host}` : address.host;
};

/** With the escapes of RFC 1035 §5.1. */
export function escaped(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replace(/["\\]/g, '\\$&')
    .replace(/[^ -~]/g, (character) => `\\${String(character.charCodeAt(0)).padStart(3, '0')}`);
}

/** All that is left, in quotes. */
export const text: Field = (cursor) => `"${escaped(cursor.take())}"`;

/** `field` on as many bytes as the byte before them says. */
export function counted(field: Field): Field {
  return (cursor) => field(cursor.part(cursor.u8()));
}

export function list(field: Field, separator = ' '): Field {
  return (cursor) => cursor.repeat(field).join(separator);
}

export function sequence(...fields: Field[]): Field {
  return (cursor) =>
    fields
      .map((field) => field(cursor))
      .filter((value) => value !== '')
      .join(' ');
}

/** YYYYMMDDHHmmSS (RFC 4034 §3.2). */
export const time: Field = (cursor) => new Date(1000 * cursor.u32()).toISOString().replace(/\D|\d{3}Z/g, '');

/** RFC 4034 §4.1.2 */
export const typeBitmap: Field = list((cursor) => {
  const window = cursor.u8();
  const bitmap = cursor.take(cursor.u8());
  if (bitmap.length > 32) throw new Unreadable();
  const types = Array.from({ length: 8 * bitmap.length }, (_, bit) => bit);
  const present = types.filter((bit) => (bitmap[bit >> 3]! & (0x80 >> (bit & 7))) !== 0);
  return present.map((bit) => typeName(256 * window + bit)).join(' ');
});

/** RFC 4648 §7, without padding. */
export const base32hex: Field = (cursor) => {
  const bits = Array.from(cursor.take(), (byte) => byte.toString(2).padStart(8, '0')).join('');
  const digits = (bits.match(/.{1,5}/g) ?? []).map((digit) => parseInt(digit.padEnd(5, '0'), 2).toString(32));
  return digits.join('').toUpperCase();
};
