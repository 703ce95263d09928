/** Tries to break the proxy. docs/robustness.md says what each suite demands. */
import { randomInt } from 'node:crypto';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { fuzz } from './fuzz.js';
import { mutate } from './mutate.js';
import { neverWorse } from './never-worse.js';
import { overload } from './overload.js';
import { Trial, type Plan, type Settings } from './rig/trial.js';
import { soak } from './soak.js';
import { streams } from './streams.js';
import { worstCase } from './worst-case.js';

const SUITES: Record<string, Plan> = {
  fuzz,
  mutate,
  streams,
  'worst-case': worstCase,
  'never-worse': neverWorse,
  soak,
  overload,
};
const SEEDS = 2 ** 31;

function parseSeed(text: string): number {
  const seed = Number(text);
  if (Number.isInteger(seed) && seed > 0 && seed < SEEDS) return seed;
  throw new InvalidArgumentError(`A seed is a whole number from 1 to ${SEEDS - 1}.`);
}

const command = new Command('stress')
  .addArgument(new Argument('[suites...]', 'default: all').choices(Object.keys(SUITES)))
  .option('--short', 'the form that runs in CI', false)
  .option('--seed <number>', 'repeat the inputs of an earlier run', parseSeed, randomInt(1, SEEDS))
  .option('--only <text>', 'run the trials whose name holds this text', '')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse();
const settings = command.opts<Settings & { only: string }>();

const trials = (command.args.length > 0 ? command.args : Object.keys(SUITES))
  .flatMap((suite) => Object.entries(SUITES[suite]!).map(([name, body]) => ({ name: `${suite}: ${name}`, body })))
  .filter(({ name }) => name.includes(settings.only));
if (trials.length === 0) command.error(`error: no trial has "${settings.only}" in its name`);

// An exit, unlike death by a signal, ends the child processes too.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

console.log(`seed ${settings.seed}`);
let failed = 0;
for (const { name, body } of trials) if (!(await new Trial(name, settings).run(body))) failed++;
console.log(`${trials.length - failed} passed, ${failed} failed`);
process.exit(failed === 0 ? 0 : 1);
