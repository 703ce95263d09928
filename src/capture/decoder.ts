/** From frames to the DNS messages in them. */
import type { Endpoint } from '../net/endpoint.js';
import { readProxyHeader } from '../net/proxy-protocol.js';
import { readU16, readU32 } from '../wire/bytes.js';
import { FLAGS_AT, QR } from '../wire/header.js';
import { Reassembler, type Payload } from './fragments.js';
import { IpProtocol, readIp } from './ip.js';
import { LINK_READERS, readGre, readUdpTunnel, type Link } from './link.js';
import { SECOND, spanOf, type CapturedMessage, type Frame, type PacketOrigin, type Shortfall } from './packet.js';
import { Recent } from './recent.js';
import { isDns, startsLikeDns } from './recognise.js';
import { TcpStream } from './tcp.js';

const DNS_PORT = 53;
/** The proxy's own default. A client of any other service may pick it too. */
const PROXY_PORT = 1053;
/** NetBIOS and LLMNR share the format of DNS, but not its rules. So does mDNS. */
const LOOKALIKE_PORTS = [137, 5355];
const MDNS_PORT = 5353;

const STREAM_LIMITS = { entries: 16_384, bytes: 32 * 2 ** 20, idle: 120 * SECOND };
const SERVER_LIMITS = { entries: 4096, idle: 120 * SECOND };
/** Bounds tunnels within tunnels. */
const MAX_HEADERS = 16;

const UDP_HEADER_SIZE = 8;
const TCP_HEADER_SIZE = 20;
const TcpFlag = { SYN: 0x02, RST: 0x04 } as const;

type Outer = Pick<PacketOrigin, 'packet' | 'time' | 'headers'>;

export class Decoder {
  packets = 0;
  /** The link types that cannot be read. */
  readonly unknownLinks = new Set<number>();
  private found: CapturedMessage[] = [];
  private readonly ports: readonly number[];
  private readonly fragments = new Reassembler((payload) => this.readPayload(payload));
  private readonly streams = new Recent<TcpStream>(STREAM_LIMITS, (stream) => stream.end());
  /** Where a well-formed datagram has shown a DNS server on another port, so that a faulty one there is DNS too. */
  private readonly servers = new Recent<true>(SERVER_LIMITS);

  /** Whatever goes to or from one of `ports` is DNS, as on port 53. */
  constructor(ports: readonly number[] = []) {
    this.ports = [DNS_PORT, ...ports];
  }

  /** The messages that this frame completes, and those that are given up by its time. */
  push({ bytes, linkType, time }: Frame): CapturedMessage[] {
    const packet = ++this.packets;
    if (time !== undefined) {
      for (const table of [this.fragments.assemblies, this.streams, this.servers]) table.expire(time);
    }
    const readLink = LINK_READERS.get(linkType);
    if (readLink) this.readPacket(readLink(bytes), bytes, { packet, time, headers: [] });
    else this.unknownLinks.add(linkType);
    return this.found.splice(0);
  }

  /** The messages that still wait for a fragment or a segment. */
  end(): CapturedMessage[] {
    this.fragments.assemblies.evictAll();
    this.streams.evictAll();
    return this.found.splice(0);
  }

  private readPacket(link: Link | undefined, bytes: Uint8Array, { packet, time, headers }: Outer): void {
    const ip = link && headers.length < MAX_HEADERS ? readIp(bytes.subarray(link.size)) : undefined;
    if (!link || !ip) return;
    const { from, to, protocol, payload, fragment } = ip;
    const origin = { packet, time, from, to, headers: [...headers, ...link.headers, ip.name] };
    if (fragment) this.fragments.add(protocol, fragment, payload, origin);
    else this.readPayload({ ...payload, protocol, origin, fragmented: false, shortfall: 'snap_length' });
  }

  private readPayload(payload: Payload): void {
    const { bytes, origin } = payload;
    switch (payload.protocol) {
      case IpProtocol.UDP:
        return this.readUdp(payload);
      case IpProtocol.TCP:
        return this.readTcp(payload);
      case IpProtocol.GRE:
        return this.readPacket(readGre(bytes), bytes, origin);
      case IpProtocol.IPV4:
      case IpProtocol.IPV6:
        return this.readPacket({ headers: [], size: 0 }, bytes, origin);
    }
  }

  private readUdp(payload: Payload): void {
    const length = readU16(payload.bytes, 4);
    if (payload.bytes.length < UDP_HEADER_SIZE || length < UDP_HEADER_SIZE || length > payload.size) return;
    let origin = withPorts(payload, 'UDP');
    let data = spanOf(payload, UDP_HEADER_SIZE, length);

    const tunnel = readUdpTunnel(origin.to.port, data.bytes);
    if (tunnel && !startsLikeDns(data.bytes)) return this.readPacket(tunnel, data.bytes, origin);
    const proxy = data.size > 0 ? readProxyHeader(data.bytes) : 'invalid';
    if (typeof proxy !== 'string') {
      data = spanOf(data, proxy.size);
      origin = { ...origin, headers: [...origin.headers, 'PROXY'] };
    }

    const shortfall: Shortfall | undefined = data.bytes.length < data.size ? payload.shortfall : undefined;
    if (!this.isOnDnsPort(origin) && !this.isKnownServer(origin)) {
      if (isLookalike(origin) || !(shortfall ? startsLikeDns(data.bytes, data.size) : isDns(data.bytes))) return;
    }
    this.noteServer(origin, data.bytes);
    this.found.push({ ...origin, ...data, transport: 'udp', fragmented: payload.fragmented, shortfall });
  }

  private readTcp(payload: Payload): void {
    const { bytes } = payload;
    const headerSize = 4 * (bytes[12]! >> 4);
    if (bytes.length < TCP_HEADER_SIZE || headerSize < TCP_HEADER_SIZE || payload.size === Infinity) return;
    const data = spanOf(payload, headerSize);
    const opened = (bytes[13]! & TcpFlag.SYN) !== 0;
    if ((data.size === 0 && !opened) || (bytes[13]! & TcpFlag.RST) !== 0) return;

    const origin = withPorts(payload, 'TCP');
    const sequence = (readU32(bytes, 4) + Number(opened)) >>> 0;
    const key = `${origin.from.toString()} ${origin.to.toString()}`;
    let stream = this.streams.get(key);
    if (!stream?.owns(sequence, opened)) {
      stream?.end();
      const onDnsPort = this.isOnDnsPort(origin);
      stream = new TcpStream(sequence, { opened, onDnsPort }, (message) => this.found.push(message));
    }
    if (data.size > 0) stream.add({ ...data, sequence, origin });
    this.streams.set(key, stream, origin.time ?? 0, stream.held);
  }

  private isOnDnsPort({ from, to }: PacketOrigin): boolean {
    return this.ports.includes(from.port) || this.ports.includes(to.port) || isProxyExchange(from.port, to.port);
  }

  private isKnownServer({ from, to }: PacketOrigin): boolean {
    return [from, to].some((end) => this.servers.get(end.toString()));
  }

  private noteServer(origin: PacketOrigin, datagram: Uint8Array): void {
    if (this.isOnDnsPort(origin) || !startsLikeDns(datagram)) return;
    const server = (readU16(datagram, FLAGS_AT) & QR) === 0 ? origin.to : origin.from;
    this.servers.set(server.toString(), true, origin.time ?? 0);
  }
}

function withPorts({ bytes, origin }: Payload, name: string): PacketOrigin {
  const [from, to] = [origin.from.withPort(readU16(bytes, 0)), origin.to.withPort(readU16(bytes, 2))];
  return { ...origin, from, to, headers: [...origin.headers, name] };
}

/** The ports that systems give their clients start here, so the other end is the server. */
const FIRST_CLIENT_PORT = 32_768;

const isProxyExchange = (a: number, b: number): boolean =>
  Math.min(a, b) === PROXY_PORT && Math.max(a, b) >= FIRST_CLIENT_PORT;

const isMulticast = ({ isIpv4, w0, w3 }: Endpoint): boolean => (isIpv4 ? w3 >>> 28 === 0xe : w0 >>> 24 === 0xff);

function isLookalike({ from, to }: PacketOrigin): boolean {
  // Port 5353 is also a favourite for ordinary servers, whose clients use another.
  if (isMulticast(to) || (from.port === MDNS_PORT && to.port === MDNS_PORT)) return true;
  return LOOKALIKE_PORTS.includes(from.port) || LOOKALIKE_PORTS.includes(to.port);
}
