import { InvalidArgumentError, type Command } from 'commander';
import { addConfigFlags, sourcesFrom, type ConfigFlags } from './sources.js';

const EXAMPLES = `
Flags beat EDNS_PROXY_* variables, which beat the file. Every key has a variable: log.level is EDNS_PROXY_LOG_LEVEL.
SIGHUP or a changed file reloads. SIGTERM and SIGINT drain and exit.

Examples:
  edns-proxy serve --upstream 192.0.2.53
  edns-proxy serve --listen 0.0.0.0:53 --mode forwarder --upstream 192.0.2.53 --upstream tls://192.0.2.54
  edns-proxy serve /etc/edns-proxy/proxy.yaml`;

const MAX_WAIT_SECONDS = 3600;

function parseSeconds(text: string): number {
  const seconds = Number(/^(\d+(?:\.\d+)?)s?$/.exec(text)?.[1]);
  if (seconds <= MAX_WAIT_SECONDS) return seconds;
  throw new InvalidArgumentError(`Give a number of seconds from 0 to ${MAX_WAIT_SECONDS}.`);
}

export function addServeCommand(program: Command): void {
  addConfigFlags(program.command('serve').description('run the proxy'))
    .option('--wait <seconds>', 'wait at the start for a listen address or resolv.conf that is late', parseSeconds, 0)
    .addHelpText('after', EXAMPLES)
    .action(async (file: string | undefined, flags: ConfigFlags & { wait: number }) => {
      const { runDaemon } = await import('../runtime/daemon.js');
      await runDaemon(await sourcesFrom(flags, file), 1000 * flags.wait);
    });
}
