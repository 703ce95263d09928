/** What no library would send on a connection, through a running proxy, from each side. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { connect as connectTls, createServer } from 'node:tls';
import { CONTROL_HEADER, ControlPath } from '../src/control/protocol.js';
import { RCODE, answer, filler, query, read, reply } from '../test/support/messages.js';
import { freePort } from '../test/support/ports.js';
import { DOT } from './streams/dot.js';
import { HTTP1, oddAdminRequests } from './streams/http1.js';
import { HTTP2 } from './streams/http2.js';
import { QUERIES, type Protocol } from './streams/protocol.js';
import { numberedName } from './messages/corpus.js';
import { mutated } from './messages/mutation.js';
import { Client, inParallel } from './rig/client.js';
import { CERTIFICATE, HOST } from './rig/loopback.js';
import { CERTIFICATE_FILE, Proxy } from './rig/proxy.js';
import type { Random } from './rig/random.js';
import type { Plan, Trial } from './rig/trial.js';
import { Upstream } from './rig/upstream.js';

const CONNECTIONS = { short: 1_000, full: 20_000 };
const AT_ONCE = 16;
const LINGER_MS = 20;
const SLOW_MS = 20;

const sometimesMutated = (bytes: Buffer, random: Random): Buffer => (random.oneIn(16) ? mutated(bytes, random) : bytes);

/** Or until it closes. */
function until(socket: Socket, event: string): Promise<Socket> {
  return new Promise((resolve) => {
    socket.on('error', () => undefined);
    for (const each of [event, 'close']) socket.once(each, () => resolve(socket));
    if (socket.closed) resolve(socket);
  });
}

/** Opens one connection after another, writes a few times on each, and leaves without waiting for all replies. */
async function sendOddly(
  trial: Trial,
  open: () => Promise<Socket>,
  bytesFor: (write: number) => Buffer,
): Promise<void> {
  const { random } = trial;
  let count = 0;
  const more = (): boolean => trial.going && count < trial.sized(CONNECTIONS);
  await inParallel(AT_ONCE, more, async () => {
    count++;
    const socket = (await open()).setNoDelay().resume();
    for (let write = 0, writes = 1 + random.below(3); write < writes; write++) {
      socket.write(sometimesMutated(bytesFor(write), random));
      await delay(random.below(5));
    }
    if (random.oneIn(2)) await Promise.race([until(socket.end(), 'close'), delay(LINGER_MS)]);
    socket.destroy();
  });
  trial.note(`${count} connections`);
}

async function fromClients(trial: Trial, protocol: Protocol): Promise<void> {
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
  const { scheme, alpn, preface } = protocol;
  const open = async (): Promise<Socket> => {
    const socket = connectTls({ host: HOST, port: proxy.ports[scheme], ca: CERTIFICATE.cert, ALPNProtocols: [alpn] });
    // Some leave during the handshake.
    if (trial.random.oneIn(8)) return socket.on('error', () => undefined);
    await until(socket, 'secureConnect');
    if (preface) socket.write(preface);
    return preface ? until(socket, 'data') : socket;
  };
  await sendOddly(trial, open, (write) => protocol.oddRequests(trial.random, write));

  const client = await Client.connect(trial, scheme, proxy);
  trial.demand((await client.ask(QUERIES[0])) !== undefined, 'a sound client is answered afterwards');
  client.close();
  await trial.eventually('no connection is left', async () => (await proxy.scrape()).sum('connections') === 0);
  await proxy.settle();
}

async function atAdminPort(trial: Trial): Promise<void> {
  const upstream = await Upstream.start(trial, (asked, send) => send(answer(asked)));
  const proxy = await Proxy.start(trial, { mode: 'forwarder', upstreams: [upstream.address] });
  const open = (): Promise<Socket> => until(connect(proxy.ports.admin, HOST), 'connect');
  await sendOddly(trial, open, () => oddAdminRequests(trial.random));

  await trial.eventually('no tail is left to keep out a new one', async () => {
    const url = `http://${HOST}:${proxy.ports.admin}${ControlPath.tail}`;
    const { ok, body } = await fetch(url, { headers: { [CONTROL_HEADER]: '1' } });
    await body?.cancel();
    return ok;
  });
  await proxy.settle();
}

async function fromUpstream(trial: Trial, protocol: Protocol): Promise<void> {
  const { random } = trial;
  let connections = 0;
  let mended = false;
  const server = createServer({ ...CERTIFICATE, ALPNProtocols: [protocol.alpn] }, (socket) => {
    connections++;
    socket.setNoDelay().on('error', () => undefined);
    protocol.serve(socket, random, (sound, odd) => {
      socket.write(mended ? sound : sometimesMutated(odd, random));
      if (mended || !random.oneIn(4)) return;
      if (random.oneIn(2)) socket.end();
      else setImmediate(() => socket.destroy());
    });
  });
  const port = await freePort(HOST);
  await once(server.listen(port, HOST), 'listening');
  trial.defer(() => server.close());

  const url = protocol.scheme === 'tls' ? `tls://${HOST}:${port}` : `https://${HOST}:${port}/dns-query`;
  const upstreams = [{ url, ca: CERTIFICATE_FILE }];
  const proxy = await Proxy.start(trial, { upstreams, timeout: '300ms' });
  const client = await Client.open(trial, 'udp', proxy);
  let count = 0;
  const more = (): boolean => trial.going && connections < trial.sized(CONNECTIONS);
  await inParallel(4 * AT_ONCE, more, async () => {
    trial.demand((await client.ask(query(numberedName(++count)))) !== undefined, 'every query is answered');
  });

  mended = true;
  await trial.eventually('service returns once the upstream is sound', async () => {
    const answered = await client.ask(QUERIES[0]);
    return answered !== undefined && read(answered).rcode === RCODE.NOERROR;
  });
  await proxy.settle();
  trial.note(`${connections} connections`);
}

export const streams: Plan = {
  'from clients, DoT': (trial) => fromClients(trial, DOT),
  'from clients, HTTP/2': (trial) => fromClients(trial, HTTP2),
  'from clients, HTTP/1.1': (trial) => fromClients(trial, HTTP1),
  'at the admin port': atAdminPort,
  'from the upstream, DoT': (trial) => fromUpstream(trial, DOT),
  'from the upstream, HTTP/2': (trial) => fromUpstream(trial, HTTP2),
  'from the upstream, HTTP/1.1': (trial) => fromUpstream(trial, HTTP1),
};
