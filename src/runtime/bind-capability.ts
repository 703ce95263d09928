import { readFileSync } from 'node:fs';
import { loadLibc } from '../net/batch/libc.js';

const CAP_NET_BIND_SERVICE = 1 << 10;
const CAPABILITY_VERSION_3 = 0x20080522;

function isOnlyPermitted(): boolean {
  const status = readFileSync('/proc/self/status', 'utf8');
  const holds = (set: string): boolean =>
    (parseInt(new RegExp(`^${set}:.*(\\w{4})$`, 'm').exec(status)?.[1] ?? '0', 16) & CAP_NET_BIND_SERVICE) !== 0;
  return holds('CapPrm') && !holds('CapEff');
}

/**
 * Puts CAP_NET_BIND_SERVICE into effect where it is only permitted, as by the image's file capability.
 * That one cannot be effective itself: the kernel would then refuse to run Node in a container that drops it.
 */
export async function raiseBindCapability(): Promise<void> {
  try {
    if (!isOnlyPermitted()) return;
    const libc = await loadLibc();
    const header = Uint32Array.of(CAPABILITY_VERSION_3, 0);
    // Effective, permitted and inheritable, for the low and then the high 32 capabilities.
    const sets = new Uint32Array(6);
    if (libc.capget(header, sets) < 0) return;
    sets[0]! |= CAP_NET_BIND_SERVICE;
    libc.capset(header, sets);
  } catch {
    // No Linux, or no koffi. If a port needs the capability, binding it says so.
  }
}
