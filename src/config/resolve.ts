/** Turns checked settings into a Config: reads the files that they name, and checks keys against each other. */
import { ipFamily } from '../net/endpoint.js';
import { isEncrypted, isHostName, parseServiceUrl, type ListenUrl, type ServiceUrl } from '../net/service-url.js';
import type { Config, RouteConfig, UpstreamConfig } from './config.js';
import { readAuthorities, readKeyPair, readSecrets, readToken, type FileReader } from './credentials.js';
import { overlap, ownListener } from './own-address.js';
import { ProblemError, type KeyPath } from './problem.js';
import { NoNameServerError, nameServersIn } from './resolv-conf.js';
import { cacheOf, resolveRoutes } from './routes.js';
import type { Settings, UpstreamSettings } from './schema.js';

export interface Files extends FileReader {
  readonly resolvConf: string;
  /** Where the file is that the key at `path` names. */
  absolutePath(path: KeyPath, file: string): string;
}

export function resolveSettings(settings: Settings, files: Files): Config {
  const { tls, upstreams, routes, mode, selection, cookies, control, dnstap, local, ...rest } = settings;
  checkListeners(settings);
  const resolveAll = (list: UpstreamSettings[], path: KeyPath): UpstreamConfig[] =>
    list.map((upstream, i) => resolveUpstream(upstream, [...path, 'upstreams', i], settings.listen, files));

  const defaults = upstreams ? resolveAll(upstreams, []) : systemUpstreams(settings.listen, files);
  const defaultRoute: RouteConfig = {
    name: 'default',
    zones: [],
    upstreams: defaults,
    mode,
    selection,
    cache: cacheOf(settings.cache, {}, []),
  };
  const resolvedRoutes = resolveRoutes(routes, defaultRoute, resolveAll);
  const byName = [defaultRoute, ...resolvedRoutes].some((route) =>
    route.upstreams.some(({ url }) => ipFamily(url.host) === 0),
  );
  return {
    ...rest,
    tls: readKeyPair(tls, ['tls'], files),
    defaultRoute,
    routes: resolvedRoutes,
    local: { ttl: local.ttl },
    bootstrap: byName ? lookupServers(settings, files) : [],
    cookies: { enabled: cookies.enabled, secrets: cookies.secretFile ? readSecrets(cookies.secretFile, files) : [] },
    control: control.tokenFile === undefined ? {} : { token: readToken(control.tokenFile, files) },
    dnstap:
      dnstap.output && dnstap.output.kind !== 'tcp'
        ? { output: { ...dnstap.output, path: files.absolutePath(['dnstap', 'output'], dnstap.output.path) } }
        : dnstap,
  };
}

function checkListeners({ listen, admin, tls, workers, udpIo, reusePort }: Settings): void {
  if (reusePort && (workers !== 1 || udpIo === 'portable')) {
    throw new ProblemError(['reusePort'], 'needs workers: 1, and udpIo: auto or batch');
  }
  listen.forEach((url, i) => {
    if (isEncrypted(url.scheme) && tls.cert === undefined) {
      throw new ProblemError(['listen', i], `${url.text} needs a certificate: set tls.cert and tls.key`);
    }
    if (url.port === 0 && workers !== 1)
      throw new ProblemError(['listen', i], 'workers cannot share port 0; choose a port');
    const earlier = listen.slice(0, i).find((other) => overlap(url, other));
    if (earlier) throw new ProblemError(['listen', i], `${url.text} overlaps with ${earlier.text}`);
    if (admin && overlap(url, { ...admin, scheme: 'tcp' })) {
      throw new ProblemError(['listen', i], `${url.text} overlaps with the admin address ${admin.text}`);
    }
  });
}

function refuseLoop(url: ServiceUrl, path: KeyPath, listen: readonly ListenUrl[]): void {
  const listener = ownListener(url, listen);
  if (listener)
    throw new ProblemError(
      path,
      `${url.text} is our own listener ${listener.text}, so queries would loop; name a resolver`,
    );
}

function resolveUpstream(
  upstream: UpstreamSettings,
  path: KeyPath,
  listen: readonly ListenUrl[],
  files: Files,
): UpstreamConfig {
  const { url, ca, serverName = url.serverName, source, proxyProtocol } = upstream;
  if (url.serverName !== undefined && serverName !== url.serverName)
    throw new ProblemError([...path, 'serverName'], `differs from the name after # in ${url.text}; keep one`);
  refuseLoop(url, path, listen);
  for (const key of ['ca', 'serverName', 'cert', 'key'] as const) {
    if (upstream[key] !== undefined && !isEncrypted(url.scheme)) {
      throw new ProblemError([...path, key], `is for tls:// and https:// upstreams, and ${url.text} is in clear text`);
    }
  }
  if (serverName !== undefined && !isHostName(serverName) && ipFamily(serverName) === 0) {
    throw new ProblemError([...path, 'serverName'], `must be a host name, not ${JSON.stringify(serverName)}`);
  }
  if (source !== undefined && ipFamily(url.host) !== 0 && ipFamily(url.host) !== ipFamily(source)) {
    throw new ProblemError([...path, 'source'], `must be an IPv${ipFamily(url.host)} address, as ${url.text} is`);
  }
  if (proxyProtocol && url.scheme === 'https')
    throw new ProblemError([...path, 'proxyProtocol'], 'is not available for https:// upstreams');
  return {
    url,
    ca: ca === undefined ? undefined : readAuthorities(ca, [...path, 'ca'], files),
    serverName,
    identity: readKeyPair(upstream, path, files),
    source,
    proxyProtocol,
  };
}

function systemServers(path: KeyPath, files: Files): ServiceUrl[] {
  try {
    return nameServersIn(files.read(path, files.resolvConf)).map(parseServiceUrl);
  } catch (error) {
    // Many containers have no such file. What the user can do about that is the same as for an empty one.
    if (error instanceof ProblemError) return [];
    throw error;
  }
}

function systemUpstreams(listen: readonly ListenUrl[], files: Files): UpstreamConfig[] {
  if (files.skips(['upstreams'], files.resolvConf)) return [];
  const all = systemServers(['upstreams'], files);
  const others = all.filter((url) => !ownListener(url, listen));
  if (others.length > 0) return others.map((url) => ({ url, proxyProtocol: false }));
  const cause = all.length === 0 ? 'is unreadable or names no server' : 'names only this proxy, so queries would loop';
  throw new NoNameServerError(
    ['upstreams'],
    `none is given, and ${files.resolvConf} ${cause}; name a resolver with --upstream`,
  );
}

/** Who is asked for upstreams' addresses. None means the system's resolver, unless that would ask this very proxy. */
function lookupServers({ bootstrap, listen }: Settings, files: Files): ServiceUrl[] {
  bootstrap.forEach((url, i) => refuseLoop(url, ['bootstrap', i], listen));
  if (bootstrap.length > 0 || !listen.some(({ port }) => port === 53)) return bootstrap;
  const all = systemServers(['bootstrap'], files);
  const others = all.filter((url) => !ownListener(url, listen));
  if (others.length === all.length) return [];
  if (others.length > 0) return others;
  throw new ProblemError(
    ['bootstrap'],
    `is needed: ${files.resolvConf} names only this proxy, so looking up an upstream would loop`,
  );
}
