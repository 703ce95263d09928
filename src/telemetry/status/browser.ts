/** Runs in the browser, as tsc compiles it, so it imports only types. Text enters the page only as text nodes. */
import type { Finding, FindingKind } from '../../findings/finding.js';
import type { ProxyEvent } from '../events.js';
import type { RouteStatus } from './overview.js';
import type { SizeBucket, Status, UpstreamStatus } from './summary.js';

// The little of the DOM that is used. TypeScript's own "dom" library would apply to the whole server too.
interface Element {
  className: string;
  title: string;
  readonly style: { setProperty(name: string, value: string): void };
  replaceChildren(...children: Child[]): void;
}
type Child = Element | string;
declare const document: {
  readonly hidden: boolean;
  readonly body: Element;
  createElement(tag: string): Element;
  getElementById(id: string): Element;
  getSelection(): { readonly isCollapsed: boolean; containsNode(node: Element, partly: true): boolean };
};

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
const RATES_KEPT = 60;
const EVENTS_SHOWN = 5;
const ROUTES_SHOWN = 50;
const RCODES_SHOWN = 3;
const FINDINGS_SHOWN_PER_KIND = 3;

const MARKS = new Map([
  [512, 'need EDNS over UDP'],
  [1232, 'may be fragmented'],
  [1472, 'exceed an Ethernet frame'],
]);
const CAPITALS = /\b(edns|opt|tcp|formerr|notimp|servfail|refused|badvers|badcookie)\b/g;

/** `selector` is a tag and its classes, as in `span.badge.good`. */
function element(selector: string, ...children: Child[]): Element {
  const [tag = '', ...classes] = selector.split('.');
  const made = document.createElement(tag);
  made.className = classes.join(' ');
  made.replaceChildren(...children);
  return made;
}

function titled(made: Element, title: string): Element {
  made.title = title;
  return made;
}

/** A part holds still while text in it is selected, so that a name can be copied. */
function fill(id: string, ...children: Child[]): void {
  const part = document.getElementById(id);
  const selection = document.getSelection();
  if (selection.isCollapsed || !selection.containsNode(part, true)) part.replaceChildren(...children);
}

function bar(kind: string, value: number, most: number): Element {
  const made = element(`div.bar.${kind}${value > 0 ? '.some' : ''}`);
  made.style.setProperty('height', `${most > 0 ? (100 * value) / most : 0}%`);
  return made;
}

const count = (value: number): string =>
  value.toLocaleString('en', value < 1e6 ? { maximumFractionDigits: 0 } : { notation: 'compact' });
const share = (part: number, whole: number): string =>
  whole === 0 ? '–' : part > 0 && part < whole / 1000 ? '<0.1%' : `${((100 * part) / whole).toFixed(1)}%`;
const words = (label: string): string => label.replaceAll('_', ' ').replace(CAPITALS, (word) => word.toUpperCase());
const badge = (tone: 'good' | 'warn' | 'bad', text: string): Element => element(`span.badge.${tone}`, text);

function durationText(seconds: number): string {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** If it does not fit, its start is cut: the end of a name is its zone. */
const domainName = (name: string): Element => titled(element('span.name.cut', element('bdi', name)), name);

/** What stands between backquotes is a setting or a command. */
const withCode = (text: string): Child[] => text.split('`').map((part, i) => (i % 2 ? element('code', part) : part));

function findingItem({ kind, upstream, client, since, example, title, summary, advice, ...finding }: Finding): Element {
  const age = durationText(Math.max(0, Date.now() - Date.parse(since)) / 1000);
  const size = example?.size === undefined ? '' : `, ${example.size} bytes`;
  return element(
    `li.${finding.grave ? 'grave' : 'minor'}`,
    element(
      'div.heading',
      element('p', titled(element('b', title), kind), ' ', element('span.name', upstream ?? client ?? '')),
      titled(element('span.quiet', `for ${age}, seen ${count(finding.count)}×`), since),
    ),
    element('p', summary),
    example ? element('p.example.quiet', 'Example:', domainName(example.name), example.type + size) : '',
    element('p.advice', ...withCode(advice)),
  );
}

function showFindings({ findings, reload }: Status): void {
  const items = [...new Set(findings.map(({ kind }) => kind))].flatMap((kind) => {
    const all = findings.filter((finding) => finding.kind === kind);
    const more = all.slice(FINDINGS_SHOWN_PER_KIND).map(({ upstream, client }) => upstream ?? client);
    const shown = all.slice(0, FINDINGS_SHOWN_PER_KIND).map(findingItem);
    return more.length > 0 ? [...shown, element('li.minor.quiet', `The same for ${more.join(', ')}.`)] : shown;
  });
  const notice = (title: string, text: string): number =>
    items.push(element('li.minor', element('b', title), element('p.advice', ...withCode(text))));
  if (!reload.succeeded)
    notice('Reload failed', 'The previous configuration is in use. The log and `edns-proxy check` give the reason.');
  if (reload.restartRequired) notice('Restart required', 'A changed key is not in effect. The log names it.');
  fill(
    'findings',
    ...(items.length > 0 ? items : [element('li.well', element('b.good', 'All is well.'), ' No fault found.')]),
  );
}

function showTraffic({ totals }: Status, rates: readonly number[]): void {
  const tile = (label: string, value: string): Element => element('div', element('dt', label), element('dd', value));
  fill(
    'totals',
    tile('Queries', count(totals.queries)),
    tile('Cache hits', share(totals.cacheHits, totals.cacheHits + totals.cacheMisses)),
    tile('Truncated', share(totals.truncated, totals.replies)),
    tile('SERVFAIL', share(totals.servfail, totals.replies)),
    tile('Fallbacks', count(totals.fallbacks)),
    tile('Refusals', count(totals.refused)),
  );
  const most = Math.max(0, ...rates);
  fill('rate', rates.length > 0 ? count(rates.at(-1)!) : '–');
  fill('peak', rates.length > 0 ? `peak ${count(most)}` : '');
  fill('rates', ...rates.map((rate) => titled(bar('udp', rate, most), `${count(rate)} a second`)));
}

function showSizes(sizes: readonly SizeBucket[]): void {
  const total = (buckets: readonly SizeBucket[]): number => buckets.reduce((sum, b) => sum + b.udp + b.stream, 0);
  const most = Math.max(0, ...sizes.map((bucket) => total([bucket])));
  const column = ({ upTo, udp, stream }: SizeBucket, i: number): Element =>
    titled(
      element(
        `div.bucket${MARKS.has(upTo) ? '.marked' : ''}`,
        bar('stream', stream, most),
        bar('udp', udp, most),
        element('span.edge', upTo > 4096 ? `${Math.round(upTo / 1024)}K` : String(upTo)),
      ),
      `${(sizes[i - 1]?.upTo ?? -1) + 1} to ${upTo} bytes: ${count(udp)} over UDP, ${count(stream)} over streams`,
    );
  fill('sizes', ...sizes.map(column));

  const note = ([size, meaning]: [number, string]): Element => {
    const above = total(sizes.filter(({ upTo }) => upTo > size));
    return element('li', element('b', `${share(above, total(sizes))} above ${size}`), meaning);
  };
  fill('marks', ...[...MARKS].map(note));
}

const unlearned = (): Element => titled(element('span.quiet', '–'), 'Only the forwarder learns this');

/** `kinds` are those of the upstream's findings, which a relay has too. */
function ednsCell({ learned }: UpstreamStatus, kinds: readonly FindingKind[]): Child {
  if (learned?.edns === false || kinds.includes('no_edns')) return badge('warn', 'no EDNS');
  if (learned?.options === false || kinds.includes('no_options')) return badge('warn', 'no options');
  return learned ? badge('good', 'EDNS') : unlearned();
}

function sizeCell({ learned }: UpstreamStatus, kinds: readonly FindingKind[]): Child {
  if (learned?.udp === false || kinds.includes('udp_blocked')) return badge('warn', 'TCP only');
  if (learned?.edns === false) return '512';
  if (learned?.blackHole) return badge('warn', `${learned.udpSize}, black hole`);
  if (kinds.includes('black_hole')) return badge('warn', 'black hole');
  return learned ? String(learned.udpSize) : unlearned();
}

function rcodesCell(rcodes: Readonly<Record<string, number>>): Element {
  const entries = Object.entries(rcodes);
  const total = entries.reduce((sum, [, replies]) => sum + replies, 0);
  const parts = entries.slice(0, RCODES_SHOWN).flatMap(([rcode, replies]) => {
    const tone = rcode === 'NOERROR' || rcode === 'NXDOMAIN' ? 'quiet' : 'bad';
    return [element(`span.${tone}`, `${rcode} ${share(replies, total)}`), ' '];
  });
  return titled(element('td.rcodes', ...parts), entries.map((entry) => entry.join(' ')).join(', '));
}

function upstreamRow(upstream: UpstreamStatus, findings: readonly Finding[]): Element {
  const { name, up, rcodes, queries, fallbacks, meanSeconds } = upstream;
  const own = findings.filter((finding) => finding.upstream === name);
  const kinds = own.map(({ kind }) => kind);
  const fault = own.find(({ grave }) => grave)?.kind ?? (up ? undefined : 'down');
  return element(
    'tr',
    element('td.name', name),
    element('td', fault ? badge('bad', fault) : badge('good', 'up')),
    element('td', ednsCell(upstream, kinds)),
    element('td', sizeCell(upstream, kinds)),
    rcodesCell(rcodes),
    element('td.number', count(queries)),
    element('td.number', count(fallbacks)),
    element('td.number', meanSeconds === null ? '–' : `${(1000 * meanSeconds).toFixed(1)} ms`),
  );
}

function routeRow(route: RouteStatus): Element {
  const { name, zones, moreZones, types = [], clients, mode, answer, upstreams, rcodes, queries } = route;
  const notes = [zones[0] === `${name}.` ? '' : name, ...types, clients ? `from ${clients.join(' ')}` : ''];
  const zoneList = zones.join(' ') + (moreZones > 0 ? ` +${count(moreZones)}` : '');
  return element(
    'tr',
    element('td.name', zoneList, ' ', element('span.quiet', notes.join(' '))),
    element('td', answer ?? mode),
    element('td.upstreams', upstreams.join(', ')),
    rcodesCell(rcodes),
    element('td.number', count(queries)),
  );
}

function showSetup({ routes, listeners, reload }: Status): void {
  // The default route comes last, and is always shown.
  const shown = routes.filter((_, i) => i < ROUTES_SHOWN - 1 || i === routes.length - 1);
  fill('routes', ...shown.map(routeRow));
  const more = routes.length > shown.length ? `${routes.length - shown.length} more routes are in status.json. ` : '';
  const hasNamesakes = new Set(routes.map(({ name }) => name)).size < routes.length;
  const shared = hasNamesakes ? 'Routes of one name share their counts. ' : '';
  const time = reload.time && new Date(reload.time).toLocaleString('en-GB');
  const state = time
    ? `${reload.succeeded ? 'Reloaded' : 'A reload failed'} on ${time}`
    : 'Not reloaded since the start';
  fill('listeners', `${more}${shared}Listens on ${listeners.join(', ')}. ${state}.`);
}

function showEvents(id: string, events: readonly ProxyEvent[], describe: (event: ProxyEvent) => string): void {
  const item = (event: ProxyEvent): Element =>
    element(
      'li',
      domainName(event.name || '(no question)'),
      element('span.quiet', new Date(event.time).toLocaleTimeString('en-GB')),
      element('span.what', describe(event)),
    );
  fill(id, ...(events.length > 0 ? events.slice(0, EVENTS_SHOWN).map(item) : [element('li.quiet', 'None so far.')]));
}

function show(status: Status, rates: readonly number[]): void {
  const workers = status.workers > 1 ? ` · ${status.workers} workers` : '';
  fill(
    'about',
    `${status.version} · ${status.mode}${workers} · ${status.udpIo} UDP path · up ${durationText(status.uptime)}`,
  );
  fill('state', status.ready ? badge('good', 'live') : badge('warn', 'not ready'));
  showFindings(status);
  showTraffic(status, rates);
  showSizes(status.sizes);
  fill('upstreams', ...status.upstreams.map((upstream) => upstreamRow(upstream, status.findings)));
  showSetup(status);
  showEvents('fallbacks', status.fallbacks, ({ reason, outcome, peer }) => {
    return `${words(reason)} → ${words(outcome)}, at ${peer}`;
  });
  showEvents('refusals', status.refusals, ({ reason, outcome, peer }) => `${words(reason)} → ${outcome}, to ${peer}`);
}

async function follow(): Promise<never> {
  let rates: number[] = [];
  let last: Status | undefined;
  for (; ; await new Promise((resume) => setTimeout(resume, POLL_MS))) {
    if (document.hidden && last) continue;
    try {
      const response = await fetch('status.json', { signal: AbortSignal.timeout(TIMEOUT_MS) });
      const status = (await response.json()) as Status;
      const queries = status.totals.queries - (last?.totals.queries ?? Infinity);
      const seconds = status.uptime - (last?.uptime ?? Infinity);
      // Either falls when the proxy has restarted.
      rates = queries >= 0 && seconds > 0 ? [...rates, queries / seconds].slice(-RATES_KEPT) : [];
      last = status;
      show(status, rates);
      document.body.className = '';
    } catch {
      fill('state', badge('bad', 'no connection'));
      document.body.className = 'stale';
    }
  }
}

await follow();
