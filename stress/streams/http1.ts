import { CONTROL_HEADER, ControlPath } from '../../src/control/protocol.js';
import { answer, bytes } from '../../test/support/messages.js';
import type { Random } from '../rig/random.js';
import { QUERIES, several, type Protocol } from './protocol.js';

const ODD_FIELDS = [
  'connection: close',
  'connection: upgrade\r\nupgrade: h2c',
  'content-length: 0',
  'content-length: 70000',
  'expect: 100-continue',
  'expect: other',
  'keep-alive: timeout=0',
  'transfer-encoding: gzip',
  `large: ${'a'.repeat(20_000)}`,
];
const ODD_STATUSES = ['1.0 200', '1.1 100', '1.1 101', '1.1 103', '1.1 204', '1.1 304', '1.1 503', '1.1 099'];
const ODD_TARGETS = ['CONNECT a:1', 'HEAD /dns-query', 'OPTIONS *', 'GET //', 'GET http://[/dns-query', 'GET /%'];
const ADMIN_TARGETS = [
  ...['/metrics', '/healthz', '/', '/status.json', ControlPath.top, ControlPath.tail].map((path) => `GET ${path}`),
  `POST ${ControlPath.flushCache}?zone=example`,
];

function message(firstLine: string, fields: string[], body: Buffer): Buffer {
  return bytes([firstLine, 'content-type: application/dns-message', ...fields, '', ''].join('\r\n'), body);
}

/** Its end is told by a length, by chunks or not at all. */
function oddMessage(random: Random, firstLine: string, body: Buffer): Buffer {
  const fields = Array.from({ length: random.below(3) }, () => random.pick(ODD_FIELDS));
  const chunks = bytes(`${body.length.toString(16)}\r\n`, body, '\r\n0\r\n', random.pick(['', 'a: b\r\n']), '\r\n');
  const whole = random.pick([
    () => message(firstLine, [...fields, `content-length: ${body.length}`], body),
    () => message(firstLine, [...fields, 'transfer-encoding: chunked'], chunks),
    () => message(firstLine, fields, random.pick([body, bytes()])),
  ])();
  return random.oneIn(8) ? whole.subarray(0, random.below(whole.length)) : whole;
}

function oddRequest(random: Random, usualTargets: string[], body: Buffer): Buffer {
  const target = random.pick(random.oneIn(4) ? ODD_TARGETS : usualTargets);
  return oddMessage(
    random,
    `${target} HTTP/${random.oneIn(8) ? '1.0' : '1.1'}\r\nhost: localhost\r\n${CONTROL_HEADER}: 1`,
    body,
  );
}

export const oddAdminRequests = (random: Random): Buffer =>
  several(random, () => oddRequest(random, ADMIN_TARGETS, bytes('{}')));

export const HTTP1: Protocol = {
  scheme: 'https',
  alpn: 'http/1.1',

  oddRequests: (random) =>
    several(random, () => {
      const asked = random.pick(QUERIES);
      return oddRequest(random, ['POST /dns-query', `GET /dns-query?dns=${asked.toString('base64url')}`], asked);
    }),

  serve(socket, random, respond) {
    let received = bytes();
    socket.on('data', (chunk: Buffer) => {
      received = bytes(received, chunk);
      const head = /^.*?content-length: (\d+).*?\r\n\r\n/is.exec(received.toString('latin1'));
      if (!head || received.length < head[0].length + Number(head[1])) return;
      const body = answer(received.subarray(head[0].length));
      received = bytes();
      const status = (): string => (random.oneIn(3) ? random.pick(ODD_STATUSES) : '1.1 200');
      respond(
        message('HTTP/1.1 200 OK', [`content-length: ${body.length}`], body),
        several(random, () => oddMessage(random, `HTTP/${status()} Reason`, body)),
      );
    });
  },
};
