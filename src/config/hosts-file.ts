/** Lines as in /etc/hosts: an address, its name, and further names. */
import { isIP } from 'node:net';
import { MAX_RECORDS_PER_NAME, NONE, type NameTableBuilder } from '../names/name-table.js';
import { Endpoint } from '../net/endpoint.js';
import { plainText } from '../plain-text.js';
import { MAX_NAME_SIZE } from '../wire/name.js';
import { Type } from '../wire/record.js';
import { MAX_LINE_SIZE } from './text-file.js';
import { asciiName } from './zone.js';

/** A last label of digits alone would make it an address. */
const HOST_NAME = /^(?:[\w-]{1,63}\.)*(?!\d+$)[\w-]{1,63}$/;
const COMMENT = /#|(?:^|\s)(?:;|\/\/)/;
const DOT = 0x2e;

const name = new Uint8Array(MAX_NAME_SIZE);

/** Fills `name`, and returns its size, or 0 if `written` is no host name. A file has many, so this makes no garbage. */
function encodeName(written: string): number {
  const ascii = asciiName(written) ?? '';
  const text = ascii.endsWith('.') ? ascii.slice(0, -1) : ascii;
  if (text.length + 2 > MAX_NAME_SIZE || !HOST_NAME.test(text)) return 0;
  let label = 0;
  for (let i = 0; i <= text.length; i++) {
    const code = i < text.length ? text.charCodeAt(i) : DOT;
    name[i + 1] = code === DOT ? 0 : code;
    if (code !== DOT) continue;
    name[label] = i - label;
    label = i + 1;
  }
  return text.length + 2;
}

const quoted = (word: string): string => plainText(JSON.stringify(word.slice(0, 80)));

export class HostsReader {
  /** The names that were taken, repeats included. */
  count = 0;
  /** A block list gives one address on every line. */
  private last = { text: '', bytes: new Uint8Array(0) as Uint8Array, isWildcard: false };

  /** `ttl` is in seconds. `skip` is told of what cannot be used. */
  constructor(
    private readonly table: NameTableBuilder,
    private readonly ttl: number,
    private readonly skip: (reason: string) => void,
  ) {}

  addLine(line: string): void {
    const comment = line.search(COMMENT);
    const content = comment < 0 ? line : line.slice(0, comment);
    if (content.length > MAX_LINE_SIZE) return this.skip(`skipped the line: it is over ${MAX_LINE_SIZE / 1024} KiB`);
    const words = content.match(/\S+/g);
    if (words === null) return;
    const text = words[0];
    if (text !== this.last.text) {
      if (text.includes('%')) return this.skip(`skipped ${quoted(text)}: DNS cannot carry an address's interface`);
      if (isIP(text) === 0)
        return this.skip(`skipped the line: it starts with ${quoted(text)}, which is no IP address`);
      const address = Endpoint.parse(text, 0);
      this.last = { text, bytes: address.addressBytes(text.includes(':')), isWildcard: address.isWildcard };
    }
    if (words.length === 1) this.skip(`skipped the line: no name follows ${text}`);
    for (let i = 1; i < words.length; i++) {
      const obstacle = this.addName(words[i]!);
      if (obstacle !== undefined) this.skip(`skipped ${quoted(words[i]!)}: ${obstacle}`);
    }
  }

  /** Returns why not, if it cannot. */
  private addName(written: string): string | undefined {
    const { table, ttl } = this;
    const { bytes, isWildcard } = this.last;
    const size = encodeName(written);
    if (size === 0)
      return written.startsWith('*') ? 'a hosts file has no wildcards; a route can block a zone' : 'it is no host name';
    const entry = table.addName(name, size);
    if (table.firstOfType(entry, Type.CNAME) !== NONE) return 'local.records makes it an alias';
    if (!table.addRecord(entry, bytes.length === 4 ? Type.A : Type.AAAA, ttl, bytes))
      return `a name may have ${MAX_RECORDS_PER_NAME} records`;
    this.count++;
    if (isWildcard) return undefined;
    // As in the C library, an address belongs to the first name that has it.
    const reverse = table.addAddress(bytes);
    if (table.firstOfType(reverse, Type.PTR) === NONE && table.firstOfType(reverse, Type.CNAME) === NONE)
      table.addRecord(reverse, Type.PTR, ttl, name, size);
    return undefined;
  }
}
