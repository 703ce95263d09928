/** The input and output of `inspect`. */
import { createReadStream, existsSync } from 'node:fs';
import { MAGIC_SIZE, captureFormatOf } from '../capture/file.js';
import { CaptureReader } from '../capture/reader.js';
import { decodeText, readError } from '../config/text-file.js';
import { UsageError } from '../errors.js';
import { messagesIn } from '../inspect/capture.js';
import { readPasted, type Input } from '../inspect/pasted.js';
import { reportText } from '../inspect/report-text.js';
import { reportOn, reportsOn, seemsForeign, type MessageReport } from '../inspect/report.js';
import { summaryText } from '../inspect/summary/summary-text.js';
import { Summariser } from '../inspect/summary/summary.js';
import { openStdin, readWhole } from './stdin.js';

interface InspectFlags {
  readonly json?: boolean;
  readonly summary?: boolean;
  readonly port?: readonly number[];
}

interface Capture {
  readonly reader: CaptureReader;
  readonly chunks: AsyncIterable<Buffer>;
}

export async function inspect(words: string[], { json = false, summary, port }: InspectFlags): Promise<void> {
  const unknown = words.find((word) => /^-(?:[a-z]|-[a-z-]{1,13}(?:=.*)?)$/i.test(word));
  if (unknown !== undefined) {
    throw new UsageError(`unknown option ${unknown}; inspect takes only --json, --summary and --port`);
  }
  const input = await readInput(words.join(' '), port);
  const print = printer(json);
  if (!('reader' in input)) {
    if (summary) throw new UsageError('--summary needs a capture in pcap or pcapng, as from tcpdump -w');
    for (const report of reportsOn(input, port)) {
      if (seemsForeign(report)) note('the input is not pcap or pcapng, and hardly DNS; it is read as one message');
      if (!(await print([report]))) return;
    }
    return;
  }

  const { reader, chunks } = input;
  const summariser = summary ? new Summariser() : undefined;
  for await (const messages of messagesIn(chunks, reader, note)) {
    if (summariser) for (const message of messages) summariser.add(message);
    else if (!(await print(messages.map((message) => reportOn(reader.format, message))))) return;
  }
  const result = summariser?.finish(reader.decoder.packets);
  if (result) process.stdout.write(json ? `${JSON.stringify(result)}\n` : summaryText(result));
}

const note = (text: string): void => void process.stderr.write(`edns-proxy: ${text}\n`);

/** Printing waits for the reader, so that a slow one costs no memory, and resolves to false once it has left. */
function printer(json: boolean): (reports: MessageReport[]) => Promise<boolean> {
  let separator = '';
  const textOf = (report: MessageReport): string => {
    const text = json ? `${JSON.stringify(report)}\n` : separator + reportText(report);
    separator = `\n${';'.repeat(72)}\n\n`;
    return text;
  };
  return (reports) =>
    new Promise((resolve) => process.stdout.write(reports.map(textOf).join(''), (error) => resolve(!error)));
}

async function readInput(argument: string, ports?: readonly number[]): Promise<Input | Capture> {
  if (argument === '' || argument === '-') return readStream(openStdin('a message'), 'standard input', ports);
  if (existsSync(argument) || looksLikePath(argument)) return readStream(chunksOf(argument), argument, ports);
  try {
    return readPasted(argument);
  } catch (error) {
    const couldBeFile = error instanceof UsageError && !/[\s:=]|^[\da-f]{4}/i.test(argument);
    throw couldBeFile ? new UsageError(`there is no file of that name, and ${error.message}`) : error;
  }
}

/** So that a mistyped file name is reported as one, and not as bad hex. */
function looksLikePath(argument: string): boolean {
  return !/\s|dns=/.test(argument) && /^[/~]|\./.test(argument);
}

async function* chunksOf(path: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(path) as AsyncIterable<Buffer>;
  } catch (error) {
    throw readError(path, error);
  }
}

async function readStream(
  stream: AsyncIterable<Buffer>,
  source: string,
  ports?: readonly number[],
): Promise<Input | Capture> {
  const { start, chunks } = await peek(stream, MAGIC_SIZE);
  const format = captureFormatOf(start);
  if (format) return { reader: new CaptureReader(format, ports), chunks };
  const bytes = await readWhole(chunks, `${source} is not pcap or pcapng, and`);
  const text = decodeText(bytes);
  // The counts in a header read as control characters, in UTF-8 and UTF-16 alike.
  return /[^\P{Cc}\s]/u.test(text) ? { format: 'binary', packets: [bytes] } : readPasted(text);
}

/** At least `size` bytes of the stream if it has them, and the whole stream again. A pipe cannot be read twice. */
async function peek(
  stream: AsyncIterable<Buffer>,
  size: number,
): Promise<{ start: Buffer; chunks: AsyncIterable<Buffer> }> {
  const iterator = stream[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < size) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* replay(): AsyncGenerator<Buffer> {
    try {
      yield start;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { start, chunks: replay() };
}
