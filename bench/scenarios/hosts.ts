/** Large hosts files: what loading one takes, what a lookup costs, and whether a reload loses queries. */
import { appendFileSync } from 'node:fs';
import { RunError } from '../../src/errors.js';
import { freePort } from '../../test/support/ports.js';
import { valuesIn } from '../../test/support/scrape.js';
import { Generator } from '../load/generator.js';
import { addressOf, queryName } from '../load/messages.js';
import { ednsProxy } from '../programs.js';
import { decimal, whole } from '../report/table.js';
import type { Rig, Running } from '../rig.js';
import { alternate, saturate } from '../rounds.js';
import type { Scenario } from './scenario.js';

/** The first shows what the proxy takes by itself. */
const SIZES = [1, 20_000, 200_000];
const RELOADS = 3;
const RELOAD_RATE = 5000;
const MAX_RELOAD_ROUNDS = 30;

interface Subject {
  readonly names: number;
  readonly file: string;
  readonly admin: string;
  readonly proxy: Running;
  /** Up to the first answer. */
  readonly startSeconds: number;
  readonly startMemory: number;
}

async function startWith(rig: Rig, names: number): Promise<Subject> {
  const lines = Array.from({ length: names }, (_, i) => `${addressOf(i)} ${queryName(i)}\n`);
  const file = rig.file(`hosts-${names}`, lines.join(''));
  const admin = `127.0.0.1:${await freePort()}`;
  const began = performance.now();
  const proxy = await rig.start(ednsProxy('edns-proxy', { admin, local: { hosts: file } }), 'udp', false);
  const startSeconds = (performance.now() - began) / 1000;
  return { names, file, admin, proxy, startSeconds, startMemory: proxy.usage().memory };
}

async function reloadsOf({ admin }: Subject): Promise<number> {
  const text = await (await fetch(`http://${admin}/metrics`)).text();
  return valuesIn(text, 'config_reloads_total', { result: 'success' })[0]!;
}

/** Changes the file again and again, under load. Returns the queries that got no correct answer, and the longest wait. */
async function reload(rig: Rig, subject: Subject): Promise<{ lost: number; slowest: number }> {
  const generator = await Generator.connect(rig.io, subject.proxy, { names: subject.names });
  const before = await reloadsOf(subject);
  for (let round = 0, changes = 0, done = 0; done < RELOADS; round++, done = (await reloadsOf(subject)) - before) {
    if (round === MAX_RELOAD_ROUNDS) throw new RunError('the proxy does not reload its hosts file');
    if (changes === done) appendFileSync(subject.file, `# change ${++changes}\n`);
    await generator.runAt(RELOAD_RATE, 1);
  }
  const { lost, wrong, latencies } = await generator.finish();
  return { lost: lost + wrong, slowest: latencies.reduce((a, b) => Math.max(a, b)) };
}

export const hosts: Scenario = async (rig, { rounds, seconds }) => {
  const subjects = [];
  for (const names of SIZES) subjects.push(await startWith(rig, names));
  const asked = rig.upstream.queries;
  const entries = subjects.map((subject) => () => saturate(rig, subject.proxy, { names: subject.names }, seconds));
  const figures = await alternate(entries, rounds);
  const rows = [];
  for (const [i, subject] of subjects.entries()) {
    const { lost, slowest } = await reload(rig, subject);
    rows.push([
      whole(subject.names),
      decimal(subject.startSeconds),
      whole(subject.startMemory),
      decimal(1e6 / figures[i]!.perCpuSecond),
      whole(lost),
      whole(slowest),
      whole(subject.proxy.usage().memory),
    ]);
  }
  if (rig.upstream.queries > asked) throw new RunError('the upstream was asked for local names');
  return {
    title: 'Hosts files',
    note: `Each name has an address of its own, and so a PTR. The last three columns follow ${RELOADS} reloads at ${whole(RELOAD_RATE)} queries a second.`,
    columns: ['names', 'start s', 'MiB at start', 'CPU µs/answer', 'lost', 'slowest ms', 'peak MiB'],
    rows,
  };
};
