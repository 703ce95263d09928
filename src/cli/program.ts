import { Command, CommanderError } from 'commander';
import { RunError, UsageError, codeOf } from '../errors.js';
import { writeToStderr } from '../telemetry/journal.js';
import { VERSION } from '../version.js';
import { addCheckCommand } from './check.js';
import { addControlCommands } from './control.js';
import { addDemoCommand } from './demo.js';
import { addDoctorCommand } from './doctor.js';
import { addHealthCommand } from './health.js';
import { addInspectCommand } from './inspect.js';
import { addNameCommand } from './name.js';
import { addServeCommand } from './serve.js';

const FAILURE = 1;
const WRONG_USAGE = 2;

const EXAMPLES = `
Examples:
  edns-proxy demo                              see it work, without a network
  edns-proxy serve --upstream 192.0.2.53       relay 127.0.0.1:1053 to a resolver
  edns-proxy status                            ask a running proxy what is wrong
  edns-proxy doctor 192.0.2.53                 find out why large replies get lost

Exit status: 0, 1 for a failure at run time, 2 for wrong usage or configuration.`;

export async function run(argv: readonly string[]): Promise<void> {
  const program = new Command('edns-proxy')
    .description('A transparent, EDNS-aware DNS proxy.')
    .version(VERSION)
    .addHelpText('after', EXAMPLES)
    .exitOverride();
  addServeCommand(program);
  addCheckCommand(program);
  addControlCommands(program);
  addDemoCommand(program);
  addDoctorCommand(program);
  addInspectCommand(program);
  addNameCommand(program);
  addHealthCommand(program);

  // A reader that leaves, such as `head`, is no fault of ours, and a full disk must not stop the proxy.
  process.stdout.on('error', (error) => codeOf(error) === 'EPIPE' || (process.exitCode = FAILURE));
  try {
    await program.parseAsync(argv);
  } catch (error) {
    process.exitCode = statusFor(error);
  }
}

function statusFor(error: unknown): number {
  // Commander has said what is wrong.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE;
  if (!(error instanceof UsageError || error instanceof RunError)) throw error;
  writeToStderr('error', error.message);
  return error instanceof UsageError ? WRONG_USAGE : FAILURE;
}
