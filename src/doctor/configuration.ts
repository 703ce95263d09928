/** The configuration that doctor prints: a whole file, which must work as it stands. */
import { resolve } from 'node:path';
import { Document, isSeq } from 'yaml';
import { hostAndPort } from '../net/endpoint.js';
import type { ServiceUrl } from '../net/service-url.js';
import { MIN_UDP_SIZE } from '../wire/header.js';
import type { Examination } from './examine.js';
import { LARGEST_SIZE, SAFE_SIZE } from './sizes.js';

/** The server as the user gave it. */
export interface Subject {
  readonly url: ServiceUrl;
  /** A path. */
  readonly ca?: string;
  readonly serverName?: string;
}

/** A setting that gets around a fault. */
export type Remedy = 'forwarder' | 'tcp' | 'truncate' | 'no_cookies' | 'large_udp';

const DEFAULT_LISTENER = /^(127\.0\.0\.1|localhost):1053$/;

export function configurationFor(examination: Examination, subject: Subject, remedies: readonly Remedy[]): string {
  const { url, ca, serverName } = subject;
  const transport = remedies.includes('tcp') ? 'tcp' : examination.transport;
  const forwarder = remedies.includes('forwarder');
  const server = hostAndPort(url.host, url.port);
  // udp:// would rule out TCP, which a truncated answer needs.
  const address = transport === 'udp' ? server : transport === 'tcp' ? `tcp://${server}` : url.text;
  const document = new Document({
    listen: DEFAULT_LISTENER.test(server) ? '127.0.0.1:1054' : undefined,
    mode: forwarder ? 'forwarder' : 'relay',
    // The file may be saved anywhere, and a relative path would start from there.
    upstreams: [(ca ?? serverName) ? { url: address, ca: ca && resolve(ca), serverName } : address],
    relay: !forwarder && remedies.includes('truncate') ? { truncate: true } : undefined,
    edns:
      forwarder && examination.edns && transport === 'udp' ? { ladder: ladderFor(examination, remedies) } : undefined,
    cookies: remedies.includes('no_cookies') ? { enabled: false } : undefined,
  });
  const ladder = document.getIn(['edns', 'ladder']);
  if (isSeq(ladder)) ladder.flow = true;
  return document.toString({ flowCollectionPadding: false, lineWidth: 0 });
}

function ladderFor({ recommendedUdpSize, largestUdpReply }: Examination, remedies: readonly Remedy[]): number[] {
  const startsLarge = remedies.includes('large_udp') && (largestUdpReply ?? 0) > SAFE_SIZE;
  return [...new Set([...(startsLarge ? [LARGEST_SIZE] : []), recommendedUdpSize, MIN_UDP_SIZE])];
}
