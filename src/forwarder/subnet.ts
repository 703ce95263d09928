/** Which part of a client's address goes upstream (RFC 7871 §7.1). */
import type { Config } from '../config/config.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Message } from '../wire/message.js';
import { NO_OPTION, OptionCode } from '../wire/opt.js';
import { Family, readSubnet, subnetOf, type Subnet } from '../wire/options/client-subnet.js';

export interface SentSubnet extends Subnet {
  /** The client gave fewer bits than we would send, so an answer that wanted more suits no other prefix (§7.3.1). */
  readonly shortened: boolean;
}

export function subnetIn(message: Message): ReturnType<typeof readSubnet> {
  const at = message.findOption(OptionCode.client_subnet);
  return at === NO_OPTION ? undefined : readSubnet(message.bytes, at);
}

/** The subnet that the client gave, or else its own. It is never longer than the operator or the client allows. */
export function subnetToSend(
  query: Message,
  client: Endpoint,
  settings: Config['clientSubnet'],
): SentSubnet | undefined {
  const given = subnetIn(query)?.subnet;
  // An opt-out goes on in any case, or the upstream would put our own address in its queries (§7.1.2, §11.1).
  if (!settings.enabled && given?.prefix !== 0) return undefined;
  const family = given?.family || (client.isIpv4 ? Family.IPV4 : Family.IPV6);
  const most = longestPrefix(family, settings);
  const prefix = Math.min(given?.prefix ?? most, most);
  return { ...subnetOf(family, given?.address ?? client.addressBytes(), prefix), shortened: prefix < most };
}

/** A scope beyond the client's prefix is passed on, so that a cache there keeps the answer to that prefix (§7.3.1). */
export function scopeToEcho({ family, prefix }: Subnet, scope: number, settings: Config['clientSubnet']): number {
  return prefix === 0 ? 0 : Math.min(scope, longestPrefix(family, settings));
}

function longestPrefix(family: number, settings: Config['clientSubnet']): number {
  return family === Family.IPV4 ? settings.ipv4Prefix : settings.ipv6Prefix;
}
