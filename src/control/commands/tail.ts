import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { RunError } from '../../errors.js';
import type { MessageSummary, TracedAttempt } from '../../telemetry/query-trace.js';
import { EXTENDED_ERRORS, typeName } from '../../wire/mnemonics.js';
import { ControlPath, parseTailFilter, parseWholeNumber, type LostLines } from '../protocol.js';
import type { TailLine } from '../tail.js';
import { AdminClient, type AdminFlags } from './admin-client.js';
import { countText, printLines } from './print.js';

export interface TailFlags extends AdminFlags {
  readonly client?: string;
  readonly zone?: string;
  readonly failed?: boolean;
  readonly largerThan?: string;
  readonly count?: string;
}

export async function tail(flags: TailFlags): Promise<void> {
  const { client, zone, failed, largerThan, count, json } = flags;
  const parameters = { client, zone, largerThan, failed: failed ? 'true' : undefined };
  parseTailFilter(parameters);
  let left = count === undefined ? Infinity : parseWholeNumber('--count', count, 1);

  const admin = await AdminClient.from(flags);
  const response = await admin.open('GET', ControlPath.tail, parameters, 'application/x-ndjson');
  response.socket.setTimeout(0).setKeepAlive(true);
  // As when `head` has read enough.
  process.stdout.on('error', () => {
    left = 0;
    response.destroy();
  });
  process.stderr.write(`showing the queries of the proxy at ${admin.address} as they end\n`);

  for await (const text of linesOf(response)) {
    const line = parseLine(text);
    if (!line) throw admin.foreign();
    if ('lost' in line) {
      process.stderr.write(`lost ${countText(line.lost)} lines that came faster than they were read; use a filter\n`);
      continue;
    }
    const hasRoom = printLines(json ? [text] : queryLines(line));
    if (--left <= 0) return;
    if (!hasRoom) await once(process.stdout, 'drain').catch(() => undefined);
  }
  if (left > 0) throw new RunError(`the proxy at ${admin.address} closed the connection`);
}

/** Ends quietly if the connection breaks. */
async function* linesOf(response: IncomingMessage): AsyncGenerator<string> {
  let rest = '';
  try {
    for await (const chunk of response.setEncoding('utf8')) {
      const lines = (rest + (chunk as string)).split('\n');
      rest = lines.pop()!;
      yield* lines;
    }
  } catch {
    return;
  }
}

function parseLine(text: string): TailLine | LostLines | undefined {
  try {
    const line = JSON.parse(text) as TailLine | LostLines;
    return 'lost' in line || 'attempts' in line ? line : undefined;
  } catch {
    return undefined;
  }
}

/** One line, with the upstream at its end. If the query took more than one clean attempt, a line for each follows. */
function queryLines({ time, client, transport, name, type, query, cache, attempts, ...end }: TailLine): string[] {
  const outcome = end.reply ? `${replyText(end.reply)} in ${end.ms!} ms` : `dropped (${end.dropped!})`;
  const question = name === undefined ? '(no question)' : `${name} ${typeName(type)}`;
  const head = `${time.slice(11, 23)} ${client} ${transport} ${question} ${ednsText(query)}: ${outcome}`;
  const source = cache === undefined || cache === 'miss' ? '' : ` (cache: ${cache})`;
  const [first] = attempts;
  const isPlain = attempts.length === 1 && first?.reply !== undefined && first.reply.rcode === end.reply?.rcode;
  const ending = source + extendedErrorText(end.reply);
  if (isPlain) return [`${head} from ${first.upstream}${ending}`];
  return [head + ending, ...attempts.map((attempt, i) => `    ${i + 1}. ${attemptText(attempt)}`)];
}

function attemptText({ upstream, transport, reason, query, reply, error }: TracedAttempt): string {
  const outcome = reply ? replyText(reply) + extendedErrorText(reply) : (error ?? 'no reply');
  return `${upstream} ${transport} ${ednsText(query)}${reason ? ` after ${reason}` : ''}: ${outcome}`;
}

function ednsText({ advertised, dnssecOk, options = [] }: MessageSummary): string {
  if (advertised === undefined) return '[no EDNS]';
  return `[${['EDNS', advertised, ...(dnssecOk ? ['do'] : []), ...options].join(' ')}]`;
}

function replyText({ rcode, truncated, size }: MessageSummary): string {
  return `${rcode!}${truncated ? ' TC' : ''}, ${size} bytes`;
}

function extendedErrorText(reply: MessageSummary | undefined): string {
  if (!reply?.extendedError) return '';
  const { code, text } = reply.extendedError;
  return `; ${EXTENDED_ERRORS[code] ?? `extended error ${code}`}${text && `: ${text}`}`;
}
