/** One line of a zone file (RFC 1035 §5.1), for the types that local names may have. Every name is absolute. */
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import type { Answer } from 'dns-packet';
import { UsageError } from '../errors.js';
import { nameToWire } from '../names/index.js';
import { typeNumber } from '../wire/mnemonics.js';
import { RDATA_AT } from '../wire/record.js';
import { HEADER_SIZE } from '../wire/header.js';
import { MAX_TTL } from '../wire/ttl.js';
import { readDuration } from './values.js';
import { asciiName, refusePlaceholder } from './zone.js';

export interface LocalRecord {
  /** In wire form and lower case. */
  readonly name: Uint8Array;
  readonly type: number;
  /** In seconds. */
  readonly ttl: number | undefined;
  readonly data: Uint8Array;
}

const MAX_STRING_SIZE = 255;
const MAX_TEXT_SIZE = 16 * 1024;

interface Form {
  readonly example: string;
  /** The RDATA as dns-packet takes it. There are as many words as the example has, but for TXT. */
  readonly read: (...words: string[]) => unknown;
}

const FORMS: Record<string, Form | undefined> = {
  A: { example: '192.0.2.7', read: (text) => address(text, 4) },
  AAAA: { example: '2001:db8::7', read: (text) => address(text, 6) },
  CNAME: { example: 'www.example.', read: target },
  MX: {
    example: '10 mail.example.',
    read: (preference, exchange) => ({ preference: uint16(preference), exchange: target(exchange) }),
  },
  PTR: { example: 'www.example.', read: target },
  SRV: {
    example: '0 5 443 www.example.',
    read: (priority, weight, port, host) => ({
      priority: uint16(priority),
      weight: uint16(weight),
      port: uint16(port),
      target: target(host),
    }),
  },
  TXT: { example: '"some text"', read: (...words) => characterStrings(words) },
};

function refuse(text: string, complaint: string): never {
  throw new UsageError(`${JSON.stringify(text.slice(0, 100))} ${complaint}`);
}

function address(text: string, family: number): string {
  return isIP(text) === family && !text.includes('%') ? text : refuse(text, `is not an IPv${family} address`);
}

function uint16(text: string): number {
  return /^\d+$/.test(text) && Number(text) <= 0xffff ? Number(text) : refuse(text, 'is not a number from 0 to 65535');
}

function domainName(text: string): Uint8Array {
  refusePlaceholder(text);
  if (text === '@') refuse(text, 'has no origin to stand for; write the name in full');
  if (/^\*(\.|$)/.test(text)) refuse(text, 'is a wildcard, and local names have none; list each name');
  if (isIP(text) !== 0) refuse(text, 'is an address, and a name belongs here');
  if (/[,:"“”‘’]|\\\[/.test(text)) refuse(text, 'is not a domain name');
  return nameToWire(asciiName(text) ?? refuse(text, 'is not a domain name'));
}

/** dns-packet takes a name as UTF-8 without escapes, so a label cannot hold a dot or other bytes. */
function target(text: string): string {
  domainName(text);
  const name = unescaped(asciiName(text)!).toString();
  return /\\(\.|046)|\ufffd/.test(text + name) ? refuse(text, 'has an escape that a target cannot hold') : name;
}

function unescaped(text: string): Buffer {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/\\(\d{1,3}|.)/gs, (escape, rest: string) => {
      if (!/\d/.test(rest)) return rest;
      if (rest.length === 3 && Number(rest) <= 255) return String.fromCharCode(Number(rest));
      return refuse(escape, 'is no escape: those run from \\000 to \\255');
    });
  return Buffer.from(bytes, 'latin1');
}

/** A string that is too long, as a DKIM key is, becomes several. */
function characterStrings(words: string[]): Buffer[] {
  const strings = words.map((word) => unescaped(word.replace(/^"(.*)"$/s, '$1')));
  if (Buffer.concat(strings).length + strings.length > MAX_TEXT_SIZE) throw new UsageError('has over 16 KiB of text');
  return strings.flatMap((bytes) =>
    Array.from({ length: Math.ceil(bytes.length / MAX_STRING_SIZE) || 1 }, (_, i) =>
      bytes.subarray(i * MAX_STRING_SIZE, (i + 1) * MAX_STRING_SIZE),
    ),
  );
}

/** Without the comment and any parentheses. A quoted string is one word, and keeps its quotes. */
function wordsOf(line: string): string[] {
  const words = [];
  for (const { 0: word, index } of line.matchAll(/"(?:\\.|[^"\\])*"|(?:\\.|[^\s"\\;()])+|["\\;]/gs)) {
    if (word === '"')
      throw new UsageError('has a quote that is not closed. In YAML, put single quotes around the record');
    if (word === '\\') throw new UsageError('ends in a backslash');
    if (/^[“”‘’]/.test(word)) refuse(word, 'has typographic quotes; use "');
    if (word !== ';') words.push(word);
    else if (words.some((each) => /^txt$/i.test(each)) && /[^\s")]/.test(line[index - 1]!))
      throw new UsageError('has a semicolon, which starts a comment; put the text in double quotes');
    else break;
  }
  return words;
}

function encodeData(type: string, data: unknown): Uint8Array {
  // Loading a configuration is synchronous, and one without records should not pay for the package.
  const { encode } = createRequire(import.meta.url)('dns-packet') as typeof import('dns-packet');
  return encode({ answers: [{ name: '.', type, data } as Answer] }).subarray(HEADER_SIZE + 1 + RDATA_AT);
}

/** Undefined for a blank line or a comment. Throws a UsageError that says what is wrong. */
export function parseRecord(line: string): LocalRecord | undefined {
  const [owner, ...words] = line.trimStart().startsWith('#') ? [] : wordsOf(line);
  if (owner === undefined) return undefined;
  if (/^\$(ORIGIN|TTL|INCLUDE|GENERATE)$/i.test(owner))
    refuse(owner, 'is not supported: write names in full, and set local.ttl');
  if (isIP(owner) !== 0)
    refuse(owner, 'is an address. A record starts with its name, as in "www.example A 192.0.2.7"; or use local.hosts');
  const name = domainName(owner);

  let ttl: number | undefined;
  for (
    let first = words[0] ?? '';
    /^in$/i.test(first) || (ttl === undefined && /^\d/.test(first) && words.length > 1);
  ) {
    if (/^\d/.test(first)) ttl = readDuration(first) / 1000;
    if (ttl !== undefined && !(Number.isInteger(ttl) && ttl <= MAX_TTL))
      refuse(first, `is not a TTL from 0 to ${MAX_TTL} seconds`);
    words.shift();
    first = words[0] ?? '';
  }
  const type = words.shift()?.toUpperCase() ?? '';
  const form = FORMS[type];
  if (form === undefined)
    refuse(line, `needs one of the types ${Object.keys(FORMS).join(', ')}, as in "www.example 60 A 192.0.2.7"`);
  if (type === 'TXT' ? words.length === 0 : words.length !== form.example.split(' ').length)
    refuse(line, `needs data like this: ${type} ${form.example}`);
  return { name, type: typeNumber(type)!, ttl, data: encodeData(type, form.read(...words)) };
}
