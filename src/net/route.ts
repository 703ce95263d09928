import { createSocket } from 'node:dgram';
import { codeOf } from '../errors.js';
import type { Endpoint } from './endpoint.js';
import { socketHost } from './interfaces.js';
import { scopeOfSocketError } from './socket-error.js';

/** Whether this host has a route to the address, and an address to send from. Connecting a UDP socket sends nothing. */
export function hasRouteTo(address: Endpoint): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createSocket(address.isIpv4 ? 'udp4' : 'udp6');
    const settle = (error?: Error): void => {
      socket.close();
      resolve(error === undefined || scopeOfSocketError(codeOf(error) ?? '') !== 'route');
    };
    socket.once('error', settle).once('connect', settle).connect(address.port, socketHost(address));
  });
}
