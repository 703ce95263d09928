/** A forwarder on real sockets, whose clock stands still until a test moves it. So no resend is ever an accident. */
import { performance } from 'node:perf_hooks';
import { afterEach, beforeEach, vi, type MockInstance } from 'vitest';
import type { ConfigInput } from '../../src/config/schema.js';
import { Wheel } from '../../src/time/wheel.js';
import { FLAG, RCODE, address, filler, query, read, reply, type QueryFields } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { isProbe, startUpstream, type Handler, type Upstream, type UpstreamOptions } from '../support/upstream.js';

let now = 0;
let lead = 0;
let scheduling: MockInstance<Wheel['schedule']>;
beforeEach(() => {
  scheduling = vi.spyOn(Wheel.prototype, 'schedule');
  now = Math.ceil(performance.now() / 1000) * 1000;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  // Or the cache would take the difference for time that the machine slept.
  lead = Date.now() - now;
  vi.spyOn(Date, 'now').mockImplementation(() => now + lead);
});
afterEach(() => void vi.restoreAllMocks());

export const clock = {
  get now() {
    return now;
  },
  advance(milliseconds: number): void {
    now += milliseconds;
  },
  /** As when the machine is suspended: the time of day leaps, and the monotonic clock sees only the waking. */
  suspend(milliseconds: number): void {
    lead += milliseconds;
    now += 50;
  },
  /** Lets time pass in small steps, with turns of the event loop between, until `pending` settles. */
  async runUntil<T>(pending: Promise<T>): Promise<T> {
    const ticker = setInterval(() => {
      now += 10;
      // A wheel sleeps in real time, and would wake long after its deadlines.
      for (const wheel of new Set(scheduling.mock.contexts as Wheel[])) wheel.advance();
    }, 2);
    try {
      return await pending;
    } finally {
      clearInterval(ticker);
    }
  },
};

export const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

/** No reply, and the longest delay before a resend passes. */
export const lose = (): undefined => void clock.advance(1000);

type Resolver = (asked: Buffer, seen: { transport: string }) => Buffer;

/** A resolver that gets EDNS right, and truncates what does not fit. */
export function modern({ edns, ...fields }: QueryFields = {}): Resolver {
  return (asked, { transport }) => {
    const received = read(asked).edns;
    const own = received && { dnssecOk: received.dnssecOk, ...edns };
    const whole = reply(asked, { answers: fields.rcode ? [] : [address()], ...fields, edns: own });
    const fits = transport !== 'udp' || whole.length <= (received?.size ?? 512);
    return fits ? whole : reply(asked, { flags: FLAG.TC, edns: own });
  };
}

/** A resolver from before EDNS. */
export function ancient(rcode = RCODE.FORMERR, fields: QueryFields = {}): Resolver {
  return (asked, seen) => (read(asked).edns ? reply(asked, { rcode, ...fields }) : modern()(asked, seen));
}

/** An answer of about this size, which the cache may keep. */
export const large = (size: number): QueryFields => ({ answers: [address(), filler(size - 60)] });

/** Datagrams above this size are lost on the way back. */
export function blackHole(above: number, fields?: QueryFields): Handler {
  return (asked, seen) => {
    const sent = modern(fields)(asked, seen);
    if (seen.transport !== 'udp' || sent.length <= above) return sent;
    return isProbe(asked) ? undefined : lose();
  };
}

/** Takes the attempts that came since the last call: the advertised size, `plain` without an OPT, or the stream. */
export function takeAttempts(upstream: Upstream): (string | number)[] {
  return upstream.seen
    .splice(0)
    .filter(({ bytes }) => !isProbe(bytes))
    .map(({ bytes, transport }) => (transport === 'udp' ? (read(bytes).edns?.size ?? 'plain') : transport));
}

export const optionIn = (message: Uint8Array, code: number): Buffer | undefined =>
  read(message).edns?.options.find((option) => option.code === code)?.data;

export const errorCodes = (reply: ReturnType<typeof read>) => reply.edns?.errors.map(({ code }) => code);

export async function forwarderTo(upstreams: Upstream | Upstream[], settings: ConfigInput = {}) {
  // Allocating the default size sets off the garbage collector, which would double the time of a test.
  const cache = { size: '1MiB', ...settings.cache };
  const proxy = await launch(upstreams, { mode: 'forwarder', selection: 'ordered', ...settings, cache });
  let names = 0;
  /** Asks over UDP with an OPT, unless `fields` say otherwise. Without a name, it takes a new one. */
  const lookUp = async (name = `n${names++}.example`, fields: QueryFields = {}) =>
    read(await proxy.ask(query(name, { edns: {}, ...fields })));
  const logged = (pattern: RegExp) => proxy.logs.filter(({ msg }) => pattern.test(msg));
  return { proxy, lookUp, logged };
}

export async function forwarder(handler: Handler = modern(), settings?: ConfigInput, options?: UpstreamOptions) {
  const upstream = await startUpstream(handler, options);
  return { upstream, ...(await forwarderTo(upstream, settings)) };
}
