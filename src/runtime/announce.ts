import type { RouteConfig } from '../config/config.js';
import type { BoundAddress } from '../ingress/listeners.js';
import { descriptors } from '../net/descriptors.js';
import { Endpoint, hostAndPort } from '../net/endpoint.js';
import { VERSION } from '../version.js';
import { typeName } from '../wire/mnemonics.js';
import { nameText } from '../wire/name-text.js';
import type { Instance } from './instance.js';

const DIG_FLAGS = { udp: '', tcp: ' +tcp', tls: ' +tls', https: ' +https', http: ' +http-plain' };
const MAX_LISTED = 10;

function describe({ mode, upstreams, answer, types, clients }: RouteConfig): string {
  const action = answer
    ? `none, the answer is ${answer}`
    : `${mode} to ${upstreams.map(({ url }) => url.text).join(', ')}`;
  const scope = [types && `type ${types.map(typeName).join(', ')}`, clients && `from ${clients.join(', ')}`];
  return types || clients ? `${action} (${scope.filter(Boolean).join('; ')})` : action;
}

function digLine({ transport, host, port }: BoundAddress): string {
  return `dig @${Endpoint.parse(host, port).reachable().host} -p ${port}${DIG_FLAGS[transport]} example.com`;
}

/** Logs what an operator wants to know of a proxy that has just started. */
export function announce({ log, config, started, adminAddress, workerCount }: Instance): void {
  const { addresses, udpIo, obstacle } = started;
  const listeners = addresses.map(({ transport, host, port }) => `${transport}://${hostAndPort(host, port)}`);
  log.info(
    `edns-proxy ${VERSION} listens on ${listeners.join(', ')}${workerCount > 1 ? ` with ${workerCount} workers` : ''}`,
  );
  log.info(`upstreams: ${describe(config.defaultRoute)}`);
  for (const route of config.routes.slice(0, MAX_LISTED)) {
    const zones = route.zones.slice(0, MAX_LISTED).map((zone) => nameText(Uint8Array.from(zone), 0));
    log.info(
      `upstreams for ${zones.join(', ')}${route.zones.length > MAX_LISTED ? ' and more' : ''}: ${describe(route)}`,
    );
  }
  if (config.routes.length > MAX_LISTED) log.info(`and ${config.routes.length - MAX_LISTED} more routes`);
  if (config.local.names) log.info(`local names: ${config.local.names.count}, reverse names included`);
  if (obstacle === undefined) log.info(`UDP path: ${udpIo}`);
  else log.warn(`UDP path: ${udpIo}, which is slower. The batch path is not available: ${obstacle}`);
  if (config.limits.connections > descriptors.maxConnections) {
    log.warn(
      `the limit of ${descriptors.limit} open files allows only ${descriptors.maxConnections} client connections; ` +
        'raise it (ulimit -n, LimitNOFILE), or lower limits.connections',
    );
  }
  if (adminAddress)
    log.info(`status page: http://${adminAddress.toString()}/, metrics: http://${adminAddress.toString()}/metrics`);
  log.info(`try: ${digLine(addresses[0]!)}`);
}
