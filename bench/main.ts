import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../src/errors.js';
import { describeMachine } from './machine.js';
import { DNSDIST, UNBOUND, ednsProxy } from './programs.js';
import { plot } from './report/plot.js';
import { markdown } from './report/table.js';
import { Rig } from './rig.js';
import type { Schedule } from './rounds.js';
import { everyday } from './scenarios/everyday.js';
import { hosts } from './scenarios/hosts.js';
import { latency } from './scenarios/latency.js';
import { scale } from './scenarios/scale.js';
import type { Result, Scenario } from './scenarios/scenario.js';
import { throughput } from './scenarios/throughput.js';

const USUAL = {
  'everyday-relay': everyday('Relay', false),
  'everyday-cache': everyday('Cache', true),
  relay: throughput('Relay over UDP', 'udp'),
  hit: throughput('Cache hits over UDP', 'udp', 'hit'),
  miss: throughput('Cache misses over UDP', 'udp', 'miss'),
  tcp: throughput('Relay with a TCP listener', 'tcp'),
  tls: throughput('Relay with a TLS listener', 'tls'),
  https: throughput('Relay with an HTTPS listener', 'https'),
};
const SCENARIOS: Record<string, Scenario> = { ...USUAL, latency, scale, hosts };

function describeMethod({ core, io }: Rig, { rounds, seconds }: Schedule): string {
  const versions = [ednsProxy(), DNSDIST, UNBOUND].map(
    ({ name, version }) => `${name} ${version ?? 'is not installed'}`,
  );
  return [
    `${describeMachine()}. Node ${process.versions.node} on the ${io.name} UDP path, ${versions.join(', ')}.`,
    core === undefined
      ? 'Nothing is pinned: that needs taskset and two cores.'
      : 'Each program has one core. The load and the upstream share another.',
    `Figures are medians of ${rounds} alternating rounds of ${seconds} s, after one to warm up.\n`,
  ].join('\n');
}

function save(directory: string, method: string, results: readonly Result[]): void {
  writeFileSync(join(directory, 'results.md'), [method, ...results.map(markdown)].join('\n'));
  const panels = results.flatMap(({ panel }) => panel ?? []);
  if (panels.length > 0) writeFileSync(join(directory, 'performance.svg'), plot(panels));
}

async function bench(names: string[], { out, ...schedule }: Schedule & { out?: string }): Promise<void> {
  if (out !== undefined) mkdirSync(out, { recursive: true });
  const rig = await Rig.open();
  try {
    const method = describeMethod(rig, schedule);
    console.log(method);
    const results: Result[] = [];
    for (const name of names.includes('all') ? Object.keys(SCENARIOS) : new Set(names)) {
      const result = await SCENARIOS[name]!(rig, schedule);
      await rig.stopPrograms();
      console.log(markdown(result));
      results.push(result);
      if (out !== undefined) save(out, method, results);
    }
  } finally {
    await rig.close();
  }
}

const between = (least: number, most: number) => (text: string) => {
  if (Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`It must be from ${least} to ${most}.`);
};

// An exit ends the programs too, which a signal's default action would not.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

await new Command('npm run bench --')
  .description('Measures edns-proxy on loopback, beside dnsdist and Unbound where they are installed.')
  .addArgument(
    new Argument('[scenario...]')
      .choices([...Object.keys(SCENARIOS), 'all'])
      .default(Object.keys(USUAL), Object.keys(USUAL).join(' ')),
  )
  .option('--rounds <count>', 'rounds that count, for each program', (text) => Math.round(between(1, 25)(text)), 5)
  .option('--seconds <time>', 'the length of a round', between(0.1, 10), 1)
  .option('--baseline <directory>', 'measure another built checkout beside this one')
  .option('--out <directory>', 'also write results.md and performance.svg there')
  .action(bench)
  .parseAsync()
  .catch((error: unknown) => {
    console.error(`bench: ${messageOf(error)}`);
    process.exit(1);
  });
