/** What advice must know of the configuration, to name a setting or a command that works as it stands. */
import type { Config, UpstreamConfig } from '../config/config.js';
import { hostAndPort } from '../net/endpoint.js';
import { isAboutClient, type Evidence } from './finding.js';

export interface Setup {
  /** Where relay mode is in use: for the upstream in question, or at all if the finding is about a client. */
  readonly relayed: 'by default' | 'on a route' | 'nowhere';
  /** `relay.truncate`. */
  readonly truncates?: boolean;
  /** A listener's address, if none takes TCP. */
  readonly udpOnlyListener?: string;
  readonly upstream?: {
    readonly hostAndPort: string;
    /** What `doctor` needs to reach the server as the proxy does. */
    readonly doctorArguments: readonly string[];
    readonly hasOwnCa: boolean;
  };
}

/** For a finding that comes from no running proxy, as in a capture. */
export const DEFAULT_SETUP: Setup = { relayed: 'by default' };

/** The servers behind a host name are called URL@ADDRESS. */
export function isNameOf(name: string, { url }: UpstreamConfig): boolean {
  return name === url.text || name.startsWith(`${url.text}@`);
}

export function setupFor({ kind, subject }: Evidence, config: Config): Setup {
  const isSubject = (upstream: UpstreamConfig): boolean => isNameOf(subject, upstream);
  const routes = [config.defaultRoute, ...config.routes].filter(({ upstreams }) =>
    isAboutClient(kind) ? upstreams.length > 0 : upstreams.some(isSubject),
  );
  const relaying = routes.find(({ mode }) => mode === 'relay');
  const upstream = isAboutClient(kind) ? undefined : routes[0]?.upstreams.find(isSubject);
  const takesTcp = config.listen.some(({ scheme }) => scheme === 'dns' || scheme === 'tcp');
  const udp = takesTcp ? undefined : config.listen.find(({ scheme }) => scheme === 'udp');
  return {
    relayed: !relaying ? 'nowhere' : relaying === config.defaultRoute ? 'by default' : 'on a route',
    truncates: config.relay.truncate,
    udpOnlyListener: udp && hostAndPort(udp.host, udp.port),
    upstream: upstream && reach(upstream, subject.slice(upstream.url.text.length + 1)),
  };
}

/** `found` is the address that discovery found, if the upstream is given by name. */
function reach({ url, serverName, ca }: UpstreamConfig, found: string): Setup['upstream'] {
  const address = hostAndPort(found || url.host, url.port);
  const scheme = url.scheme === 'dns' ? '' : `${url.scheme}://`;
  const isEncrypted = url.scheme === 'tls' || url.scheme === 'https';
  const name = serverName ?? (found && isEncrypted ? url.host : undefined);
  return {
    hostAndPort: address,
    doctorArguments: [
      found ? scheme + address + (url.scheme === 'https' ? url.path : '') : url.text,
      ...(name === undefined ? [] : ['--server-name', name]),
    ],
    hasOwnCa: ca !== undefined,
  };
}

export function doctorCommand({ subject, example }: Evidence, { upstream }: Setup): string {
  // Doctor asks ordinary questions only.
  const isOrdinary = example && !/^(TYPE0|OPT|TSIG|[AI]XFR)$/.test(example.type) && !/<.* .*>|\\\[/.test(example.name);
  const question = isOrdinary ? ['--name', nameWord(example.name), '--type', example.type] : [];
  const words = [...(upstream?.doctorArguments ?? [subject]).map(shellWord), ...question];
  return `\`edns-proxy doctor ${words.join(' ')}\`${upstream?.hasOwnCa ? ', adding its `ca` file after `--ca`' : ''}`;
}

function shellWord(text: string): string {
  return /^[\w.:/@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** A name comes from a client, and must stay one harmless word in an operator's shell. */
export function nameWord(name: string): string {
  // With the escapes of RFC 1035 §5.1: a backquote would end the command within the advice, and doctor takes the rest for typos.
  return shellWord(name.replace(/[`*~,:]/g, (character) => `\\${String(character.charCodeAt(0)).padStart(3, '0')}`));
}
