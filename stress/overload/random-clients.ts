import { FINDING_KINDS, isAboutClient } from '../../src/findings/finding.js';
import { MAX_CLIENTS_NAMED } from '../../src/findings/registry.js';
import type { Status } from '../../src/telemetry/status/summary.js';
import { BINARY_LABEL, FLAG, bytes, filler, name, query, reply } from '../../test/support/messages.js';
import { udpSocket } from '../../test/support/ports.js';
import { headerFrom } from '../../test/support/proxy-header.js';
import { childrenOf, mebibytesOf } from '../../test/support/usage.js';
import { HOST } from '../rig/loopback.js';
import { Proxy } from '../rig/proxy.js';
import type { Trial } from '../rig/trial.js';
import { Upstream, type Behaviour } from '../rig/upstream.js';

const SOCKETS = 16;
const REPLY_MS = 1000;
const MAX_GROWTH_MEBIBYTES = 24;
const MAX_LOG_LINES = 1000;
const CULPRIT = '192.0.2.7';

const BY_NAME: Behaviour = (asked, send) => {
  if (asked.includes('cut')) send(reply(asked, { flags: FLAG.TC }));
  else send(reply(asked, { answers: [filler(asked.includes('large') ? 1300 : 20)] }));
};

/** What a client sends that leaves a trace in each table of the findings about clients. */
const VISITS: ((label: string) => Buffer[])[] = [
  (label) => [query(`${label}.test`)],
  (label) => [query(bytes(BINARY_LABEL, name(`${label}.test`)))],
  (label) => Array.from({ length: 5 }, (_, id) => query(`${label}.cut.test`, { id })),
  (label) => Array.from({ length: 4 }, () => query(`${label}.large.test`, { edns: { size: 4096 } })),
];

/** Ever new names from ever new addresses, which PROXY headers make possible on loopback. */
export async function randomClients(trial: Trial): Promise<void> {
  const upstream = await Upstream.start(trial, BY_NAME);
  const access = { allow: ['2001:db8::/32', CULPRIT], proxyProtocol: ['127.0.0.0/8'] };
  const proxy = await Proxy.start(trial, { upstreams: [upstream.address], access, workers: 2 });
  const memory = (): number[] => [proxy.pid, ...childrenOf(proxy.pid)].map((pid) => mebibytesOf(pid, 'VmRSS'));
  const findings = async (): Promise<Status['findings']> =>
    (JSON.parse(await proxy.get('/status.json')) as Status).findings;
  let [logLines, clients] = [0, 0];
  proxy.onLine = () => logLines++;

  const senders = Array.from({ length: SOCKETS }, () => sender(trial, proxy));
  async function flood(seconds: number): Promise<void> {
    const end = performance.now() + 1000 * seconds;
    await Promise.all(
      senders.map(async (send) => {
        while (trial.going && performance.now() < end) {
          const serial = clients++;
          const client = `2001:db8::${(serial >> 16).toString(16)}:${(serial & 0xffff).toString(16)}`;
          for (const message of VISITS[serial % VISITS.length]!(`n${serial}`)) await send(client, message);
        }
      }),
    );
    await findings();
  }

  await flood(trial.sized({ short: 8, full: 30 }));
  const filled = memory();
  await flood(trial.sized({ short: 12, full: 180 }));
  const growth = Math.max(...memory().map((now, i) => now - filled[i]!));
  trial.note(`${clients} clients, ${logLines} log lines; once the tables were full, memory grew by ${growth} MiB`);
  trial.demand(growth <= MAX_GROWTH_MEBIBYTES, 'memory does not grow with the clients', growth);
  trial.demand(logLines <= MAX_LOG_LINES, 'the log is not flooded', logLines);
  const standing = await findings();
  for (const kind of FINDING_KINDS.filter(isAboutClient)) {
    const named = standing.filter((finding) => finding.kind === kind).length;
    trial.demand(named > 0 && named <= MAX_CLIENTS_NAMED, `a few clients are named for ${kind}`, named);
  }

  await trial.eventually('a real culprit is still named', async () => {
    await senders[0]!(CULPRIT, query('real.cut.test'));
    return (await findings()).some(({ client }) => client === CULPRIT);
  });
  await proxy.settle();
}

/** Sends one query in a client's name, and waits for the reply. */
function sender(trial: Trial, proxy: Proxy): (client: string, message: Buffer) => Promise<void> {
  let onReply = (): void => undefined;
  const socket = udpSocket().on('message', () => onReply());
  socket.bind(0, HOST);
  trial.defer(() => socket.close());
  return (client, message) =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, REPLY_MS);
      onReply = () => resolve(clearTimeout(timer));
      socket.send(bytes(headerFrom(client, { datagram: true }), message), proxy.ports.udp, HOST);
    });
}
