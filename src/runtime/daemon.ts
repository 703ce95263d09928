/** The proxy as a process of its own: it follows signals and its files. */
import { loadConfig, loadConfigWhileServing, type Sources } from '../config/load.js';
import { ReloadReader } from '../config/reload-reader.js';
import { FileWatcher } from '../config/watch.js';
import { messageOf } from '../errors.js';
import { claimEventLoop } from '../net/batch/event-loop.js';
import { announce } from './announce.js';
import { awaitNetwork } from './await-network.js';
import { raiseBindCapability } from './bind-capability.js';
import { offerHealth } from './health-socket.js';
import { Instance } from './instance.js';
import { notifyReady } from './notify.js';
import { tuneV8 } from './tune-v8.js';

/** How long an unread log, or a lookup that hangs, may put off the exit. */
const EXIT_MS = 1000;

/** `waitMs` is how long the start may wait for an address or for resolv.conf. */
export async function runDaemon(sources: Sources, waitMs: number): Promise<void> {
  tuneV8();
  claimEventLoop();
  let reloading = Promise.resolve();
  const watcher = new FileWatcher(
    () => void (reloading = reloading.then(() => starting.then(reload, () => undefined))),
  );
  const reader = new ReloadReader();
  /** Those of the latest load. They wait for the log, which at the start does not exist yet. */
  let warnings: string[] = [];
  const beginLoad = (isReload: boolean): Sources => {
    warnings = [];
    return {
      ...sources,
      refuseEmpty: isReload,
      onFile: (path) => watcher.add(path),
      onWarning: (message) => warnings.push(message),
      readFile: (path) => reader.read(path, isReload),
    };
  };
  const reload = async (instance: Instance): Promise<void> => {
    try {
      await instance.reload(await loadConfigWhileServing(beginLoad(true)));
      for (const warning of warnings) instance.log.warn(warning);
    } catch (error) {
      instance.noteFailedReload(messageOf(error));
    }
  };
  let waiting = true;
  const starting = awaitNetwork(() => loadConfig(beginLoad(false)), waitMs).then(async (config) => {
    waiting = false;
    await raiseBindCapability();
    return Instance.start(config, process.stdout);
  });

  const stop = async (signal: NodeJS.Signals): Promise<void> => {
    if (waiting) process.exit(0);
    const instance = await starting.catch(() => undefined);
    if (!instance) return;
    watcher.close();
    instance.log.info(`${signal}: draining`);
    await instance.stop(signal === 'SIGTERM');
    process.exitCode = 0;
    setTimeout(() => process.exit(), EXIT_MS).unref();
  };
  process.on('SIGTERM', (signal) => void stop(signal));
  process.on('SIGINT', (signal) => void stop(signal));
  process.on('SIGHUP', () => watcher.force());

  const instance = await starting;
  offerHealth();
  for (const warning of warnings) instance.log.warn(warning);
  announce(instance);
  await notifyReady(instance.log);
}
