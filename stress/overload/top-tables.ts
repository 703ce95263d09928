import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Endpoint } from '../../src/net/endpoint.js';
import type { TopReport } from '../../src/telemetry/top/report.js';
import { Top } from '../../src/telemetry/top/top.js';
import { Clock } from '../../src/time/clock.js';
import { walk } from '../../src/wire/walk.js';
import { MAIN } from '../../test/support/built-program.js';
import { FLAG, RCODE, query, reply } from '../../test/support/messages.js';
import { headerFrom } from '../../test/support/proxy-header.js';
import { Client, inParallel } from '../rig/client.js';
import { HOST } from '../rig/loopback.js';
import type { Trial } from '../rig/trial.js';
import { Siege } from './siege.js';

const BUSY_CLIENT = 'fd00::1';
const BUSY_NAME = 'busy.relay.test.';
const MAX_TABLE_MEBIBYTES = 4;

/** One query in five is from one client for one name. No other name or address comes twice. */
function floodOf({ random }: Trial, suffix: string): () => { client: string; name: string } {
  const word = (): string => random.below(0x10000).toString(16);
  return () =>
    random.oneIn(5)
      ? { client: BUSY_CLIENT, name: BUSY_NAME }
      : { client: `fd01::${word()}:${word()}:${word()}`, name: `${word()}-${word()}-${word()}.${suffix}` };
}

function demandLeaders(trial: Trial, { clients, names }: TopReport): void {
  const leaders = [clients[0]?.key, names[0]?.key].join(' ');
  trial.demand(leaders === `${BUSY_CLIENT} ${BUSY_NAME}`, 'the busy client and name lead', leaders);
}

/** Sampling would hide growth from a look at the process. So the tables are also weighed alone, with none skipped. */
function weighTables(trial: Trial): void {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc') as () => void;
  const heapMebibytes = (): number => (collectGarbage(), process.memoryUsage().heapUsed / 2 ** 20);
  const next = floodOf(trial, `${'x'.repeat(57)}.`.repeat(4));
  const clock = new Clock(() => 0);
  const top = new Top(clock);
  const total = trial.sized({ short: 60_000, full: 1_000_000 });
  const before = heapMebibytes();
  let most = 0;
  for (let i = 1; i <= total; i++) {
    const { client, name } = next();
    const asked = query(name);
    clock.now += 10;
    top.countResponse(walk(asked), Endpoint.parse(client, 53), reply(asked, { flags: FLAG.TC }), RCODE.SERVFAIL);
    if (i % (total / 20) === 0) most = Math.max(most, heapMebibytes() - before);
  }
  trial.note(`after ${total} long names the tables took at most ${most.toFixed(1)} MiB`);
  trial.demand(most <= MAX_TABLE_MEBIBYTES, `the tables take at most ${MAX_TABLE_MEBIBYTES} MiB`, most);
  demandLeaders(trial, top.report());
}

export async function randomNamesAndAddresses(trial: Trial): Promise<void> {
  weighTables(trial);

  const siege = await Siege.start(trial, { access: { proxyProtocol: ['127.0.0.0/8'] } });
  const { proxy } = siege;
  const socket = await Client.open(trial, 'udp', proxy);
  const { send } = socket;
  const next = floodOf(trial, 'relay.test');
  const total = trial.sized({ short: 10_000, full: 300_000 });
  let asked = 0;
  const ask = async (): Promise<void> => {
    const { client, name } = next();
    asked++;
    socket.send = (message) => send(Buffer.concat([headerFrom(client, { datagram: true }), message]));
    trial.demand((await socket.ask(query(name))) !== undefined, 'every query is answered', name);
  };
  await siege.endure(() => inParallel(32, () => trial.going && asked < total, ask));

  const command = [MAIN, 'top', '--json', '--count', '100', '--admin', `${HOST}:${proxy.ports.admin}`];
  const report = JSON.parse((await promisify(execFile)(process.execPath, command)).stdout) as TopReport;
  demandLeaders(trial, report);
  trial.note(`the busy client sent about ${total / 5} queries, and top counted ${report.clients[0]!.count}`);
  await proxy.settle();
}
