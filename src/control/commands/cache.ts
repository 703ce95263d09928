import { RECORD_SECTIONS } from '../../inspect/contents.js';
import { recordLine } from '../../inspect/report-text.js';
import type { ShownEntry, ShownName } from '../cache-entries.js';
import { ControlPath, parseName, type Flushed } from '../protocol.js';
import { AdminClient, type AdminFlags } from './admin-client.js';
import { countText, durationText, printJson, printLines } from './print.js';

export async function showCache(name: string, flags: AdminFlags): Promise<void> {
  parseName(name);
  const client = await AdminClient.from(flags);
  const shown = await client.json<ShownName>('GET', ControlPath.showCache, { name }, ['name', 'entries']);
  if (flags.json) return printJson(shown);
  if (shown.entries.length === 0) printLines([`;; ${shown.name} is not in the cache`]);
  else printLines(shown.entries.flatMap((entry) => ['', ...entryLines(shown.name, entry)]).slice(1));
}

export async function flushCache(zone: string, flags: AdminFlags): Promise<void> {
  parseName(zone);
  const client = await AdminClient.from(flags);
  const flushed = await client.json<Flushed>('POST', ControlPath.flushCache, { zone }, ['zone', 'removed']);
  if (flags.json) return printJson(flushed);
  const entries = `${countText(flushed.removed)} ${flushed.removed === 1 ? 'entry' : 'entries'}`;
  printLines([`Removed ${entries} ${flushed.zone === '.' ? 'from the whole cache' : `at and below ${flushed.zone}`}`]);
}

function entryLines(name: string, entry: ShownEntry): string[] {
  const { type, rcode, state, expiresIn, flags, dnssecOk, route, subnet, client, workers } = entry;
  const life = state === 'stale' ? `stale for ${durationText(-expiresIn)}` : `expires in ${durationText(expiresIn)}`;
  const details = [
    `flags: ${[...flags, ...(dnssecOk ? ['do'] : [])].join(' ')}`,
    `route: ${route}`,
    ...(subnet === undefined ? [] : [`subnet: ${subnet}`]),
    ...(client === undefined ? [] : [`client: ${client}`]),
    `workers: ${workers}`,
  ];
  return [
    `;; ${name} ${entry.class} ${type}: ${rcode}, ${life}`,
    `;; ${details.join('; ')}`,
    ...RECORD_SECTIONS.flatMap((section) => entry[section].map(recordLine)),
  ];
}
