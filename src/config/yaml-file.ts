import {
  LineCounter,
  Scalar,
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  parseDocument,
  visit,
  type Document,
  type Node,
  type YAMLError,
} from 'yaml';
import { UsageError, messageOf } from '../errors.js';
import { plainText } from '../plain-text.js';
import type { KeyPath } from './problem.js';
import { readText } from './text-file.js';
import { NO_VARIABLES, PLACEHOLDER } from './zone.js';

const QUOTE_IPV6 = 'an IPv6 address in brackets needs quotes in YAML, as in "[::1]:53"';

export interface YamlFile {
  /** Undefined if the file holds nothing but comments. */
  readonly settings: Record<string, unknown> | undefined;
  /** `file:line` of a key, or of the nearest section around it that is written down. Just `file` if there is none. */
  locate(path: KeyPath): string;
}

/** Mends what has only one reading, and leaves the mistakes in the document. */
export function parseYaml(written: string): { text: string; lines: LineCounter; document: Document } {
  // Text copied from a web page has no-break spaces, which look like spaces to everyone but YAML.
  const text = written.replaceAll('\u00a0', ' ');
  const lines = new LineCounter();
  // With 'silent', a second document would be dropped without an error.
  const document = parseDocument(text, { lineCounter: lines, prettyErrors: false, merge: true, logLevel: 'error' });
  takeWildcardAddresses(document);
  return { text, lines, document };
}

export function readYamlFile(file: string, read = readText): YamlFile {
  const { text, lines, document } = parseYaml(read(file));
  const place = (offset?: number): string => (offset === undefined ? file : `${file}:${lines.linePos(offset).line}`);

  const [error] = document.errors;
  if (error) {
    const line = text.split('\n')[lines.linePos(error.pos[0]).line - 1] ?? '';
    throw new UsageError(`${place(error.pos[0])}: ${explain(error, line)}`);
  }
  const slip = findSlip(document);
  if (slip) throw new UsageError(`${place(slip.offset)}: ${slip.message}`);

  let settings: unknown;
  try {
    settings = withoutNulls(document.toJS());
  } catch (cause) {
    throw new UsageError(`${file}: ${messageOf(cause)}`);
  }
  if (settings !== undefined && (typeof settings !== 'object' || Array.isArray(settings))) {
    throw new UsageError(`${file}:1: must hold lines of the form "key: value"`);
  }
  return { settings: settings as YamlFile['settings'], locate: (path) => place(offsetOf(document, path, lines)) };
}

function explain(error: YAMLError, line: string): string {
  if (error.code === 'TAB_AS_INDENT' || /^ *\t/.test(line))
    return 'YAML does not allow tabs for indentation; use spaces';
  if (line.startsWith('```')) return 'this is the fence of a Markdown code block; remove it';
  if (error.code === 'DUPLICATE_KEY') return 'this key is given twice';
  if (error.code === 'MULTIPLE_DOCS') return 'a second YAML document starts here; keep one';
  if (/\[[\da-f]*:[\da-f:.]*(%\w+)?\]:/i.test(line)) return QUOTE_IPV6;
  if (PLACEHOLDER.test(line)) return `this line holds a variable. ${NO_VARIABLES}`;
  return `not valid YAML: ${printable(error.message)}`;
}

function printable(text: string): string {
  return plainText(text.slice(0, 200));
}

/** To YAML, `*:53` is an alias. */
function takeWildcardAddresses(document: Document): void {
  visit(document, {
    Alias: (_key, alias) =>
      /^:\d+$/.test(alias.source) && !alias.resolve(document)
        ? Object.assign(new Scalar(`*${alias.source}`), { range: alias.range })
        : undefined,
  });
}

/** The first place that parses, but not as its writer can have meant it. */
function findSlip(document: Document): { offset?: number; message: string } | undefined {
  let slip: ReturnType<typeof findSlip>;
  const anchors = new Map<string, Node>();
  visit(document, (key, node, parents) => {
    if (!isNode(node)) return;
    if (node.anchor !== undefined) anchors.set(node.anchor, node);
    let message;
    if (isAlias(node)) {
      const target = anchors.get(node.source);
      if (node.source.startsWith('.')) message = 'a zone needs no wildcard: it covers every name below it';
      else if (!target) message = `*${printable(node.source)} refers to no anchor before it`;
      else if (parents.includes(target)) message = 'this alias is inside its own anchor';
    } else if (key === 'key' && isMap(node)) {
      message = `this line holds a template. ${NO_VARIABLES}`;
    } else if (key === 'key' && isSeq(node)) {
      message = QUOTE_IPV6;
    } else if (key === 'key' && isScalar(node) && /^[\da-f:]*:$/i.test(String(node.value))) {
      message = 'an IPv6 address that ends in a colon needs quotes in YAML, as in "::"';
    }
    if (message !== undefined) slip ??= { offset: node.range?.[0], message };
  });
  return slip;
}

/** A key without a value, as when everything under it is commented out, keeps its default. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== null).map(withoutNulls);
  if (value === null || typeof value !== 'object') return value ?? undefined;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, withoutNulls(inner)]));
}

function offsetOf(document: Document, path: KeyPath, lines: LineCounter): number | undefined {
  let node: unknown = document.contents;
  let offset;
  for (const key of path) {
    if (typeof key === 'number' && path.at(-2) === 'records' && isScalar(node) && node.type === 'BLOCK_LITERAL')
      return lines.lineStarts[lines.linePos(node.range![0]).line + key];
    // An index into what is not a list: one value stood for a list of one.
    if (typeof key === 'number' && !isSeq(node)) continue;
    const item: unknown = isSeq(node)
      ? node.items.filter((entry) => !isScalar(entry) || entry.value !== null)[Number(key)]
      : isMap(node) && node.items.find((pair) => isScalar(pair.key) && String(pair.key.value) === key);
    const marker = isPair(item) ? item.key : item;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = isPair(item) ? item.value : item;
  }
  return offset;
}
