/** The whole way of a query, on a clock and a network that the test moves. Minutes of traffic take milliseconds. */
import { onTestFinished } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import type { ConfigInput } from '../../src/config/schema.js';
import { ExchangeContext } from '../../src/exchange/context.js';
import { Forwarder } from '../../src/forwarder/forwarder.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { Pipeline } from '../../src/runtime/pipeline.js';
import { buildRouter } from '../../src/runtime/routing.js';
import { createLog } from '../../src/telemetry/log.js';
import { Telemetry } from '../../src/telemetry/telemetry.js';
import { Clock } from '../../src/time/clock.js';
import { Wheel } from '../../src/time/wheel.js';
import { UpstreamRegistry } from '../../src/upstream/registry.js';
import { walk } from '../../src/wire/walk.js';
import { FLAG, address, filler, query, reply, type QueryFields } from '../support/messages.js';
import { isProbe } from '../support/upstream.js';

const STEP_MS = 10;
const CLIENT = Endpoint.parse('127.0.0.1', 5300);

/** The RCODE that a server gives to a query, after how many milliseconds, and its record's size or owner. Nothing is silence. */
export type Behaviour = (
  asked: Buffer,
  now: number,
  stream?: boolean,
) => { rcode: number; delay: number; size?: number; owner?: Buffer } | undefined;

export interface Lookup {
  readonly askedAt: number;
  /** The servers that were asked, by number and in order. */
  readonly asked: number[];
  rcode?: number;
  took?: number;
}

/** `servers` may be changed while the simulation runs. With the scheme `dns` they take streams too. */
export async function simulate(servers: Behaviour[], settings: ConfigInput = {}, scheme = 'udp') {
  let now = 1_000_000;
  let inTransit: { at: number; deliver: () => void }[] = [];
  const lookups = new Map<string, Lookup>();
  const probes: number[] = [];
  const raised: string[] = [];
  const logs: { level: string; msg: string }[] = [];

  function serve(number: number, asked: Buffer, stream: boolean, receive: (sent: Buffer) => void): void {
    if (isProbe(asked)) probes.push(now);
    else lookups.get(asked.toString('latin1', 13, 13 + asked[12]))?.asked.push(number);
    const reaction = servers[number](asked, now, stream);
    if (!reaction) return;
    const { rcode, delay, size, owner } = reaction;
    const edns = asked[11] ? {} : undefined;
    const whole = reply(asked, {
      rcode,
      answers: rcode ? [] : [size ? filler(size) : address(undefined, { owner })],
      edns,
    });
    const sent = stream || whole.length <= walk(asked).udpSize ? whole : reply(asked, { flags: FLAG.TC, edns });
    inTransit.push({ at: now + delay, deliver: () => receive(sent) });
  }

  const io = {
    connect(to: Endpoint, events) {
      let open = true;
      return {
        close: () => (open = false),
        send: (bytes) =>
          serve(to.port - 1, Buffer.from(bytes), false, (sent) => open && events.onDatagram(sent, false)),
      };
    },
  };

  const streamsOf = (upstream, number: number) => ({
    renew: () => undefined,
    close: () => undefined,
    send(attempt) {
      attempt.moveTo({ release: () => undefined });
      serve(
        number,
        Buffer.from(attempt.query.bytes),
        true,
        (sent) => attempt.holder && upstream.receive(attempt, sent),
      );
    },
  });

  const upstreams = servers.map((_, number) => `${scheme === 'dns' ? '' : 'udp://'}127.0.0.2:${number + 1}`);
  const config = loadConfig({ settings: { upstreams, cache: { enabled: false, size: '1MiB' }, ...settings } });
  const clock = new Clock(() => now);
  const log = createLog('warn', { write: (line) => logs.push(JSON.parse(line)) });
  const telemetry = new Telemetry(log, clock, {
    onChange: (change, { kind }) => change === 'raised' && raised.push(kind),
    onSightings: () => undefined,
  });
  const wheel = new Wheel(clock, (error) => telemetry.reportBug(error));
  const context = Object.assign(new ExchangeContext(wheel, telemetry), { timeout: config.timeout });
  const registry = new UpstreamRegistry({ io, wheel, telemetry, probeSecret: 'secret' });
  const pipeline = new Pipeline(context, () => false);
  await registry.prepare(config);
  const router = buildRouter(config, context, new Forwarder(context, config, '00'.repeat(16)), registry);
  pipeline.configure(config, router);
  const { members } = router.fallback.pool;
  if (scheme === 'dns') members.forEach((each, number) => Object.assign(each, { streams: streamsOf(each, number) }));
  onTestFinished(() => {
    registry.close();
    wheel.abortAll();
    telemetry.close();
  });

  function pass(milliseconds: number): void {
    for (const end = now + milliseconds; now < end;) {
      now += STEP_MS;
      clock.tick();
      const due = inTransit.filter(({ at }) => at <= now).sort((a, b) => a.at - b.at);
      inTransit = inTransit.filter(({ at }) => at > now);
      for (const { deliver } of due) deliver();
      wheel.advance();
    }
  }

  function ask(label = `n${lookups.size}`, fields: QueryFields = { edns: {} }): Lookup {
    const lookup: Lookup = { askedAt: now, asked: [] };
    lookups.set(label, lookup);
    pipeline.handle(query(`${label}.example`, fields), {
      transport: 'udp',
      client: CLIENT,
      destination: CLIENT,
      metrics: telemetry.metrics.clients.udp,
      open: true,
      send: (sent) => Object.assign(lookup, { rcode: sent[3] & 15, took: now - lookup.askedAt }),
      abandon: () => undefined,
    });
    return lookup;
  }

  return {
    pass,
    ask,
    probes,
    logs,
    /** The kind of each finding that has been raised, whether it stands or not. */
    raised,
    context,
    upstreams: members,
    inFlight: () => pipeline.capacity.used,
    /** As `kind@number`. */
    findings: () => telemetry.findings.list().map(({ kind, subject }) => `${kind}@${upstreams.indexOf(subject)}`),
    /** Asks `count` queries, `gap` milliseconds apart. */
    traffic: (count: number, gap: number, next: (i: number) => Lookup = () => ask()): Lookup[] =>
      Array.from({ length: count }, (_, i) => {
        const lookup = next(i);
        pass(gap);
        return lookup;
      }),
  };
}
