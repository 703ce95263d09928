/** The programs that are compared, and how each is configured. */
import { join } from 'node:path';
import type { ConfigInput } from '../src/config/schema.js';
import { VERSION } from '../src/version.js';
import { MAIN } from '../test/support/built-program.js';
import type { Transport } from './load/channel.js';
import { outputOf } from './machine.js';

export interface Setup {
  readonly transport: Transport;
  readonly cached: boolean;
  readonly port: number;
  readonly upstreamPort: number;
  /** Paths. */
  readonly tls: { readonly cert: string; readonly key: string };
}

export interface Program {
  readonly name: string;
  /** Undefined if it is not installed. */
  readonly version: string | undefined;
  /** The path of the configuration follows. */
  readonly command: readonly string[];
  config(setup: Setup): string;
}

const versionIn = (output: string | undefined): string | undefined => output?.match(/\d+\.\d+\.\d+/)?.[0];

/** At its defaults, with metrics on, but for `settings`. */
export function ednsProxy(name = 'edns-proxy', settings: ConfigInput = {}): Program {
  return {
    name,
    version: VERSION,
    command: [process.execPath, MAIN, 'serve', '--config'],
    config: ({ transport, cached, port, upstreamPort, tls }) =>
      JSON.stringify({
        listen: `${transport}://127.0.0.1:${port}`,
        admin: '127.0.0.1:0',
        mode: cached ? 'forwarder' : 'relay',
        upstreams: `127.0.0.1:${upstreamPort}`,
        tls,
        ...settings,
      }),
  };
}

/** Another built checkout of edns-proxy. */
function baselineAt(directory: string): Program {
  return {
    ...ednsProxy('baseline'),
    command: [process.execPath, join(directory, 'dist/main.js'), 'serve', '--config'],
  };
}

/** With batched reads, socket buffers like ours, and pipelining on both sides, none of which is its default. */
export const DNSDIST: Program = {
  name: 'dnsdist',
  version: versionIn(outputOf('dnsdist', '--version')),
  command: ['dnsdist', '--supervised', '--disable-syslog', '-C'],
  config({ transport, cached, port, upstreamPort, tls }) {
    const address = `"127.0.0.1:${port}"`;
    const certified = `${address}, "${tls.cert}", "${tls.key}"`;
    const listeners = {
      udp: `setLocal(${address})`,
      tcp: `setLocal(${address}, {maxInFlight = 128})`,
      tls: `addTLSLocal(${certified}, {maxInFlight = 128})`,
      https: `addDOHLocal(${certified}, "/dns-query")`,
    };
    return `setSecurityPollSuffix("")
      setUDPMultipleMessagesVectorSize(64)
      setUDPSocketBufferSizes(4194304, 4194304)
      setMaxTCPClientThreads(1)
      ${listeners[transport]}
      newServer({address = "127.0.0.1:${upstreamPort}", maxInFlight = 128}):setUp()
      ${cached ? 'getPool(""):setCache(newPacketCache(200000))' : ''}`;
  },
};

/** As a forwarder that does not validate, with 64 MiB of cache like ours. */
export const UNBOUND: Program = {
  name: 'Unbound',
  version: versionIn(outputOf('unbound', '-V')),
  command: ['unbound', '-d', '-c'],
  config: ({ port, upstreamPort }) => `
    server:
      interface: 127.0.0.1@${port}
      username: ""
      chroot: ""
      pidfile: ""
      directory: ""
      use-syslog: no
      so-rcvbuf: 4m
      module-config: iterator
      msg-cache-size: 32m
      rrset-cache-size: 32m
      do-not-query-localhost: no
    forward-zone:
      name: "."
      forward-addr: 127.0.0.1@${upstreamPort}
  `,
};

/** Those that are installed. */
export function programsFor(transport: Transport, cached: boolean, ioName: string, baseline?: string): Program[] {
  const portable = transport === 'udp' && ioName === 'batch';
  return [
    ednsProxy(),
    ...(baseline === undefined ? [] : [baselineAt(baseline)]),
    ...(portable ? [ednsProxy('edns-proxy, portable', { udpIo: 'portable' })] : []),
    DNSDIST,
    ...(cached ? [UNBOUND] : []),
  ].filter(({ version }) => version !== undefined);
}
