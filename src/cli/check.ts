import { Option, type Command } from 'commander';
import { UsageError } from '../errors.js';
import { writeToStderr } from '../telemetry/journal.js';
import { addConfigFlags, sourcesFrom, type ConfigFlags } from './sources.js';

const EXAMPLES = `
It takes the flags and variables of "serve", and reads the certificates and secrets that the file names.
It warns of keys that have no effect; warnings do not change the exit status.

Example:
  edns-proxy check /etc/edns-proxy/proxy.yaml`;

export function addCheckCommand(program: Command): void {
  addConfigFlags(program.command('check').description('validate a configuration without starting anything'))
    .addOption(
      new Option('--allow-missing-files', 'pass a file that names one which is not there yet').env(
        'EDNS_PROXY_ALLOW_MISSING_FILES',
      ),
    )
    .addHelpText('after', EXAMPLES)
    .action(check);
}

function counted(count: number, noun: string): string[] {
  return count === 0 ? [] : [`${count} ${noun}${count === 1 ? '' : 's'}`];
}

async function check(file: string | undefined, flags: ConfigFlags & { allowMissingFiles?: boolean }): Promise<void> {
  const sources = await sourcesFrom(flags, file);
  if (sources.file === undefined && !sources.overrides?.length)
    throw new UsageError('name the file to check, with or without --config, or give the flags of serve');
  const subject = sources.file ?? 'the configuration';
  const missing = new Set<string>();
  const { loadConfig } = await import('../config/load.js');
  const { listen, defaultRoute, routes, local } = loadConfig({
    ...sources,
    onWarning: (message) => writeToStderr('warn', `warning: ${message}`),
    onMissingFile: flags.allowMissingFiles ? (path) => missing.add(path) : undefined,
  });
  if (missing.size > 0)
    return void process.stdout.write(`${subject} is valid but for what is not there yet: ${[...missing].join(', ')}\n`);
  const upstreams = defaultRoute.upstreams.map(({ url }) => url.text).join(', ');
  const counts = [counted(routes.length, 'more route'), counted(local.names?.count ?? 0, 'local name')].flat();
  const others =
    counts.length === 0 ? '' : `, with ${counts.join(' and ')}${local.names ? ' (reverse names included)' : ''}`;
  const listeners = listen.map(({ text }) => text).join(', ');
  process.stdout.write(`${subject} is valid: a ${defaultRoute.mode} from ${listeners} to ${upstreams}${others}\n`);
}
