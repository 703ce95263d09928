/** Opens the file or the collector's socket, up to the point at which the START frame may be written. */
import { constants, createWriteStream, fstatSync, open, statSync } from 'node:fs';
import { lstat, rename } from 'node:fs/promises';
import { Socket, connect } from 'node:net';
import type { Writable } from 'node:stream';
import { promisify } from 'node:util';
import type { Config } from '../config/config.js';
import { hostAndPort } from '../net/endpoint.js';
import { Control, controlFrame, readAccept } from './frame-streams.js';

export type Destination = NonNullable<Config['dnstap']['output']>;

export interface OpenDestination {
  readonly stream: Writable;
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

export function openDestination(destination: Destination, signal: AbortSignal): Promise<OpenDestination> {
  if (destination.kind === 'file') return openFile(destination.path);
  const socket = destination.kind === 'tcp' ? connect(destination.port, destination.host) : connect(destination.path);
  return shakeHands(socket, signal);
}

async function openFile(path: string): Promise<OpenDestination> {
  // Readers stop at the end of the first stream, so a file cannot be added to. The run before a crash is worth keeping.
  const earlier = await lstat(path).catch(() => undefined);
  if (earlier?.isFile() && earlier.size > 0) await rename(path, `${path}.1`).catch(() => undefined);

  // Without O_NONBLOCK, a named pipe that nobody reads would hold a thread for ever.
  const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK } = constants;
  const fd = await promisify(open)(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK, FILE_MODE);
  const opened = fstatSync(fd);
  return {
    stream: opened.isFIFO() ? new Socket({ fd, readable: false }) : createWriteStream(path, { fd }),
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
      if (answer === 'accepted') resolve({ stream: socket.off('data', onData), hasMoved: () => false });
    };
    socket.on('data', onData).on('error', reject);
    socket.once('close', () => reject(new Error('the collector closed the connection')));
    socket.setKeepAlive(true, KEEP_ALIVE_MS).write(controlFrame(Control.READY));
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
  });
}
