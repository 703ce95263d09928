/** HTTP/2 frames in any order through a running proxy, from each side. Node's native code reads them. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, createServer } from 'node:tls';
import * as h2 from '../test/support/http2-frames.js';
import { DNS_MESSAGE, RCODE, address, bytes, filler, query, read, reply, u32 } from '../test/support/messages.js';
import { freePort } from '../test/support/ports.js';
import { numberedName } from './messages/corpus.js';
import { mutated } from './messages/mutation.js';
import { Client, inParallel } from './rig/client.js';
import { CERTIFICATE, HOST } from './rig/loopback.js';
import { CERTIFICATE_FILE, Proxy } from './rig/proxy.js';
import type { Random } from './rig/random.js';
import type { Plan, Trial } from './rig/trial.js';
import { Upstream } from './rig/upstream.js';

const CONNECTIONS = { short: 2_000, full: 50_000 };
const AT_ONCE = 16;
const LINGER_MS = 20;
/** NO_ERROR, PROTOCOL_ERROR, INTERNAL_ERROR, REFUSED_STREAM, CANCEL and one that is not assigned. */
const ERROR_CODES = [0, 0, 1, 2, 7, 8, 99];
const MAX_WINDOW = 2 ** 31 - 1;
const QUERY = query('www.example');
const SLOW_QUERY = query('slow.example');
const SLOW_MS = 20;
const answer = (asked: Buffer): Buffer => reply(asked, { answers: [address()] });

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
  const asked = random.pick([QUERY, SLOW_QUERY]);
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

/** Puts odd frames among `frames`, and sends all in one write, so that they are read in one go. */
function sendMixed(random: Random, socket: Socket, frames: Buffer[], streams: number[]): void {
  for (let count = random.below(4); count > 0; count--) {
    frames.splice(random.below(frames.length + 1), 0, oddFrame(random, random.pick(streams)));
  }
  socket.write(random.oneIn(16) ? mutated(bytes(...frames), random) : bytes(...frames));
}

async function fromClients(trial: Trial): Promise<void> {
  const { random } = trial;
  const upstream = await Upstream.start(trial, (asked, send) => {
    if (asked.includes('slow')) setTimeout(send, SLOW_MS, reply(asked, { answers: [filler(20_000, 0)] }));
    else send(answer(asked));
  });
  // With a cache some requests are answered within the read, and with low limits some connections are closed there.
  const proxy = await Proxy.start(trial, {
    mode: 'forwarder',
    upstreams: [upstream.address],
    limits: { pipelined: 3, bufferedBytes: '256KiB', idle: '1s', slowRead: '1s' },
  });
  let count = 0;
  const more = (): boolean => trial.going && count < trial.sized(CONNECTIONS);
  await inParallel(AT_ONCE, more, async () => {
    count++;
    const socket = connect({ host: HOST, port: proxy.ports.https, ca: CERTIFICATE.cert, ALPNProtocols: ['h2'] });
    const closed = new Promise((resolve) => socket.on('error', () => undefined).on('close', resolve));
    socket.setNoDelay().resume().write(bytes(h2.PREFACE, h2.settings()));
    await Promise.race([closed, new Promise((resolve) => socket.once('data', resolve))]);
    const streams: number[] = [];
    for (let writes = 1 + random.below(3); writes > 0; writes--) {
      const opened = Array.from({ length: 1 + random.below(4) }, (_, i) => 2 * (streams.length + i) + 1);
      streams.push(...opened);
      const frames = opened.flatMap((stream) => requestFrames(random, stream));
      sendMixed(random, socket, frames, streams);
      await delay(random.below(5));
    }
    if (random.oneIn(2)) await Promise.race([closed, delay(LINGER_MS, socket.end())]);
    socket.destroy();
  });

  const client = await Client.connect(trial, 'https', proxy);
  trial.demand((await client.ask(QUERY)) !== undefined, 'a sound client is answered afterwards');
  client.close();
  await trial.eventually('no connection is left', async () => (await proxy.scrape()).sum('connections') === 0);
  await proxy.settle();
  trial.note(`${count} connections`);
}

async function fromUpstream(trial: Trial): Promise<void> {
  const { random } = trial;
  let connections = 0;
  let sound = false;
  const server = createServer({ ...CERTIFICATE, ALPNProtocols: ['h2'] }, (socket) => {
    connections++;
    socket.on('error', () => undefined);
    socket.setNoDelay().write(h2.settings());
    h2.onRequests(socket, (requests) => {
      const streams = requests.map(({ stream }) => stream);
      if (sound) for (const { stream, body } of requests) socket.write(h2.response(stream, answer(body)));
      else {
        const responses = requests.flatMap((request) => responseFrames(random, request));
        sendMixed(random, socket, responses, streams);
        if (random.oneIn(8)) socket.end();
      }
    });
  });
  const port = await freePort(HOST);
  await once(server.listen(port, HOST), 'listening');
  trial.defer(() => server.close());

  const upstreams = [{ url: `https://${HOST}:${port}/dns-query`, ca: CERTIFICATE_FILE }];
  const proxy = await Proxy.start(trial, { upstreams, timeout: '300ms' });
  const client = await Client.open(trial, 'udp', proxy);
  let count = 0;
  const more = (): boolean => trial.going && connections < trial.sized(CONNECTIONS);
  await inParallel(4 * AT_ONCE, more, async () => {
    trial.demand((await client.ask(query(numberedName(++count)))) !== undefined, 'every query is answered');
  });

  sound = true;
  await trial.eventually('service returns once the upstream is sound', async () => {
    const answered = await client.ask(QUERY);
    return answered !== undefined && read(answered).rcode === RCODE.NOERROR;
  });
  await proxy.settle();
  trial.note(`${connections} connections`);
}

export const http2: Plan = { 'from clients': fromClients, 'from the upstream': fromUpstream };
