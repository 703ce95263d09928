import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { UsageError, codeOf, messageOf } from '../errors.js';

const MIB = 1024 * 1024;
const MAX_FILE_SIZE = 16 * MIB;
/** For a file that is never held whole. */
const MAX_STREAMED_SIZE = 64 * MIB;
/** In characters. `readLines` leaves out the middle of a longer line, which stays longer than this. */
export const MAX_LINE_SIZE = 64 * 1024;
const CHUNK_SIZE = 16 * 1024;
const LINE_END = /\r\r?\n|\r|\n/g;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EACCES: 'permission denied; make it readable for this user',
  EISDIR: 'it is a directory; name a file',
};

/** Each chunk is lent. It counts as it reads, since a pipe or a device does not tell its size. */
function* readChunks(path: string, limit: number): Generator<Uint8Array> {
  let descriptor;
  try {
    descriptor = openSync(path, 'r');
    const chunk = Buffer.alloc(CHUNK_SIZE);
    for (let size = 0, length; (length = readSync(descriptor, chunk)) > 0;) {
      if ((size += length) > limit) throw new Error(`it is larger than ${limit / MIB} MiB`);
      yield chunk.subarray(0, length);
    }
  } catch (error) {
    throw readError(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export function readBytes(path: string): Buffer {
  return Buffer.concat(Array.from(readChunks(path, MAX_FILE_SIZE), (chunk) => Buffer.from(chunk)));
}

export function readError(path: string, error: unknown): UsageError {
  return new UsageError(`cannot read ${path}: ${CAUSES[codeOf(error) ?? ''] ?? messageOf(error)}`);
}

/** Without a byte-order mark, UTF-16 shows by the zero byte of its first character, as in YAML 1.2 §5.2. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

/** UTF-8 or UTF-16, with or without a byte-order mark. Every kind of line end becomes `\n`. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(LINE_END, '\n');
}

export function readText(path: string): string {
  return decodeText(readBytes(path));
}

function isRegularFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The lines of `readText`, some hundreds at a time. A pipe cannot be read again, so `readWhole` gets all but files. */
export function* readLines(path: string, readWhole: (path: string) => string): Generator<string[]> {
  if (!isRegularFile(path)) {
    yield readWhole(path).split('\n');
    return;
  }
  let decoder;
  let rest = '';
  for (const chunk of readChunks(path, MAX_STREAMED_SIZE)) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    const text = rest + decoder.decode(chunk, { stream: true });
    // A CR at the end may be the first half of a line end.
    const end = text.length - (text.endsWith('\r\r') ? 2 : Number(text.endsWith('\r')));
    const lines = text.slice(0, end).split(LINE_END);
    rest = lines.pop()!.slice(0, MAX_LINE_SIZE + 1) + text.slice(end);
    yield lines;
  }
  yield (rest + (decoder?.decode() ?? '')).split(LINE_END);
}
