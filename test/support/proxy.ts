/** The proxy under test, in this process. It stops when the test ends. */
import { Writable } from 'node:stream';
import { loadConfig } from '../../src/config/load.js';
import type { ConfigInput } from '../../src/config/schema.js';
import { Instance } from '../../src/runtime/instance.js';
import { filesOf } from './certificate.js';
import { CLIENTS, type ClientOptions, type Target, type Transport } from './client.js';
import { onTestFinished } from './test-end.js';
import type { Upstream } from './upstream.js';

export type Labels = Record<string, string | number>;
export type LogLine = { level: string; msg: string } & Record<string, unknown>;
export type Proxy = Awaited<ReturnType<typeof launch>>;

/** For `listen`. The certificate is the one that the clients trust, unless `tls` is given. */
export const ALL_LISTENERS = ['127.0.0.1:0', 'tls://127.0.0.1:0', 'https://127.0.0.1:0/dns-query'];

/** The datagram paths that this system has. */
export const UDP_PATHS = process.platform === 'linux' ? (['batch', 'portable'] as const) : (['portable'] as const);

/** Runs a proxy in front of `upstreams`, on a free port and with no admin server, unless `settings` say otherwise. */
export async function launch(upstreams: Upstream | Upstream[], settings: ConfigInput = {}) {
  const encrypted = /(tls|https):/.test(String(settings.listen)) ? filesOf() : undefined;
  const base = {
    listen: '127.0.0.1:0',
    admin: false,
    upstreams: [upstreams].flat().map(({ entry }) => entry),
    tls: { cert: encrypted?.cert, key: encrypted?.key },
    shutdown: { grace: '0s' },
    ...settings,
    log: { format: 'json', ...settings.log },
  };
  const logs: LogLine[] = [];
  const output = new Writable({
    write(line, _encoding, done) {
      logs.push(JSON.parse(line));
      done();
    },
  });
  const instance = await Instance.start(loadConfig({ settings: base }), output);
  onTestFinished(() => instance.stop(false));

  function at(transport: Transport | 'http'): Target {
    const bound = instance.started.addresses.find((address) => address.transport === transport);
    if (!bound) throw new Error(`no ${transport} listener`);
    return { host: { '0.0.0.0': '127.0.0.1', '::': '::1' }[bound.host] ?? bound.host, port: bound.port };
  }

  return {
    instance,
    logs,
    at,
    /** One query, from a new client. */
    async ask(message: Uint8Array, transport: Transport = 'udp', options?: ClientOptions): Promise<Buffer> {
      return (await CLIENTS[transport](at(transport), options)).ask(message);
    },
    /** The sum of the series with these labels. `name` has no prefix, and may end in _count, _sum or _bucket. */
    async metric(name: string, labels: Labels = {}): Promise<number> {
      const full = `edns_proxy_${name}`;
      const { metrics } = await instance.report();
      const family = metrics.find((each) => [full, full.replace(/_(count|sum|bucket)$/, '')].includes(each.name));
      if (!family) throw new Error(`no metric ${full}`);
      return family.values
        .filter((series) => (series.metricName ?? family.name) === full)
        .filter((series) => Object.entries(labels).every(([key, value]) => `${series.labels[key]}` === `${value}`))
        .reduce((sum, { value }) => sum + value, 0);
    },
    /** Goes back to the settings of the start, with these top-level keys replaced. */
    reload: (changes: ConfigInput = {}) => instance.reload(loadConfig({ settings: { ...base, ...changes } })),
  };
}
