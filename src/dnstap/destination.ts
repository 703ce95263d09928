/** Opens the file or the collector's socket, up to the point at which the START frame may be written. */
import { constants, createWriteStream, fstatSync, open, statSync, type Stats } from 'node:fs';
import { realpath, rename, stat, truncate } from 'node:fs/promises';
import { Socket, connect } from 'node:net';
import type { Writable } from 'node:stream';
import { promisify } from 'node:util';
import type { Config } from '../config/config.js';
import { codeOf, messageOf } from '../errors.js';
import { hostAndPort } from '../net/endpoint.js';
import { Control, controlFrame, readAccept } from './frame-streams.js';

export type Destination = NonNullable<Config['dnstap']['output']>;

export interface OpenDestination {
  readonly stream: Writable;
  readonly file?: Stats;
  /** Bytes up to the last whole frame, counted by the writer. Above 0, the START frame is among them. */
  written: number;
  /** Whether the file has been renamed or removed since, as when logs are rotated. */
  hasMoved(): boolean;
}

const HANDSHAKE_MS = 5000;
const KEEP_ALIVE_MS = 30_000;
/** The file holds clients' addresses and names. */
const FILE_MODE = 0o640;

export function destinationText(destination: Destination): string {
  if (destination.kind === 'tcp') return `tcp://${hostAndPort(destination.host, destination.port)}`;
  return destination.kind === 'unix' ? `unix://${destination.path}` : destination.path;
}

/** `failed` is what was open last, if that broke off. */
export function openDestination(
  destination: Destination,
  signal: AbortSignal,
  failed?: OpenDestination,
): Promise<OpenDestination> {
  if (destination.kind === 'file') return openFile(destination.path, failed);
  const socket = destination.kind === 'tcp' ? connect(destination.port, destination.host) : connect(destination.path);
  return shakeHands(socket, signal);
}

/** Readers stop at the end of the first stream, so a file cannot take a second. The run before a crash is worth keeping. */
async function setAside(path: string): Promise<void> {
  const earlier = await stat(path).catch(() => undefined);
  if (!earlier?.isFile() || earlier.size === 0) return;
  // A symbolic link stays, and leads to the new file.
  const file = await realpath(path);
  await rename(file, `${file}.1`).catch((error: unknown) => {
    throw new Error(`cannot rename the earlier capture to ${file}.1 (${codeOf(error) ?? messageOf(error)})`);
  });
}

async function canResume(path: string, { file, written }: OpenDestination): Promise<boolean> {
  const now = await stat(path).catch(() => undefined);
  return now !== undefined && now.isFile() && now.ino === file?.ino && now.size >= written;
}

async function openFile(path: string, failed?: OpenDestination): Promise<OpenDestination> {
  // A new file for each attempt on a full disk would soon leave nothing but stubs.
  const resumes = failed !== undefined && (await canResume(path, failed));
  await (resumes ? truncate(path, failed.written) : setAside(path));

  // Without O_NONBLOCK, a named pipe that nobody reads would hold a thread for ever.
  const { O_WRONLY, O_CREAT, O_APPEND, O_TRUNC, O_NONBLOCK } = constants;
  const fd = await promisify(open)(path, O_WRONLY | O_NONBLOCK | (resumes ? O_APPEND : O_CREAT | O_TRUNC), FILE_MODE);
  const opened = fstatSync(fd);
  return {
    stream: opened.isFIFO() ? new Socket({ fd, readable: false }) : createWriteStream(path, { fd }),
    file: opened,
    written: resumes ? failed.written : 0,
    hasMoved() {
      try {
        return statSync(path).ino !== opened.ino;
      } catch {
        return true;
      }
    },
  };
}

function shakeHands(socket: Socket, signal: AbortSignal): Promise<OpenDestination> {
  const giveUp = (cause: string): void => void socket.destroy(new Error(cause));
  const onAbort = (): void => giveUp('the proxy is stopping');
  const timer = setTimeout(giveUp, HANDSHAKE_MS, 'the collector does not answer');
  signal.addEventListener('abort', onAbort);
  return new Promise<OpenDestination>((resolve, reject) => {
    let received = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      received = Buffer.concat([received, chunk]);
      const answer = readAccept(received);
      if (answer === 'invalid') giveUp('the peer is not a dnstap collector');
      // What comes after it, which should only be FINISH, is read and ignored.
      if (answer === 'accepted') resolve({ stream: socket.off('data', onData), written: 0, hasMoved: () => false });
    };
    socket.on('data', onData).on('error', reject);
    socket.once('close', () => reject(new Error('the collector closed the connection')));
    socket.setKeepAlive(true, KEEP_ALIVE_MS).write(controlFrame(Control.READY));
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
  });
}
