/** Without the guards, these orders of frames corrupt or fill Node's heap, which shows only now and then. */
import { once } from 'node:events';
import { constants, createServer as createHttp2Server, type ServerHttp2Session } from 'node:http2';
import { Socket, type AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { closeBetweenReads } from '../../src/net/http2-session.js';
import { USUAL, filesOf } from '../support/certificate.js';
import { closing, dial, dialTls } from '../support/client.js';
import * as h2 from '../support/http2-frames.js';
import { answer, bytes, query } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { answerAfter } from '../upstream/fixture.js';

const { NGHTTP2_NO_ERROR: NO_ERROR, NGHTTP2_INTERNAL_ERROR: INTERNAL_ERROR } = constants;
const SENT = query('www.example');

/** Sends `frames` in one write to a server of Node's with the guards, and waits for it to close the connection. */
async function sendToGuarded(frames: Buffer[], onSession: (session: ServerHttp2Session) => void) {
  const server = createHttp2Server().on('session', (session) => {
    closeBetweenReads(session, new Socket(), (callback) => callback());
    onSession(session);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const socket = await dial({ host: '127.0.0.1', port: (server.address() as AddressInfo).port });
  socket.resume().write(bytes(h2.PREFACE, h2.settings(), ...frames));
  await closing(socket);
}

test.each([NO_ERROR, INTERNAL_ERROR])("a client's session outlives the read that brings GOAWAY %i", async (code) => {
  const wasOpen: boolean[] = [];
  await sendToGuarded([h2.goaway(0, code), h2.post(1, SENT)], (session) => {
    session.on('stream', (stream) => {
      stream.on('error', () => undefined);
      wasOpen.push(!session.closed && !session.destroyed);
    });
  });
  expect(wasOpen).toEqual([true]);
});

test.each(['https', 'http'] as const)(
  'a client that says GOAWAY after its request gets the response (%s)',
  async (scheme) => {
    const listen = `${scheme}://127.0.0.1:0/dns-query`;
    const proxy = await launch(await startUpstream(answerAfter(20)), { listen, limits: { idle: '1h' } });
    const socket = await (scheme === 'https' ? dialTls(proxy.at(scheme), ['h2']) : dial(proxy.at(scheme)));
    const received: h2.Frame[] = [];
    h2.onHttp2Frames(socket, 0, (frames) => received.push(...frames));
    socket.write(bytes(h2.PREFACE, h2.settings(), h2.post(1, SENT), h2.goaway(0, NO_ERROR)));
    await closing(socket);
    const payloads = (type) => received.filter((frame) => frame.type === type).map(({ payload }) => payload);
    expect(bytes(...payloads(h2.FRAME.DATA))).toEqual(answer(SENT));
    expect(payloads(h2.FRAME.GOAWAY)[0].readUInt32BE()).toBe(1);
    await expect.poll(() => proxy.metric('connections')).toBe(0);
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
  await sendToGuarded([h2.goaway(0, NO_ERROR)], (session) => {
    const errors: Error[] = [];
    session.on('goaway', () => errors.push(new Error('its stack holds the native session')));
    reference = new WeakRef(session);
  });
  await expect.poll(() => (collectGarbage(), reference.deref() === undefined)).toBe(true);
});
