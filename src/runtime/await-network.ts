/** At boot, the proxy may start before its addresses or resolv.conf are there. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { NoNameServerError } from '../config/resolv-conf.js';
import { RunError, UsageError } from '../errors.js';
import { addressState } from '../net/address-state.js';
import { writeToStderr } from '../telemetry/journal.js';

const POLL_MS = 100;
/** Duplicate address detection takes a second or two, and ends by itself. */
const TENTATIVE_MS = 5000;

/**
 * The configuration, once resolv.conf names a server if one is needed, and its addresses can be bound.
 * An address that is still absent after `waitMs` is left for its listener to report.
 */
export async function awaitNetwork(load: () => Config, waitMs: number): Promise<Config> {
  const began = performance.now();
  let lastSaid = '';
  const mayWait = async (what: string, limitMs: number): Promise<boolean> => {
    if (performance.now() - began >= limitMs) return false;
    if (what !== lastSaid) writeToStderr('warn', `waiting up to ${limitMs / 1000} s for ${(lastSaid = what)}`);
    await delay(POLL_MS);
    return true;
  };

  let config;
  while (!config) {
    try {
      config = load();
    } catch (error) {
      if (waitMs === 0 || !(error instanceof UsageError && error.cause instanceof NoNameServerError)) throw error;
      // No longer a mistake in the configuration: a supervisor should try again.
      if (!(await mayWait('a name server in resolv.conf', waitMs))) throw new RunError(error.message);
    }
  }

  for (const { host, text } of [...config.listen, ...(config.admin ? [config.admin] : [])]) {
    let state = await addressState(host);
    const limitMs = (): number => (state === 'tentative' ? Math.max(waitMs, TENTATIVE_MS) : waitMs);
    while (
      (state === 'absent' || state === 'tentative') &&
      (await mayWait(`the ${state} address ${host}`, limitMs()))
    ) {
      state = await addressState(host);
    }
    if (state === 'tentative')
      throw new RunError(`cannot listen on ${text}: the address is still tentative. Check that its link is up`);
    if (state === 'duplicate')
      throw new RunError(`cannot listen on ${text}: another machine on the link has this address (see "ip address")`);
  }
  return config;
}
