/** The kinds of value in a configuration. Each takes the spellings that people use, and says what it wanted. */
import { z } from 'zod';
import { UsageError } from '../errors.js';
import { ipFamily } from '../net/endpoint.js';
import { parseCidr } from '../net/address-set.js';
import { parseListenUrl, parseServiceUrl, type ListenUrl } from '../net/service-url.js';
import { typeNumber } from '../wire/mnemonics.js';
import { isLocalhost } from './own-address.js';

/** Like `transform`, for a function that refuses a value by throwing a UsageError. */
export function parsed<In, Out>(parse: (input: In) => Out): (input: In, context: z.RefinementCtx) => Out {
  return (input, context) => {
    try {
      return parse(input);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      context.addIssue({ code: 'custom', message: error.message });
      return z.NEVER;
    }
  };
}

/** A value written as a word or a number. `parse` returns undefined for one that is not `expected`. */
function scalar<Out>(
  expected: string,
  parse: (text: string) => Out | undefined,
): z.ZodType<Out, string | number | boolean> {
  return z.union([z.string(), z.number(), z.boolean()], { error: `must be ${expected}` }).transform(
    parsed((input) => {
      const value = parse(String(input).trim());
      if (value === undefined) throw new UsageError(`must be ${expected}, not ${JSON.stringify(input)}`);
      return value;
    }),
  );
}

type Scalar<Out> = ReturnType<typeof scalar<Out>>;

function within(value: number, least: number, most: number): number | undefined {
  return value >= least && value <= most ? value : undefined;
}

function readInteger(text: string, least: number, most: number): number | undefined {
  return /^\d+$/.test(text) ? within(Number(text), least, most) : undefined;
}

export function integer(least: number, most: number): Scalar<number> {
  return scalar(`a whole number from ${least} to ${most}`, (text) => readInteger(text, least, most));
}

export const workerCount = scalar('auto or a whole number from 1 to 256', (text) =>
  text.toLowerCase() === 'auto' ? ('auto' as const) : readInteger(text, 1, 256),
);

function readFlag(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
}

export const flag = scalar('true or false', readFlag);

export const share = scalar('a share from 0 to 1, such as 0.01 or 1%', (text) => {
  if (readFlag(text) !== undefined) return Number(readFlag(text));
  if (!/^[\d.][\d.e-]* ?%?$/.test(text)) return undefined;
  return within(Number(text.replace('%', '')) / (text.endsWith('%') ? 100 : 1), 0, 1);
});

/** One of `words`, in any letter case and with any hyphens. */
export function oneOf<const Word extends string>(...words: Word[]): Scalar<Word> {
  const plain = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, '');
  const expected = `${words.slice(0, -1).join(', ')} or ${words.at(-1)!}`;
  return scalar(expected, (text) => words.find((word) => plain(word) === plain(text)));
}

const LOG_LEVELS = {
  debug: /^(debug|trace)$/i,
  info: /^(info|notice)$/i,
  warn: /^warn(ing)?$/i,
  error: /^err(or)?$/i,
  silent: /^(silent|off|none|false)$/i,
};

export const logLevel = scalar('debug, info, warn, error or silent', (text) =>
  (Object.keys(LOG_LEVELS) as (keyof typeof LOG_LEVELS)[]).find((level) =>
    LOG_LEVELS[level].test(text.replace(/[-_ ]/g, '')),
  ),
);

export const recordType = scalar('a record type such as AAAA or 28', typeNumber);

/** `cache: false` is short for `cache: { enabled: false }`. Anything but a switch is returned as it is. */
export function expandSwitch(input: unknown): unknown {
  return flag.safeParse(input).success ? { enabled: input } : input;
}

export function switchable<Section extends z.ZodType>(
  section: Section,
): z.ZodType<z.output<Section>, z.input<Section> | boolean> {
  return z.preprocess(expandSwitch, section) as z.ZodType<z.output<Section>, z.input<Section> | boolean>;
}

const MILLISECONDS = new Map([
  ['', 1000],
  ...Object.entries({
    'ms msec millisecond milliseconds': 1,
    's sec secs second seconds': 1e3,
    'm min mins minute minutes': 6e4,
    'h hr hour hours': 36e5,
    'd day days': 864e5,
    'w week weeks': 6048e5,
  }).flatMap(([units, value]) => units.split(' ').map((unit): [string, number] => [unit, value])),
]);
const BYTES = new Map([
  ['', 1],
  ['b', 1],
  ...['k', 'm', 'g'].flatMap((letter, i): [string, number][] => [
    [letter, 1000 ** (i + 1)],
    [`${letter}b`, 1000 ** (i + 1)],
    [`${letter}i`, 1024 ** (i + 1)],
    [`${letter}ib`, 1024 ** (i + 1)],
  ]),
]);

/** `5s`, `1.5 s` or `1m30s`, in the smallest unit. NaN if a unit is unknown. */
function readQuantity(text: string, units: Map<string, number>): number {
  if (!/^(\d+(\.\d+)? ?[a-z]+ ?)+$|^\d+(\.\d+)?$/i.test(text)) return NaN;
  const parts = [...text.toLowerCase().matchAll(/([\d.]+) ?([a-z]*)/g)];
  return Math.round(parts.reduce((sum, [, amount, unit]) => sum + Number(amount) * (units.get(unit!) ?? NaN), 0));
}

function quantity(kind: string, units: Map<string, number>): (least: string, most: string) => Scalar<number> {
  return (least, most) =>
    scalar(`${kind} from ${least} to ${most}`, (text) =>
      within(readQuantity(text, units), readQuantity(least, units), readQuantity(most, units)),
    );
}

/** In milliseconds. A bare number is seconds. */
export const duration = quantity('a duration', MILLISECONDS);
export const readDuration = (text: string): number => readQuantity(text, MILLISECONDS);
export const byteSize = quantity('a size', BYTES);

export const cidr = scalar('an address or a range such as 192.0.2.0/24', (text) =>
  parseCidr(text) ? text : undefined,
);

const addressText = z.string({ error: 'must be an address such as 192.0.2.1:53' });
export const serviceUrl = addressText.transform(parsed(parseServiceUrl));
export const listenUrl = addressText.transform(parsed((text) => byAddress(parseListenUrl(text))));

export const ipAddress = scalar('an IP address without a port', (text) => {
  const bare = text.replace(/^\[(.*)\]$/, '$1');
  return ipFamily(bare) === 0 ? undefined : bare;
});

/** For where a host name will not do. `localhost` is common enough to be taken at its word. */
export function byAddress<Url extends ListenUrl>(url: Url): Url {
  if (isLocalhost(url.host)) return { ...url, host: '127.0.0.1' };
  if (ipFamily(url.host) === 0)
    throw new UsageError(`${JSON.stringify(url.text)} must be an IP address, not a host name`);
  return url;
}

export const adminAddress = z.union([z.string(), z.boolean()], { error: 'must be address:port, or false' }).transform(
  parsed((input) => {
    if (readFlag(String(input)) === false) return false as const;
    const text = String(input).replace(/^http:\/\/|\/$/gi, '');
    if (!/^[^/]*:\d+$/.test(text) || ipFamily(text) === 6) {
      throw new UsageError(`must be address:port, or false, not ${JSON.stringify(input)}`);
    }
    return byAddress(parseServiceUrl(text));
  }),
);

function itemsOf(input: unknown): unknown[] {
  if (input === undefined) return [];
  if (typeof input === 'string') return input.split(/,\s+/);
  // To YAML, the item [2001:db8::1] is a list of one.
  const unbracketed = (item: unknown): unknown => (Array.isArray(item) && item.length === 1 ? item[0] : item);
  return Array.isArray(input) ? input.map(unbracketed) : [input];
}

/** A list of lines, or one text that holds them. Commas are part of a line. */
export const lines = z.preprocess(
  (input: string | string[]) => (typeof input === 'string' ? input.split('\n') : input),
  z.array(z.string({ error: 'must be one line of text; put quotes around one that holds ": "' }), {
    error: 'must be a list of lines',
  }),
);

/** A list, perhaps without its brackets, or its only item. */
export function listOf<Item extends z.ZodType>(
  item: Item,
  least = 0,
): z.ZodType<z.output<Item>[], z.input<Item> | z.input<Item>[]> {
  const list = z.preprocess(itemsOf, z.array(item).min(least, 'needs at least one value'));
  return list as unknown as z.ZodType<z.output<Item>[], z.input<Item> | z.input<Item>[]>;
}
