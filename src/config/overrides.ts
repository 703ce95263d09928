/** Values from outside the file: variables and flags. */
import { closest, distance } from 'fastest-levenshtein';
import { UsageError } from '../errors.js';
import { isList, keysAt } from './keys.js';
import { expandSwitch } from './values.js';

export interface Override {
  readonly path: readonly string[];
  readonly value: unknown;
  /** The variable or flag, for messages. */
  readonly source: string;
}

/** `edns.udpSize` is EDNS_PROXY_EDNS_UDP_SIZE. */
function variableFor(path: readonly string[]): string {
  return ['EDNS_PROXY', ...path.map((key) => key.replace(/[A-Z]/g, '_$&').toUpperCase())].join('_');
}

export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter((item) => item !== '');
}

const MAX_TYPING_ERRORS = 2;

/**
 * A near miss is refused. Other variables with the prefix are left alone, since Kubernetes sets EDNS_PROXY_PORT,
 * EDNS_PROXY_SERVICE_HOST and the like for each Service whose name starts with edns-proxy.
 */
function refuseMisspelt(name: string, known: string[]): void {
  if (!name.startsWith('EDNS_PROXY_') || known.includes(name) || /_(PORT|SERVICE)(_|$)/.test(name)) return;
  const meant = closest(name.toUpperCase(), known);
  if (distance(name.toUpperCase(), meant) > MAX_TYPING_ERRORS) return;
  throw new UsageError(`${name}: unknown variable. Did you mean ${meant}?`);
}

/** Every key outside `routes` has a variable. */
export function overridesFrom(environment: NodeJS.ProcessEnv): Override[] {
  const paths = keysAt([])
    .filter((key) => key !== 'routes')
    .flatMap((key) => (keysAt([key]).length > 0 ? keysAt([key]).map((inner) => [key, inner]) : [[key]]));
  const variables = [
    // Spelled like the flag.
    { path: ['upstreams'], source: 'EDNS_PROXY_UPSTREAM' },
    ...paths.map((path) => ({ path, source: variableFor(path) })),
  ];
  const known = variables.map(({ source }) => source);
  for (const name of Object.keys(environment)) refuseMisspelt(name, known);
  return variables.flatMap(({ path, source }) => {
    const text = environment[source]?.trim();
    // A record has spaces in it, and the schema splits these by lines.
    const hasItems = isList(path) && path.at(-1) !== 'records';
    return text ? { path, source, value: hasItems ? splitList(text) : text } : [];
  });
}

/** A copy of `settings` with the overrides in place. Later ones win. */
export function applyOverrides(
  settings: Record<string, unknown>,
  overrides: readonly Override[],
): Record<string, unknown> {
  const result = { ...settings };
  for (const { path, value } of overrides) {
    const [key, inner] = path as [string, string?];
    const section = (keysAt([key]).includes('enabled') ? expandSwitch(result[key]) : result[key]) ?? {};
    if (inner === undefined) result[key] = value;
    else if (typeof section === 'object') result[key] = { ...section, [inner]: value };
  }
  return result;
}
