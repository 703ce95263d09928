import { UsageError } from '../errors.js';

const MAX_INPUT_MIB = 16;

/** On a terminal it first says that it is waiting for `what`. */
export function openStdin(what: string): AsyncIterable<Buffer> {
  if (process.stdin.isTTY) process.stderr.write(`Reading ${what} from the terminal. End with Ctrl-D.\n`);
  return process.stdin;
}

/** `source` names the input in the error for one that is too large. */
export async function readWhole(input: AsyncIterable<Buffer>, source: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input) {
    size += chunk.length;
    if (size > MAX_INPUT_MIB * 2 ** 20) throw new UsageError(`${source} is larger than ${MAX_INPUT_MIB} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function readStdin(what: string): Promise<Buffer> {
  return readWhole(openStdin(what), 'standard input');
}
