/** Where `serve` and `check` get their configuration: flags beat variables, which beat the file. */
import type { Command } from 'commander';
import type { Sources } from '../config/load.js';
import { UsageError } from '../errors.js';

export interface ConfigFlags {
  readonly config?: string;
  readonly listen?: string[];
  readonly upstream?: string[];
  readonly mode?: string;
  readonly admin?: string;
  readonly logLevel?: string;
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function addConfigFlags(command: Command): Command {
  return command
    .argument('[file]', 'the same as --config')
    .option('-c, --config <file>', 'the YAML file (variable: EDNS_PROXY_CONFIG)')
    .option('-l, --listen <address>', 'where to take queries; repeatable (default: 127.0.0.1:1053)', collect)
    .option('-u, --upstream <address>', 'a resolver; repeatable (default: those of /etc/resolv.conf)', collect)
    .option('-m, --mode <mode>', 'relay or forwarder (default: relay)')
    .option('--admin <address>', 'metrics, probes and the status page, or "off" (default: 127.0.0.1:9153)')
    .option('--log-level <level>', 'debug, info, warn, error or silent (default: info)');
}

export async function sourcesFrom(flags: ConfigFlags, file = flags.config): Promise<Sources> {
  if (file !== (flags.config ?? file)) throw new UsageError('name one file, with or without --config');
  const { overridesFrom, splitList } = await import('../config/overrides.js');
  const given = [
    { path: ['listen'], source: '--listen', value: flags.listen?.flatMap(splitList) },
    { path: ['upstreams'], source: '--upstream', value: flags.upstream?.flatMap(splitList) },
    { path: ['mode'], source: '--mode', value: flags.mode },
    { path: ['admin'], source: '--admin', value: flags.admin },
    { path: ['log', 'level'], source: '--log-level', value: flags.logLevel },
  ].filter(({ value }) => value !== undefined);
  return {
    file: file ?? (process.env.EDNS_PROXY_CONFIG || undefined),
    overrides: [...overridesFrom(process.env), ...given],
  };
}
