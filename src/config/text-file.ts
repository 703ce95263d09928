import { closeSync, openSync, readSync } from 'node:fs';
import { UsageError, codeOf, messageOf } from '../errors.js';

const MAX_FILE_SIZE = 16 * 1024 * 1024;
const CHUNK_SIZE = 64 * 1024;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EACCES: 'permission denied; make it readable for this user',
  EISDIR: 'it is a directory; name a file',
};

/** Counts as it reads, since a pipe or a device does not tell its size. */
function readBounded(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    const chunk = Buffer.alloc(CHUNK_SIZE);
    const parts = [];
    for (let size = 0; size <= MAX_FILE_SIZE;) {
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(parts);
      parts.push(Buffer.from(chunk.subarray(0, length)));
      size += length;
    }
    throw new Error('it is larger than 16 MiB');
  } finally {
    closeSync(descriptor);
  }
}

export function readBytes(path: string): Buffer {
  try {
    return readBounded(path);
  } catch (error) {
    throw readError(path, error);
  }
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
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\r?\n|\r/g, '\n');
}

export function readText(path: string): string {
  return decodeText(readBytes(path));
}
