/** The workers' cache entries for a name, as one list in text form. */
import type { ListedEntry } from '../forwarder/cache/listing.js';
import { RECORD_SECTIONS, contentsOf, type RecordSection, type ResourceRecord } from '../inspect/contents.js';
import { statusName } from '../wire/mnemonics.js';
import { walk } from '../wire/walk.js';

export interface ShownEntry extends Omit<ListedEntry, 'bytes' | 'rcode'>, Record<RecordSection, ResourceRecord[]> {
  readonly class: string;
  readonly type: string;
  readonly rcode: string;
  readonly flags: readonly string[];
  /** How many hold it. Its TTLs are those of the copy that lasts longest. */
  workers: number;
}

export interface ShownName {
  readonly name: string;
  readonly entries: readonly ShownEntry[];
}

/** Copies that differ only in their TTLs, or in the order of their records, are one entry. */
export function mergeEntries(listed: readonly ListedEntry[]): ShownEntry[] {
  const merged = new Map<string, ShownEntry>();
  for (const entry of listed.toSorted((a, b) => b.expiresIn - a.expiresIn).map(showEntry)) {
    const records = RECORD_SECTIONS.map((section) =>
      entry[section].map(({ name, type, data }) => `${name.toLowerCase()} ${type} ${data}`).sort(),
    );
    const key = JSON.stringify({ ...entry, expiresIn: 0, answer: records, authority: 0, additional: 0 });
    if (!merged.has(key)) merged.set(key, entry);
    merged.get(key)!.workers++;
  }
  return [...merged.values()].sort((a, b) => a.type.localeCompare(b.type));
}

function showEntry({ bytes, rcode, ...rest }: ListedEntry): ShownEntry {
  const { question, flags, answer, authority, additional } = contentsOf(walk(bytes));
  const { type, class: className } = question[0]!;
  return {
    class: className,
    type,
    rcode: statusName(rcode),
    flags,
    ...rest,
    workers: 0,
    answer,
    authority,
    additional,
  };
}
