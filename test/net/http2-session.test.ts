/** Without the guards, these orders of frames corrupt or fill Node's heap, which shows only now and then. */
import { once } from 'node:events';
import { constants, createServer as createHttp2Server } from 'node:http2';
import { Socket, type AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { destroyBetweenReads } from '../../src/net/http2-session.js';
import { USUAL, filesOf } from '../support/certificate.js';
import { closing, dial, dialTls } from '../support/client.js';
import * as h2 from '../support/http2-frames.js';
import { bytes, query } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { answer, startUpstream } from '../support/upstream.js';
import { answerAfter } from '../upstream/fixture.js';

const { NGHTTP2_NO_ERROR: NO_ERROR, NGHTTP2_INTERNAL_ERROR: INTERNAL_ERROR } = constants;
const SENT = query('www.example');

/** Sends `frames` in one write, and gathers what comes until the proxy closes the connection. */
async function converse(scheme: 'https' | 'http', ...frames: Buffer[]) {
  const listen = `${scheme}://127.0.0.1:0/dns-query`;
  const proxy = await launch(await startUpstream(answerAfter(20)), { listen, limits: { idle: '1h' } });
  const socket = await (scheme === 'https' ? dialTls(proxy.at(scheme), ['h2']) : dial(proxy.at(scheme)));
  const received: h2.Frame[] = [];
  h2.onHttp2Frames(socket, 0, (read) => received.push(...read));
  socket.write(bytes(h2.PREFACE, h2.settings(), ...frames));
  await closing(socket);
  await expect.poll(() => proxy.metric('connections')).toBe(0);
  return { proxy, received };
}

test.each([
  ['a GOAWAY', h2.goaway(0, NO_ERROR)],
  ['a GOAWAY with an error', h2.goaway(0, INTERNAL_ERROR)],
])("a client's session outlives the read that brings %s", async (_, frame) => {
  const { proxy } = await converse('https', frame, h2.post(1, SENT));
  expect(await proxy.metric('queries_total')).toBe(1);
});

test.each(['https', 'http'] as const)(
  'a client that says GOAWAY after its request gets the response (%s)',
  async (scheme) => {
    const { received } = await converse(scheme, h2.post(1, SENT), h2.goaway(0, NO_ERROR));
    const payloads = (type) => received.filter((frame) => frame.type === type).map(({ payload }) => payload);
    expect(bytes(...payloads(h2.FRAME.DATA))).toEqual(answer(SENT));
    expect(payloads(h2.FRAME.GOAWAY)[0].readUInt32BE()).toBe(1);
  },
);

test("an upstream's session outlives the read that brings a GOAWAY with an error", async () => {
  const server = createServer({ ...USUAL, ALPNProtocols: ['h2'] }, (socket) => {
    socket.on('error', () => undefined).write(h2.settings());
    h2.onRequests(socket, ([{ stream, body }]) => {
      socket.write(bytes(h2.goaway(stream, INTERNAL_ERROR), h2.response(stream, answer(body))));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/dns-query`;
  const proxy = await launch({ entry: { url, ca: filesOf().ca } });
  expect(await proxy.ask(SENT)).toEqual(answer(SENT));
});

test('a session is freed though its peer never acknowledged our settings, and a listener keeps an error', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  let reference: WeakRef<object>;
  const server = createHttp2Server().on('session', (session) => {
    const errors: Error[] = [];
    session.on('goaway', () => errors.push(new Error('its stack holds the native session')));
    destroyBetweenReads(session, new Socket());
    reference = new WeakRef(session);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const socket = await dial({ host: '127.0.0.1', port: (server.address() as AddressInfo).port });
  socket.resume().write(bytes(h2.PREFACE, h2.settings(), h2.goaway(0, NO_ERROR)));
  await closing(socket);
  await expect.poll(() => (collectGarbage(), reference.deref() === undefined)).toBe(true);
});
