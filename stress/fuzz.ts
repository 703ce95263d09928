/** Coverage-guided fuzzing of each parser. The targets and the fuzzer are in fuzz/. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import type { Plan, Trial } from './rig/trial.js';

const LOOP = fileURLToPath(new URL('fuzz/loop.ts', import.meta.url));
const TARGETS = ['walk', 'options', 'framing', 'proxy-header', 'names', 'inspect', 'capture'];
const INPUTS = { short: 8000, full: 300_000 };

async function run(trial: Trial, target: string): Promise<void> {
  const args = [...process.execArgv, LOOP, target, String(trial.sized(INPUTS)), String(trial.settings.seed)];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  trial.own(child);
  const [output] = await Promise.all([text(child.stdout), once(child, 'close')]);
  if (trial.demand(child.exitCode === 0, 'no input breaks an invariant', ...output.split('\n')))
    trial.note(output.trim());
}

export const fuzz: Plan = Object.fromEntries(TARGETS.map((target) => [target, (trial: Trial) => run(trial, target)]));
