import { once } from 'node:events';
import { relative } from 'node:path';
import { Option, type Command } from 'commander';
import type { Setting } from '../demo/narration.js';
import type { Stage } from '../demo/stage.js';
import { RunError, UsageError } from '../errors.js';
import { Endpoint } from '../net/endpoint.js';
import type { Instance } from '../runtime/instance.js';
import { paintFor } from '../terminal.js';

const HELP = `
The demo needs no network, and reads no file and no EDNS_PROXY_* variable. Where a
default port is busy it takes a free one. It exits with 1 if a step does not show
what it claims.

Examples:
  edns-proxy demo
  edns-proxy demo --once
  edns-proxy demo --traffic --admin 0.0.0.0:9153`;

const USUAL = { listen: '127.0.0.1:1053', admin: '127.0.0.1:9153' };
const ANY_PORT = '127.0.0.1:0';

interface DemoFlags {
  readonly once?: boolean;
  readonly traffic?: boolean;
  readonly listen?: string;
  readonly admin?: string;
}

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('see the proxy at work, in front of built-in resolvers on loopback')
    .option('--once', 'exit after the tour, instead of serving on')
    .addOption(new Option('--traffic', 'after the tour, send mixed queries for the dashboards').conflicts('once'))
    .option('-l, --listen <address>', `where to take queries (default: ${USUAL.listen})`)
    .option('--admin <address>', `metrics and the status page, or "off" (default: ${USUAL.admin})`)
    .addHelpText('after', HELP)
    .action(demo);
}

async function demo(flags: DemoFlags): Promise<void> {
  if (flags.listen?.includes('://')) throw new UsageError('--listen: the demo needs UDP and TCP, so give no scheme');
  const { Stage } = await import('../demo/stage.js');
  const interrupt = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupt.abort());

  const stage = await Stage.start({ traffic: flags.traffic === true });
  let instance: Instance | undefined;
  try {
    instance = await startProxy(stage, flags);
    (await import('../runtime/health-socket.js')).offerHealth();
    await perform(stage, instance, flags, interrupt.signal);
  } finally {
    await instance?.stop(false);
    stage.close();
  }
}

async function perform(stage: Stage, instance: Instance, flags: DemoFlags, signal: AbortSignal): Promise<void> {
  const { opening, account, invitation } = await import('../demo/narration.js');
  const { tour } = await import('../demo/tour.js');
  const { sendTraffic } = await import('../demo/traffic.js');
  const { stdout } = process;
  const paint = paintFor(stdout);
  const { addresses, udpIo, obstacle } = instance.started;
  const proxy = Endpoint.parse(addresses[0]!.host, addresses[0]!.port).reachable();
  const admin = instance.adminAddress?.reachable();
  const setting: Setting = { stage, proxy, admin, udpIo, obstacle, command: ownCommand() };

  stdout.write(opening(setting, paint));
  let failed = 0;
  for await (const seen of tour(stage, { address: proxy, report: () => instance.report() })) {
    stdout.write(account(seen, paint));
    if (!seen.held) failed++;
    if (signal.aborted) return;
  }
  if (!flags.once) {
    stdout.write(invitation(setting, flags.traffic === true, paint));
    await (flags.traffic ? sendTraffic(proxy, signal) : once(signal, 'abort'));
  }
  if (failed > 0) throw new RunError(`${failed} of the demo's steps did not show what they claim`);
}

/** An address that the user chose must be free. The usual ones give way to any port. */
async function startProxy(stage: Stage, flags: DemoFlags): Promise<Instance> {
  const { loadConfig } = await import('../config/load.js');
  const { Instance } = await import('../runtime/instance.js');
  const choices = (key: 'listen' | 'admin'): string[] =>
    flags[key] !== undefined ? [flags[key]] : flags.once ? [ANY_PORT] : [USUAL[key], ANY_PORT];

  let failure: unknown;
  for (const listen of choices('listen')) {
    for (const admin of choices('admin')) {
      const overrides = [
        { path: ['listen'], source: '--listen', value: [listen] },
        { path: ['admin'], source: '--admin', value: admin },
      ];
      try {
        return await Instance.start(loadConfig({ settings: stage.settings, overrides }), process.stderr);
      } catch (error) {
        if (!(error instanceof RunError)) throw error;
        failure = error;
      }
    }
  }
  throw failure;
}

/** In a clone of the repository, `edns-proxy` is not on the PATH. */
function ownCommand(): string {
  const script = process.argv[1]!;
  return script.endsWith('.js') ? `node ${relative('', script)}` : 'edns-proxy';
}
