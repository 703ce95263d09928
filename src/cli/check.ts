import { existsSync } from 'node:fs';
import { Option, type Command } from 'commander';
import type { Sources } from '../config/load.js';
import { UsageError } from '../errors.js';
import { addConfigFlags, sourcesFrom, type ConfigFlags } from './sources.js';

const EXAMPLES = `
It takes the flags and variables of "serve", and reads the certificates and secrets that the file names.

Example:
  edns-proxy check --config /etc/edns-proxy/proxy.yaml`;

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

/** The first file that `sources` name and that is not there. Keys and values are checked before any is read. */
async function missingFile(sources: Sources): Promise<string | undefined> {
  const { loadConfig } = await import('../config/load.js');
  const files: string[] = [];
  try {
    loadConfig({ ...sources, onFile: (path) => files.push(path) });
  } catch {
    return files.slice(1).find((path) => !existsSync(path));
  }
}

async function check(flags: ConfigFlags & { allowMissingFiles?: boolean }): Promise<void> {
  const sources = await sourcesFrom(flags);
  if (sources.file === undefined) throw new UsageError('name the file to check with --config');
  const missing = flags.allowMissingFiles && (await missingFile(sources));
  if (missing) return void process.stdout.write(`${sources.file} is valid up to ${missing}, which is not there yet\n`);
  const { loadConfig } = await import('../config/load.js');
  const { listen, defaultRoute, routes } = loadConfig(sources);
  const upstreams = defaultRoute.upstreams.map(({ url }) => url.text).join(', ');
  const others = routes.length === 0 ? '' : `, with ${routes.length} more ${routes.length === 1 ? 'route' : 'routes'}`;
  const listeners = listen.map(({ text }) => text).join(', ');
  process.stdout.write(`${sources.file} is valid: a ${defaultRoute.mode} from ${listeners} to ${upstreams}${others}\n`);
}
