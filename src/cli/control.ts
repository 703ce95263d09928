/** The commands that ask a running proxy. */
import type { Command } from 'commander';
import type { AdminFlags } from '../control/commands/admin-client.js';
import type { TailFlags } from '../control/commands/tail.js';
import type { TopFlags } from '../control/commands/top.js';

const ACCESS = `
It works from the proxy's own host (or with kubectl exec), unless the proxy has
control.tokenFile: then it works from anywhere, and only with --token-file.`;

const TAIL_EXAMPLES = `

Examples:
  edns-proxy tail --failed
  edns-proxy tail --client 10.1.0.0/16 --zone corp.example --larger-than 1232`;

function addAdminCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .option(
      '--admin <address>',
      "the proxy's admin address (default: EDNS_PROXY_ADMIN, the file of EDNS_PROXY_CONFIG, or 127.0.0.1:9153)",
    )
    .option('--token-file <file>', "holds the token of the proxy's control.tokenFile")
    .option('--json', 'print JSON');
}

export function addControlCommands(program: Command): void {
  addAdminCommand(program, 'status', 'show the findings, traffic, routes and upstreams of a running proxy')
    .addHelpText('after', '\nIt exits with 1 if a finding stands.')
    .action(async (flags: AdminFlags) => (await import('../control/commands/status.js')).status(flags));

  addAdminCommand(program, 'top', 'show the busiest clients and names of a running proxy')
    .option('-n, --count <rows>', 'rows of each table, up to 100 (default: 10)')
    .addHelpText('after', ACCESS)
    .action(async (flags: TopFlags) => (await import('../control/commands/top.js')).top(flags));

  addAdminCommand(program, 'tail', 'show each query of a running proxy as it ends')
    .option('--client <cidr>', 'only from this address or range')
    .option('--zone <zone>', 'only for names at or below this one')
    .option('--failed', 'only if dropped, or answered with neither NOERROR nor NXDOMAIN')
    .option('--larger-than <bytes>', 'only if the reply to the client is larger')
    .option('-n, --count <queries>', 'end after so many')
    .addHelpText('after', ACCESS + TAIL_EXAMPLES)
    .action(async (flags: TailFlags) => (await import('../control/commands/tail.js')).tail(flags));

  const cache = program.command('cache').description('look into, or flush, the cache of a running proxy');
  const loadCacheCommands = (): Promise<typeof import('../control/commands/cache.js')> =>
    import('../control/commands/cache.js');
  addAdminCommand(cache, 'show', "print a name's entries")
    .argument('<name>', 'the name, in any letter case')
    .addHelpText('after', ACCESS)
    .action(async (name: string, flags: AdminFlags) => (await loadCacheCommands()).showCache(name, flags));
  addAdminCommand(cache, 'flush', 'remove all entries at and below a zone, stale ones too')
    .argument('[zone]', 'the zone', '.')
    .addHelpText('after', ACCESS)
    .action(async (zone: string, flags: AdminFlags) => (await loadCacheCommands()).flushCache(zone, flags));
}
