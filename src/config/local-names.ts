/** Gathers `local.records` and `local.hosts` into one table. */
import { UsageError } from '../errors.js';
import { MAX_BYTES_PER_NAME, MAX_RECORDS_PER_NAME, NONE, NameTableBuilder } from '../names/name-table.js';
import { nameText } from '../wire/name-text.js';
import { Type } from '../wire/record.js';
import { HostsReader } from './hosts-file.js';
import { ProblemError, type KeyPath } from './problem.js';
import { parseRecord, type LocalRecord } from './record-text.js';
import type { Settings } from './schema.js';

const MAX_NAMES = 2_000_000;
const MAX_ALIASES = 16;
const MAX_WARNINGS_PER_FILE = 10;
const RECORDS_PER_STEP = 128;

export interface HostsFiles {
  absolutePath(path: KeyPath, file: string): string;
  skips(path: KeyPath, file: string): boolean;
  /** The lines of the file that the key at `path` names, some at a time. */
  readLines(path: KeyPath, file: string): Iterable<readonly string[]>;
  warn(message: string): void;
}

/** This and `loadHosts` yield every few milliseconds, so that a reload can let queries through. */
export function* loadRecords({ records, ttl }: Settings['local']): Generator<void, NameTableBuilder> {
  const table = new NameTableBuilder();
  const aliases = new Map<number, Uint8Array>();
  for (const [i, line] of records.entries()) {
    atRecord(i, () => {
      const record = parseRecord(line);
      if (record) addRecord(table, record, Math.floor(ttl / 1000));
      if (record?.type === Type.CNAME) aliases.set(i, record.name);
    });
    if (i % RECORDS_PER_STEP === 0) yield;
  }
  for (const [i, name] of aliases) atRecord(i, () => checkAliases(table, name));
  return table;
}

export function* loadHosts(
  { hosts, ttl }: Settings['local'],
  table: NameTableBuilder,
  files: HostsFiles,
): Generator<void> {
  for (const [i, file] of hosts.entries())
    yield* addHosts(table, Math.floor(ttl / 1000), ['local', 'hosts', i], file, files);
}

function atRecord(index: number, work: () => void): void {
  try {
    work();
  } catch (error) {
    throw error instanceof UsageError ? new ProblemError(['local', 'records', index], error.message) : error;
  }
}

function addRecord(table: NameTableBuilder, { name, type, ttl, data }: LocalRecord, usualTtl: number): void {
  const entry = table.addName(name);
  if (!table.addRecord(entry, type, ttl ?? usualTtl, data)) {
    const limit = `${MAX_RECORDS_PER_NAME} records or ${MAX_BYTES_PER_NAME / 1024} KiB`;
    throw new UsageError(`${nameText(name, 0)} has more than ${limit}`);
  }
  if (table.firstOfType(entry, Type.CNAME) !== NONE && table.next(table.next(entry)) !== NONE)
    throw new UsageError(`${nameText(name, 0)} has a CNAME, and so can have no other record (RFC 2181 §10.1)`);
}

function checkAliases(table: NameTableBuilder, start: Uint8Array): void {
  const passed: number[] = [];
  const names = [start];
  for (let entry = table.find(start); entry !== NONE; entry = table.find(names.at(-1)!)) {
    const alias = table.firstOfType(entry, Type.CNAME);
    if (alias === NONE) return;
    if (passed.includes(entry))
      throw new UsageError(`these aliases form a circle: ${names.map((name) => nameText(name, 0)).join(' -> ')}`);
    if (passed.push(entry) > MAX_ALIASES)
      throw new UsageError(`${nameText(start, 0)} leads through more than ${MAX_ALIASES} aliases, or in a circle`);
    names.push(table.dataOf(alias));
  }
}

function* addHosts(
  table: NameTableBuilder,
  ttl: number,
  path: KeyPath,
  file: string,
  files: HostsFiles,
): Generator<void> {
  if (files.skips(path, file)) return;
  const place = files.absolutePath(path, file);
  let [number, skipped] = [0, 0];
  const reader = new HostsReader(table, ttl, (reason) => {
    if (++skipped <= MAX_WARNINGS_PER_FILE) files.warn(`${place}:${number}: ${reason}`);
  });
  for (const lines of files.readLines(path, file)) {
    for (const line of lines) {
      number++;
      reader.addLine(line);
      if (table.count > MAX_NAMES)
        throw new ProblemError(path, `${file} brings the local names to more than ${MAX_NAMES.toLocaleString('en')}`);
    }
    yield;
  }
  if (skipped > MAX_WARNINGS_PER_FILE) files.warn(`${place}: skipped ${skipped - MAX_WARNINGS_PER_FILE} more`);
  if (reader.count === 0) files.warn(`${place} holds no name. Each line needs an address and then a name`);
}
