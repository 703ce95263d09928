/** Steady mixed queries, so that the status page and every dashboard panel have something to show. */
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Endpoint } from '../net/endpoint.js';
import { OptionCode } from '../wire/opt.js';
import { CLIENT_COOKIE_SIZE } from '../wire/options/cookie.js';
import { ask, type DemoQuery } from './client.js';
import { UNKNOWN_OPTION } from './steps.js';

const MEAN_GAP_MS = 20;
/** The rate rises and falls by a third over this time, as real traffic does over a day. */
const SWELL_MS = 40_000;

const NSID = { code: OptionCode.nsid };
const OPTIONS = [undefined, { code: OptionCode.cookie, data: randomBytes(CLIENT_COOKIE_SIZE) }, NSID, UNKNOWN_OPTION];

const pick = <T>(choices: readonly T[]): T => choices[randomInt(choices.length)]!;
/** A label that no cache has seen. */
const fresh = (): string => randomBytes(3).toString('hex');

function address(name: string): DemoQuery {
  return { name, type: pick(['A', 'AAAA']), size: pick([undefined, 512, 1232, 1232, 4096]), option: pick(OPTIONS) };
}

function sized(least: number, most: number, zone: string, size: number): DemoQuery {
  return { name: `${randomInt(least, most)}.${zone}`, type: 'TXT', size };
}

/** How often each kind of query comes in one round. */
const MIX: readonly (readonly [number, () => DemoQuery])[] = [
  [19, () => address('www.example')],
  [24, () => address(`${pick(['www', 'mail', 'api', 'cdn', 'missing'])}.cached.example`)],
  [4, () => address(`${fresh()}.cached.example`)],
  [3, () => address(`${fresh()}.old.example`)],
  [2, () => address('missing.example')],
  [1, () => address(`${pick(['broken', 'www', 'www'])}.example`)],
  [16, () => sized(100, 512, 'example', 1232)],
  [10, () => sized(512, 1232, 'example', 1232)],
  [5, () => sized(1232, 1500, 'example', 4096)],
  [3, () => sized(1500, 4096, 'example', 4096)],
  [2, () => sized(1300, 2000, 'example', 1232)],
  [4, () => ({ ...sized(1300, 9000, 'example', 1232), transport: 'tcp' })],
  [1, () => sized(1500, 3000, `${fresh()}.lossy.example`, 1232)],
  [1, () => sized(4100, 5000, `${fresh()}.erratic.example`, 1232)],
  [1, () => address(`no-edns.${fresh()}.erratic.example`)],
  [1, () => address(`no-options.${fresh()}.erratic.example`)],
  [1, () => address(`${pick(['no-udp', 'only-512'])}.${fresh()}.erratic.example`)],
  [1, () => ({ name: `\\[x20010db8${fresh()}/56].ip6.arpa`, type: 'PTR', size: 1232 })],
  [1, () => ({ name: 'www.cached.example', type: 'A', size: 1232, option: NSID, overruns: true })],
];

/** Sends about 50 queries a second, none waiting for another, until `signal` aborts. */
export async function sendTraffic(proxy: Endpoint, signal: AbortSignal): Promise<void> {
  const round = MIX.flatMap(([count, question]) => Array.from({ length: count }, () => question));
  let left: typeof round = [];
  // Once the proxy has seen a well-formed OPT from there, it does not take `no-edns` for the whole resolver's fault.
  await ask(proxy, address('www.erratic.example'));
  while (!signal.aborted) {
    if (left.length === 0) left = [...round];
    const [question] = left.splice(randomInt(left.length), 1);
    void ask(proxy, question!());
    await delay(MEAN_GAP_MS * (1 + Math.sin((2 * Math.PI * Date.now()) / SWELL_MS) / 3));
  }
}
