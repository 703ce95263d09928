/** HTTP/2 frames (RFC 9113 §6) as bytes, for orders in which no HTTP/2 library would send them. */
import type { Readable } from 'node:stream';
import { DNS_MESSAGE, bytes, u16, u32, type Part } from './messages.js';

export const FRAME = { DATA: 0, HEADERS: 1, RST_STREAM: 3, SETTINGS: 4, PING: 6, GOAWAY: 7, WINDOW_UPDATE: 8 };
export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const END_STREAM = 1;
const END_HEADERS = 4;
const HEAD_SIZE = 9;

export interface Frame {
  type: number;
  flags: number;
  stream: number;
  payload: Buffer;
}

export function http2Frame(type: number, stream: number, payload: Part = [], flags = 0): Buffer {
  const body = bytes(payload);
  return bytes(u32(body.length).subarray(1), [type, flags], u32(stream), body);
}

/** Literals without indexing (RFC 7541 §6.2.2), each shorter than 127 bytes. */
export function headers(stream: number, fields: Record<string, string>, flags = 0): Buffer {
  const block = Object.entries(fields).map(([key, value]) => bytes([0, key.length], key, [value.length], value));
  return http2Frame(FRAME.HEADERS, stream, bytes(...block), END_HEADERS | flags);
}

export const data = (stream: number, body: Part, flags = END_STREAM) => http2Frame(FRAME.DATA, stream, body, flags);
export const reset = (stream: number, code: number) => http2Frame(FRAME.RST_STREAM, stream, u32(code));
export const goaway = (last: number, code: number) => http2Frame(FRAME.GOAWAY, 0, bytes(u32(last), u32(code)));
export const settings = (...pairs: [number, number][]) =>
  http2Frame(FRAME.SETTINGS, 0, bytes(...pairs.map(([key, value]) => bytes(u16(key), u32(value)))));

export const REQUEST = { ':method': 'POST', ':scheme': 'https', ':authority': 'a', ':path': '/dns-query' };
export const post = (stream: number, body: Part) =>
  bytes(headers(stream, { ...REQUEST, ...DNS_MESSAGE }), data(stream, body));
export const response = (stream: number, body: Part) =>
  bytes(headers(stream, { ':status': '200', ...DNS_MESSAGE }), data(stream, body));

/** Calls back with the whole frames of each read. A client's begin after `PREFACE.length` bytes. */
export function onHttp2Frames(socket: Readable, skip: number, onRead: (frames: Frame[]) => void): void {
  let pending = bytes();
  socket.on('data', (chunk: Buffer) => {
    pending = bytes(pending, chunk.subarray(skip));
    skip = Math.max(0, skip - chunk.length);
    const frames: Frame[] = [];
    while (pending.length >= HEAD_SIZE && pending.length >= HEAD_SIZE + pending.readUIntBE(0, 3)) {
      const end = HEAD_SIZE + pending.readUIntBE(0, 3);
      const payload = pending.subarray(HEAD_SIZE, end);
      frames.push({ type: pending[3]!, flags: pending[4]!, stream: pending.readUInt32BE(5), payload });
      pending = pending.subarray(end);
    }
    onRead(frames);
  });
}

export interface Request {
  stream: number;
  body: Buffer;
}

/** For a server: calls back with the requests that each read completes. */
export function onRequests(socket: Readable, onRead: (requests: Request[]) => void): void {
  const bodies = new Map<number, Buffer>();
  onHttp2Frames(socket, PREFACE.length, (frames) => {
    const requests: Request[] = [];
    for (const { flags, stream, payload } of frames.filter(({ type }) => type === FRAME.DATA)) {
      const body = bytes(bodies.get(stream) ?? [], payload);
      if (flags & END_STREAM) requests.push({ stream, body });
      else bodies.set(stream, body);
    }
    if (requests.length > 0) onRead(requests);
  });
}
