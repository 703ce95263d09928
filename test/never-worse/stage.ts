/** The rule itself: what a stub resolves when it asks the upstream, it resolves through the proxy. */
import { Writable } from 'node:stream';
import { loadConfig } from '../../src/config/load.js';
import { Instance } from '../../src/runtime/instance.js';
import { isLabelFault } from '../../src/wire/message.js';
import { walk } from '../../src/wire/walk.js';
import { TYPE, query } from '../support/messages.js';
import { after, withPatientClock } from './clock.js';
import { FLAWS, NEIGHBOURS, SILENT_NEIGHBOUR, SLOWER_THAN_TIMEOUT, SLOWING } from './flaws.js';
import { directChannel, listen, socketChannel } from './network.js';
import type { Scenario } from './scenario.js';
import { FlawedServer } from './server.js';
import { STUBS, lookUp, type Channel, type Result } from './stubs.js';
import { ZONE, addressData, nameOf, type Subject } from './zone.js';

/** The proxy accepts one connection in each turn of its event loop, so the stages do not all begin at once. */
const STAGGER_MS = 10;
const TIMEOUT_MS = 4000;

export interface Tally {
  /** The lookups that resolved directly. */
  demanded: number;
  /** For each upstream, the first of those that did not through the proxy. */
  harmed: string[];
  /** The same, where fallbacks for two flaws used up the timeout. That is a known limit. */
  outlasted: string[];
}

/** Plays all at once, through one proxy with a route for each. It takes two `ports` for each. */
export function play(scenarios: readonly Scenario[], host: string, ports: readonly number[]): Promise<Tally> {
  return withPatientClock(async () => {
    const stages = scenarios.map((scenario, i) => new Stage(scenario, host, ports.slice(2 * i, 2 * i + 2)));
    const stops = await Promise.all(stages.flatMap((stage) => stage.listen()));
    const routes = stages.map(({ route }) => route);
    // All else is at its default. The stubs stand for many hosts, but have one address.
    const limits = { connectionsPerClient: 4096 };
    const settings = { listen: `${host}:0`, admin: false, upstreams: routes[0]!.upstreams, routes, limits } as const;
    let log = '';
    const output = new Writable({ write: (line: Buffer, _, done) => ((log += line.toString()), done()) });
    const proxy = await Instance.start(loadConfig({ settings: { ...settings, shutdown: { grace: '0s' } } }), output);
    try {
      const portOf = (wanted: string) => proxy.started.addresses.find(({ transport }) => transport === wanted)!.port;
      const channel = socketChannel(host, { udp: portOf('udp'), tcp: portOf('tcp') });
      await Promise.all(stages.map((stage, i) => stage.play(channel, i * STAGGER_MS)));
    } finally {
      await proxy.stop(false);
      await Promise.all(stops.map((stop) => stop()));
    }
    const bugs = log.split('\n').filter((line) => line.includes('internal error'));
    return {
      demanded: stages.reduce((sum, { demanded }) => sum + demanded, 0),
      harmed: [...bugs.slice(0, 1), ...stages.flatMap(({ harm }) => harm ?? [])],
      outlasted: stages.flatMap(({ outlasted }) => outlasted ?? []),
    };
  });
}

/** One scenario, with its upstreams and the route that leads to them. */
class Stage {
  demanded = 0;
  harm: string | undefined = undefined;
  outlasted: string | undefined = undefined;
  readonly route: { zones: string[]; mode: Scenario['mode']; upstreams: string[] };
  private readonly servers: FlawedServer[];
  private names = 0;

  constructor(
    private readonly scenario: Scenario,
    private readonly host: string,
    private readonly ports: readonly number[],
  ) {
    const { mode, flaws, neighbour } = scenario;
    this.servers = [serverWith(flaws)];
    if (neighbour) this.servers.splice(neighbour.isFirst ? 0 : 1, 0, new FlawedServer([NEIGHBOURS[neighbour.flaw]!]));
    this.route = { zones: [`${ports[0]}.${ZONE}`], mode, upstreams: this.servers.map((_, i) => `${host}:${ports[i]}`) };
  }

  listen(): ReturnType<typeof listen>[] {
    return this.servers.map((server, i) => listen(server, this.host, this.ports[i]!));
  }

  async play(proxy: Channel, delay: number): Promise<void> {
    await new Promise<void>((resolve) => after(delay, resolve));
    for (const wave of this.scenario.waves) {
      await Promise.all(
        wave.map(async (each) => {
          const host = nameOf(each, this.names++, this.route.zones[0]!);
          for (const stub of [each.stub, each.nextStub]) await this.compare(proxy, stub, host, each);
        }),
      );
    }
  }

  private async compare(proxy: Channel, stubName: string, host: string, subject: Subject): Promise<void> {
    const { mode, flaws, neighbour } = this.scenario;
    const stub = STUBS[stubName]!;
    const type = TYPE[subject.type];
    const toServer = directChannel(serverWith(flaws));
    let hasBadPointer = false;
    const watched: Channel = async (...asked) => {
      const reply = await toServer(...asked);
      const fault = reply && walk(reply).fault;
      hasBadPointer ||= fault?.kind === 'bad_pointer' || isLabelFault(fault);
      return reply;
    };
    const direct = await lookUp(stub, watched, host, type);
    const startedAt = performance.now();
    let endedTruncated = false;
    const throughProxy: Channel = async (...asked) => {
      const reply = await proxy(...asked);
      endedTruncated = asked[1] === 'tcp' && reply !== undefined && walk(reply).truncated;
      return reply;
    };
    // One that fails directly is made too, since it must not harm the others. Nobody waits for it.
    const pending = lookUp(stub, throughProxy, host, type);
    // A relay changes no byte, and so withholds a reply in which it cannot rule out a binary label (RFC 6891 §5).
    const isWithheld = mode === 'relay' ? hasBadPointer : sendsForbiddenLabel(serverWith(flaws), host, type);
    // A neighbour's error is not held back for an upstream whose other flaw makes a good reply unlikely.
    const lacksTime = stub.patience < 10_000 || (neighbour !== undefined && neighbour.flaw !== SILENT_NEIGHBOUR);
    const isTooSlow = flaws.includes(SLOWER_THAN_TIMEOUT) && (stub.tries === 1 || (flaws.length > 1 && lacksTime));
    if (!isTrue(direct, subject) || isWithheld || isTooSlow) return;

    this.demanded++;
    const proxied = await pending;
    const beside = neighbour ? `, ${neighbour.isFirst ? 'after' : 'before'} one that ${neighbour.flaw}` : '';
    const what = `${mode}, upstream that ${flaws.join(' and ')}${beside}: ${stubName}, ${host} ${subject.type}`;
    const took = Math.round(performance.now() - startedAt);
    // Two flaws together can cost an address in a way that nobody could notice.
    const isFewer = flaws.length === 1 && proxied.length < direct.length;
    if (isTrue(proxied, subject) && !isFewer && took <= stub.patience) return;
    const usedUpTimeout = mode === 'forwarder' && flaws.length > 1 && took >= TIMEOUT_MS;
    const isOutlasted = usedUpTimeout && (flaws.some((flaw) => SLOWING.includes(flaw)) || endedTruncated);
    const loss = `${what}: ${describe(direct)} directly, but ${describe(proxied)} after ${took} ms`;
    this[isOutlasted ? 'outlasted' : 'harm'] ??= loss;
  }
}

const serverWith = (flaws: readonly string[]): FlawedServer => new FlawedServer(flaws.map((flaw) => FLAWS[flaw]!));
/** Two flaws can misplace a pointer so that it leads to such a label, and only in a reply to EDNS. */
const sendsForbiddenLabel = (server: FlawedServer, host: string, type: number): boolean =>
  server
    .answer(query(host, { type, edns: { size: 1232 } }), 'udp')
    .replies.some((reply) => isLabelFault(walk(reply).fault));
const describe = (result: Result): string => (typeof result === 'string' ? result : `${result.length} addresses`);

/** Some of a name's addresses are enough to reach it. */
function isTrue(result: Result, { type, addresses }: Subject): boolean {
  if (typeof result === 'string' || addresses < 0) return result === 'no such name' && addresses < 0;
  const all = new Set(Array.from({ length: addresses }, (_, i) => addressData(TYPE[type], i).toString('hex')));
  return result.length >= Math.min(1, addresses) && result.every((data) => all.delete(data.toString('hex')));
}
