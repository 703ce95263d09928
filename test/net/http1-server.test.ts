import { once } from 'node:events';
import { IncomingMessage, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { createHttp1Server } from '../../src/net/http1-server.js';
import { closing, dial } from '../support/client.js';

/** Sends `requests` in one write, and waits for the server to close the connection. */
async function send(requests: string, onRequest: RequestListener) {
  let parsed = 0;
  let received = '';
  class Counted extends IncomingMessage {
    readonly number = ++parsed;
  }
  const server = createHttp1Server({ IncomingMessage: Counted }, onRequest);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const socket = await dial({ host: '127.0.0.1', port: (server.address() as AddressInfo).port });
  socket.on('data', (chunk) => (received += chunk)).write(requests);
  await closing(socket);
  return { parsed, received };
}

test.each(['', 'expect: other\r\n'])('parses no more of a read once the socket is destroyed (%j)', async (field) => {
  let taken = 0;
  const flood = `GET / HTTP/1.1\r\nhost: a\r\n${field}\r\n`.repeat(1000);
  const { parsed } = await send(flood, ({ socket }) => ++taken === 3 && socket.destroy());
  expect({ taken, parsed }).toEqual({ taken: 3, parsed: 4 });
});

test('answers a request without a host with 400, and takes no more', async () => {
  const { parsed, received } = await send('GET / HTTP/1.1\r\n\r\n'.repeat(1000), () => expect.unreachable());
  expect(received).toMatch(/^HTTP\/1.1 400/);
  expect(parsed).toBe(2);
});

test('needs no host in HTTP/1.0', async () => {
  const { received } = await send('GET / HTTP/1.0\r\n\r\n', (_, response) => response.end('ok'));
  expect(received).toMatch(/^HTTP\/1.1 200.*ok$/s);
});
