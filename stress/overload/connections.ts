import { connect, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { TYPE, bytes, frame, name, query, record, u16 } from '../../test/support/messages.js';
import { descriptorsOf } from '../../test/support/usage.js';
import { Client, inParallel } from '../rig/client.js';
import { HOST } from '../rig/loopback.js';
import type { Trial } from '../rig/trial.js';
import { ANSWERING, SILENT, Siege } from './siege.js';

const CONNECTIONS = 10_000;
const DEFAULT_CONNECTION_LIMIT = 4096;
/** Enough that the limit for one client is not what holds them back. */
const SOURCE_ADDRESSES = 100;
const DESCRIPTORS = 256;
const FEW_DESCRIPTORS = ['prlimit', `--nofile=${DESCRIPTORS}:${DESCRIPTORS}`];

/** Opens connections that never read. `begin` is what each does once it is open. */
export async function crowd(
  trial: Trial,
  { proxy }: Siege,
  count: number,
  begin?: (socket: Socket, index: number) => void,
): Promise<Socket[]> {
  const sockets: Socket[] = [];
  trial.defer(() => sockets.forEach((socket) => socket.destroy()));
  const open = async (): Promise<void> => {
    const index = sockets.length;
    const socket = connect({
      host: HOST,
      port: proxy.ports.tcp,
      localAddress: `127.83.1.${1 + (index % SOURCE_ADDRESSES)}`,
    });
    sockets.push(socket.pause());
    await new Promise((resolve) => socket.once('connect', resolve).on('error', resolve));
    if (trial.demand(!socket.destroyed, 'this process can open the connections; see ulimit -n')) begin?.(socket, index);
  };
  await inParallel(50, () => trial.going && sockets.length < count, open);
  return sockets;
}

/** Most say nothing. One in five starts a long message and trickles; one in a hundred asks for much and reads none. */
export async function idleConnections(trial: Trial): Promise<void> {
  const siege = await Siege.start(trial, trial.sized({ short: { limits: { idle: '5s', slowRead: '5s' } }, full: {} }));
  const { proxy } = siege;
  const tricklers: Socket[] = [];
  const trickle = setInterval(() => tricklers.forEach((socket) => socket.writable && socket.write('x')), 1000);
  trial.defer(() => clearInterval(trickle));
  const start = bytes(u16(65535), Buffer.alloc(40_000));
  const greed = bytes(...Array.from({ length: 100 }, () => frame(query('huge.forwarder.test', { type: TYPE.TXT }))));

  await siege.endure(async () => {
    await crowd(trial, siege, CONNECTIONS, (socket, index) => {
      if (index % 100 === 1) socket.write(greed);
      if (index % 5 !== 0) return;
      socket.write(start);
      tricklers.push(socket);
    });
    const open = (await proxy.scrape()).sum('connections');
    trial.demand(open <= DEFAULT_CONNECTION_LIMIT, 'limits.connections holds', open);
    await siege.demandService('a new client is served meanwhile');
    await trial.eventually('the proxy closes them all', async () => (await proxy.scrape()).sum('connections') === 0);
  });

  await siege.demandService('service returns');
  const scrape = await proxy.settle();
  const reasons = ['limit', 'buffer_limit', 'idle', 'slow_read'];
  trial.note(
    `closed: ${reasons.map((reason) => `${scrape.sum('connections_closed_total', { reason })} ${reason}`).join(', ')}`,
  );
  trial.demand(scrape.sum('connections_closed_total') >= CONNECTIONS, 'every closure is counted');
  await trial.eventually('the descriptors are given back', () => descriptorsOf(proxy.pid) < DESCRIPTORS);
}

export async function clientsUseUpDescriptors(trial: Trial): Promise<void> {
  const siege = await Siege.start(trial, { limits: { idle: '1h' } }, FEW_DESCRIPTORS);
  await siege.endure(async () => {
    const sockets = await crowd(trial, siege, 4 * DESCRIPTORS);
    await delay(trial.sized({ short: 1000, full: 10_000 }));
    if (trial.going) await siege.demandService('a new client is served meanwhile');
    for (const socket of sockets) socket.destroy();
  });
  await siege.demandService('service returns');
  const closed = (await siege.proxy.settle()).sum('connections_closed_total', { reason: 'limit' });
  trial.demand(closed >= 3 * DESCRIPTORS, 'every closure is counted', closed);
}

/** A signed query takes a socket of its own, and keeps it while the upstream is silent. */
export async function upstreamsUseUpDescriptors(trial: Trial): Promise<void> {
  const siege = await Siege.start(trial, { limits: { idle: '1h' } }, FEW_DESCRIPTORS);
  const { proxy } = siege;
  const signed = query('signed.relay.test', { additionals: [record('key', TYPE.TSIG, name('hmac-sha256'))] });
  siege.setUpstreams(SILENT);
  await siege.endure(async () => {
    await crowd(trial, siege, DESCRIPTORS);
    const transports = ['udp', 'tcp', 'tcp'] as const;
    const clients = await Promise.all(transports.map((transport) => Client.open(trial, transport, proxy)));
    const replies = await Promise.all(
      clients.flatMap((client) => Array.from({ length: 128 }, () => client.ask(signed))),
    );
    trial.demand(replies.every(Boolean), 'every query gets a reply');
  });
  siege.setUpstreams(ANSWERING);
  await siege.demandService('service returns');
  const failures = (await proxy.settle()).sum('upstream_errors_total', { reason: 'no_socket' });
  trial.demand(failures > 0, 'the attempts that got no socket are counted');
}
