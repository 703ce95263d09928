/** What to ask of whom, from flags or from words in the manner of dig: `@server name type`. */
import type { NameAndType } from '../client/query.js';
import { parseZone } from '../config/zone.js';
import { UsageError } from '../errors.js';
import { hostAndPort, ipFamily } from '../net/endpoint.js';
import { isHostName, parseServiceUrl, type ServiceUrl } from '../net/service-url.js';
import { typeName, typeNumber } from '../wire/mnemonics.js';
import { Type } from '../wire/record.js';

export interface QuestionFlags {
  readonly name?: string;
  readonly type?: string;
  readonly port?: string;
}

const USAGE = 'Write: edns-proxy doctor @SERVER [NAME] [TYPE]';
const META_TYPES: readonly number[] = [Type.OPT, Type.TSIG, Type.IXFR, Type.AXFR];

/** Throws a UsageError. Without an @, the first word is the server. */
export function readArguments(
  words: readonly string[],
  flags: QuestionFlags,
): { url: ServiceUrl; question: NameAndType } {
  const option = words.find((word) => word.startsWith('+'));
  if (option !== undefined) throw new UsageError(`${option}: doctor chooses its own options, and tries UDP and TCP`);
  const servers = words.filter((word) => word.startsWith('@'));
  if (servers.length > 1) throw new UsageError(`doctor tests one server at a time. ${USAGE}`);
  const serverAt = Math.max(0, words.indexOf(servers[0]!));
  const url = serverUrl(words[serverAt]!.replace(/^@/, ''), flags.port);

  const rest = words.filter((word, i) => i !== serverAt && word.toUpperCase() !== 'IN');
  // Of two words that could be types, as in `mx NS`, the first is the name.
  const typeAt = flags.type === undefined ? rest.findLastIndex(isTypeWord) : -1;
  const names = rest.filter((_, i) => i !== typeAt);
  const surplus = names[flags.name === undefined ? 1 : 0];
  if (surplus !== undefined) {
    const problem = flags.type === undefined && typeAt < 0 ? 'is not a record type' : 'is one word too many';
    throw new UsageError(`${JSON.stringify(surplus)} ${problem}. ${USAGE}`);
  }
  const name = flags.name ?? names[0];
  const type = flags.type ?? rest[typeAt] ?? (name === undefined ? 'DNSKEY' : 'A');
  const question = {
    name: blaming(flags.name === undefined ? 'the name' : '--name', () => Uint8Array.from(parseZone(name ?? '.'))),
    type: blaming(flags.type === undefined ? 'the type' : '--type', () => parseType(type)),
  };
  return { url, question };
}

/** As for dig, a bare number is a name. */
const isTypeWord = (word: string): boolean => !/^\d+$/.test(word) && typeNumber(word) !== undefined;

function serverUrl(server: string, port: string | undefined): ServiceUrl {
  if (port === undefined) return parseServiceUrl(server);
  if (ipFamily(server) === 0 && !isHostName(server)) {
    throw new UsageError(`--port goes with a bare address. Write the port into ${JSON.stringify(server)} instead`);
  }
  if (!/^\d+$/.test(port)) throw new UsageError(`--port: ${JSON.stringify(port)} is not a number`);
  return parseServiceUrl(hostAndPort(server, Number(port)));
}

function parseType(text: string): number {
  const type = typeNumber(text);
  if (type === undefined) throw new UsageError(`${JSON.stringify(text)} is not a record type, such as TXT or 16`);
  if (!META_TYPES.includes(type)) return type;
  throw new UsageError(`${typeName(type)} does not make an ordinary query. Try TXT or DNSKEY`);
}

function blaming<T>(source: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${source}: ${error.message}`) : error;
  }
}
