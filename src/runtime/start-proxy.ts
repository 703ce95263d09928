import { loadConfig, loadConfigWhileServing } from '../config/load.js';
import type { ConfigInput } from '../config/schema.js';
import { observerSubscription, type TrafficObserver } from '../control/library-observer.js';
import { RunError, UsageError, messageOf } from '../errors.js';
import type { BoundAddress } from '../ingress/listeners.js';
import type { LogStream } from '../telemetry/log.js';
import { Instance } from './instance.js';

export interface RunningProxy {
  /** One for each transport of each listener, with the port that the system chose for port 0. */
  readonly addresses: readonly BoundAddress[];
  /** Undefined with `admin: false`. */
  readonly admin: { readonly host: string; readonly port: number } | undefined;
  /**
   * Calls `observer` with each event of the traffic, in all workers, shortly after it happened. Resolves, once no
   * event can be missed, to the function that ends it.
   */
  observe(observer: TrafficObserver): Promise<() => void>;
  /**
   * Switches to a whole new configuration without losing a query. Resolves to the changed keys that only a restart
   * can put into effect. If it rejects, the running configuration stays.
   */
  reload(config: ConfigInput): Promise<{ readonly restartRequired: readonly string[] }>;
  /** Takes no more queries, lets those in flight finish within `shutdown.grace`, and frees everything. */
  close(): Promise<void>;
}

/**
 * Runs a proxy in this process. `config` has the keys of the YAML file; paths are relative to the working directory.
 * Rejects if the configuration is wrong or an address cannot be bound.
 */
export async function startProxy(
  config: ConfigInput = {},
  logStream: LogStream = process.stdout,
): Promise<RunningProxy> {
  const warnings: string[] = [];
  const loaded = loadConfig({ settings: checked(config), onWarning: (message) => warnings.push(message) });
  const instance = await Instance.start(loaded, logStream);
  for (const warning of warnings) instance.log.warn(warning);
  const admin = instance.adminAddress;
  let closed = false;
  const refuseIfClosed = (): void => {
    if (closed) throw new RunError('the proxy is closed');
  };
  let reloading: Promise<unknown> = Promise.resolve();
  const switchTo = async (settings: ConfigInput): Promise<string[]> => {
    try {
      // A missing argument must not pass for the defaults, and send the queries to the system's resolvers.
      if (!(settings as unknown)) throw new UsageError('reload takes the whole new configuration');
      const onWarning = (message: string): void => instance.log.warn(message);
      return await instance.reload(await loadConfigWhileServing({ settings: checked(settings), onWarning }));
    } catch (error) {
      instance.noteFailedReload(messageOf(error));
      throw error;
    }
  };
  return {
    addresses: instance.started.addresses,
    admin: admin && { host: admin.host, port: admin.port },
    async observe(observer) {
      refuseIfClosed();
      const subscription = observerSubscription(observer, instance.log);
      await instance.controllable.subscribe(subscription);
      return () => {
        subscription.ended = true;
        instance.controllable.unsubscribe(subscription);
      };
    },
    async reload(settings) {
      refuseIfClosed();
      // Loading takes turns of the event loop, and an earlier call must not overtake a later one.
      const done = reloading.then(() => switchTo(settings));
      reloading = done.catch(() => undefined);
      return { restartRequired: await done };
    },
    close() {
      closed = true;
      return instance.stop(false);
    },
  };
}

function checked(settings: ConfigInput): ConfigInput {
  if (typeof settings !== 'object' || Array.isArray(settings)) {
    throw new UsageError('the configuration must be an object with the keys of the YAML file, not its path or text');
  }
  return settings;
}
