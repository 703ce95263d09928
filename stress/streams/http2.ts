import * as h2 from '../../test/support/http2-frames.js';
import { DNS_MESSAGE, answer, bytes, u32 } from '../../test/support/messages.js';
import type { Random } from '../rig/random.js';
import { QUERIES, type Protocol } from './protocol.js';

/** NO_ERROR, PROTOCOL_ERROR, INTERNAL_ERROR, REFUSED_STREAM, CANCEL and one that is not assigned. */
const ERROR_CODES = [0, 0, 1, 2, 7, 8, 99];
const MAX_WINDOW = 2 ** 31 - 1;
const MAX_STREAMS_PER_WRITE = 4;

/** A frame that either side may send, but seldom does. */
function oddFrame(random: Random, stream: number): Buffer {
  return random.pick([
    () => h2.goaway(random.pick([0, stream, MAX_WINDOW]), random.pick(ERROR_CODES)),
    () => h2.reset(stream, random.pick(ERROR_CODES)),
    () => h2.data(stream, Buffer.alloc(random.pick([0, 1, 16_384])), random.below(2)),
    () => h2.headers(stream, { trailer: 'a' }, random.below(2)),
    () => h2.settings([1 + random.below(6), random.pick([0, 1, 16_384, MAX_WINDOW])]),
    () => h2.http2Frame(h2.FRAME.WINDOW_UPDATE, random.pick([0, stream]), u32(random.pick([0, 1, MAX_WINDOW]))),
    () => h2.http2Frame(h2.FRAME.PING, 0, Buffer.alloc(8), random.below(2)),
  ])();
}

function requestFrames(random: Random, stream: number): Buffer[] {
  const asked = random.pick(QUERIES);
  const start = (fields: object, flags = 0) => h2.headers(stream, { ...h2.REQUEST, ...DNS_MESSAGE, ...fields }, flags);
  const get = {
    ':method': random.pick(['GET', 'GET', 'HEAD']),
    ':path': `/dns-query?dns=${asked.toString('base64url')}`,
  };
  const oddities = [{ ':path': '/other' }, { 'content-length': '70000' }, { expect: '100-continue' }];
  return random.pick([
    () => [start({}), h2.data(stream, asked)],
    () => [start(get, random.below(2))],
    () => [start(random.pick(oddities)), h2.data(stream, asked, random.below(2))],
  ])();
}

function responseFrames(random: Random, { stream, body }: h2.Request): Buffer[] {
  const status = random.oneIn(4) ? random.pick(['100', '204', '421', '503']) : '200';
  const start = h2.headers(stream, { ':status': status, ...DNS_MESSAGE }, random.oneIn(8) ? h2.END_STREAM : 0);
  return [start, h2.data(stream, answer(body), random.oneIn(8) ? 0 : h2.END_STREAM)];
}

function withOddFrames(random: Random, frames: Buffer[], pickStream: () => number): Buffer {
  for (let count = random.below(4); count > 0; count--) {
    frames.splice(random.below(frames.length + 1), 0, oddFrame(random, pickStream()));
  }
  return bytes(...frames);
}

export const HTTP2: Protocol = {
  scheme: 'https',
  alpn: 'h2',
  preface: bytes(h2.PREFACE, h2.settings()),

  oddRequests(random, write) {
    const first = write * MAX_STREAMS_PER_WRITE;
    const streams = Array.from({ length: 1 + random.below(MAX_STREAMS_PER_WRITE) }, (_, i) => 2 * (first + i) + 1);
    const frames = streams.flatMap((stream) => requestFrames(random, stream));
    return withOddFrames(random, frames, () => 2 * random.below(first + streams.length) + 1);
  },

  serve(socket, random, respond) {
    socket.write(h2.settings());
    h2.onRequests(socket, (requests) => {
      const sound = bytes(...requests.map(({ stream, body }) => h2.response(stream, answer(body))));
      const frames = requests.flatMap((request) => responseFrames(random, request));
      respond(
        sound,
        withOddFrames(random, frames, () => random.pick(requests).stream),
      );
    });
  },
};
