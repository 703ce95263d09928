import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { Endpoint } from './endpoint.js';
import { socketHost } from './interfaces.js';

const IFA_F_DADFAILED = 0x08;
const IFA_F_TENTATIVE = 0x40;
/** The last two are for a link-local address whose interface is not there. */
const ABSENT_CODES: readonly (string | undefined)[] = ['EADDRNOTAVAIL', 'ENODEV', 'EINVAL'];

/** A new IPv6 address is tentative until no other machine has claimed it, and a duplicate if one has (RFC 4862 §5.4). */
export type AddressState = 'usable' | 'absent' | 'tentative' | 'duplicate';

/** `table` is the text of /proc/net/if_inet6. */
export function ipv6StateIn(table: string, address: Endpoint): AddressState {
  const hex = Buffer.from(address.addressBytes()).toString('hex');
  const { scope } = address;
  const row = table
    .split('\n')
    .map((line) => line.split(/\s+/))
    .find(([bits, index = '', , , , name]) => bits === hex && [0, name, parseInt(index, 16)].includes(scope));
  if (!row) return 'absent';
  const flags = parseInt(row[4]!, 16);
  if (flags & IFA_F_DADFAILED) return 'duplicate';
  return flags & IFA_F_TENTATIVE ? 'tentative' : 'usable';
}

/** Binds a free port, since the list of interfaces lacks those without a carrier. Other faults count as usable. */
export async function addressState(host: string): Promise<AddressState> {
  const address = Endpoint.parse(host, 0);
  if (address.isWildcard) return 'usable';
  const socket = createSocket(address.isIpv4 ? 'udp4' : 'udp6');
  try {
    await once(socket.bind({ address: socketHost(address), exclusive: true }), 'listening');
    return 'usable';
  } catch (error) {
    return ABSENT_CODES.includes(codeOf(error)) ? ipv6StateIn(ipv6Table(), address) : 'usable';
  } finally {
    socket.close();
  }
}

function ipv6Table(): string {
  try {
    return readFileSync('/proc/net/if_inet6', 'utf8');
  } catch {
    return '';
  }
}
