/** Events as the protocol buffers of dnstap.proto. */
import { hostname } from 'node:os';
import { PbfWriter } from 'pbf';
import type { TrafficEvent } from '../telemetry/traffic-events.js';
import type { Endpoint } from '../net/endpoint.js';
import { VERSION } from '../version.js';
import { copyOf, writeU32 } from '../wire/bytes.js';
import { LENGTH_SIZE } from './frame-streams.js';

type Event = TrafficEvent<Endpoint>;

const DnstapField = { identity: 1, version: 2, message: 14, type: 15 };
const MessageField = {
  type: 1,
  socketFamily: 2,
  socketProtocol: 3,
  queryAddress: 4,
  responseAddress: 5,
  queryPort: 6,
  responsePort: 7,
  queryTimeSec: 8,
  queryTimeNsec: 9,
  queryMessage: 10,
  responseTimeSec: 12,
  responseTimeNsec: 13,
  responseMessage: 14,
};
const TYPE_MESSAGE = 1;
const FAMILY = { ipv4: 1, ipv6: 2 };
const PROTOCOLS = { udp: 1, tcp: 2, tls: 3, https: 4 };
/** CLIENT_QUERY, CLIENT_RESPONSE, FORWARDER_QUERY and FORWARDER_RESPONSE. */
const MESSAGE_TYPES: Partial<Record<Event['type'], number>> = { query: 5, response: 6, attempt: 7, reply: 8 };

const IDENTITY = Buffer.from(hostname());
const SOFTWARE = Buffer.from(`edns-proxy ${VERSION}`);
const writer = new PbfWriter(new Uint8Array(4096));

export function hasDnstapType({ type }: Event): boolean {
  return MESSAGE_TYPES[type] !== undefined;
}

/** One data frame. */
export function encodeFrame(event: Event): Uint8Array {
  writer.pos = LENGTH_SIZE;
  writer.writeBytesField(DnstapField.identity, IDENTITY);
  writer.writeBytesField(DnstapField.version, SOFTWARE);
  writer.writeMessage(DnstapField.message, writeMessage, event);
  writer.writeVarintField(DnstapField.type, TYPE_MESSAGE);
  writeU32(writer.buf, 0, writer.pos - LENGTH_SIZE);
  return copyOf(writer.buf.subarray(0, writer.pos));
}

function writeMessage({ type, transport, client, server, upstream, time, startTime, bytes }: Event): void {
  // Toward an upstream the requestor is a socket of ours, whose address is not known here.
  const requestor = upstream === undefined ? client : undefined;
  const ipv6 = !(requestor ?? server).isIpv4;
  writer.writeVarintField(MessageField.type, MESSAGE_TYPES[type]!);
  writer.writeVarintField(MessageField.socketFamily, ipv6 ? FAMILY.ipv6 : FAMILY.ipv4);
  writer.writeVarintField(MessageField.socketProtocol, PROTOCOLS[transport]);
  if (requestor) {
    writer.writeBytesField(MessageField.queryAddress, requestor.addressBytes());
    writer.writeVarintField(MessageField.queryPort, requestor.port);
  }
  // A message has one family, and behind a PROXY header or a wildcard the two addresses can differ in theirs.
  if (ipv6 || server.isIpv4) writer.writeBytesField(MessageField.responseAddress, server.addressBytes(ipv6));
  writer.writeVarintField(MessageField.responsePort, server.port);
  writeTime(MessageField.queryTimeSec, MessageField.queryTimeNsec, startTime);
  if (type === 'query' || type === 'attempt') return writer.writeBytesField(MessageField.queryMessage, bytes);
  writeTime(MessageField.responseTimeSec, MessageField.responseTimeNsec, time);
  writer.writeBytesField(MessageField.responseMessage, bytes);
}

function writeTime(secondsField: number, nanosecondsField: number, milliseconds: number): void {
  writer.writeVarintField(secondsField, Math.floor(milliseconds / 1000));
  writer.writeFixed32Field(nanosecondsField, Math.floor((milliseconds % 1000) * 1e6));
}
