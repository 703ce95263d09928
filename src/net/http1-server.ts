import { createServer, type RequestListener, type Server, type ServerOptions } from 'node:http';
import type { Socket } from 'node:net';

const PARSE_ERROR = -1;

/** Node would go on to the end of the read, which can hold thousands of requests, and keep an object for each. */
function refuseFurtherRequests(socket: Socket): void {
  const { parser } = socket as { parser?: { onIncoming: () => number } | null };
  if (parser) parser.onIncoming = () => PARSE_ERROR;
}

/** RFC 9112 §3.2 */
const refuseWithoutHost: RequestListener = (request, response) => {
  // Node stops reading at a body that nobody takes, and would then miss that the client has gone.
  request.resume();
  response.writeHead(400, { connection: 'close' }).end();
};

/**
 * An HTTP/1.1 server on which `onRequest` can bound what a client pipelines, by destroying the socket.
 * Node's own would answer some requests behind its back, and in any number.
 */
export function createHttp1Server(options: ServerOptions, onRequest: RequestListener): Server {
  const take: RequestListener = (request, response) => {
    const { socket, httpVersion, headers } = request;
    const lacksHost = httpVersion === '1.1' && headers.host === undefined;
    (lacksHost ? refuseWithoutHost : onRequest)(request, response);
    if (lacksHost || socket.destroyed) refuseFurtherRequests(socket);
  };
  // An unknown expectation may be ignored (RFC 9110 §10.1.1).
  return createServer({ ...options, requireHostHeader: false }, take).on('checkExpectation', take);
}
