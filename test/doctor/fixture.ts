import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { modern } from '../../src/demo/behaviours.js';
import { diagnosisText } from '../../src/doctor/report-text.js';
import { diagnose } from '../../src/doctor/report.js';
import { parseServiceUrl } from '../../src/net/service-url.js';
import { plain } from '../../src/terminal.js';
import { walk } from '../../src/wire/walk.js';
import { TYPE, name } from '../support/messages.js';
import { startUpstream } from '../support/upstream.js';

const PATIENCE_MS = 1000;
/** A busy machine needs longer for a handshake, since this process does both sides of all of them at once. */
const TLS_PATIENCE_MS = 10_000;

/** Every configuration that doctor recommends must load. */
export async function examine(
  { url, ...tls },
  size = 100,
  patience = /^(tls|https):/.test(url) ? TLS_PATIENCE_MS : PATIENCE_MS,
) {
  const question = { name: name(`${size}.example`), type: TYPE.TXT };
  const report = await diagnose({ url: parseServiceUrl(url), ...tls }, question, { patience });
  const settings = report.configuration === null ? undefined : parse(report.configuration);
  if (settings) loadConfig({ settings });
  const faults = report.checks.filter(({ result }) => result === 'fault').map(({ id, detail }) => [id, detail]);
  return {
    ...report,
    settings,
    text: diagnosisText(report, 'a. A', plain),
    faults: Object.fromEntries(faults),
    row: (wanted) => report.checks.find(({ id }) => id === wanted),
    words: report.verdict.join(' '),
  };
}

/** A server that treats each walked query as `behaviour` says. */
export const serve = (behaviour, options?) =>
  startUpstream((query, seen) => behaviour(walk(query), seen.transport === 'udp' ? 'udp' : 'tcp'), options);

export const against = async (behaviour, size?) => examine((await serve(behaviour)).entry, size);

/** A modern server, but for the queries that `applies` picks. */
export const unless = (applies, instead) => (query, transport) =>
  (applies(query, transport) ? instead : modern)(query, transport);
export const silence = () => undefined;
export const losingAbove = (limit) =>
  unless((q, transport) => transport === 'udp' && modern(q, 'udp').length > limit, silence);
