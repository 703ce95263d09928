/** How each of the demo's resolvers treats a query. */
import { NO_BYTES, writeU16 } from '../wire/bytes.js';
import { ANCOUNT_AT, MAX_MESSAGE_SIZE, MIN_UDP_SIZE, NSCOUNT_AT, Opcode, Rcode, TC } from '../wire/header.js';
import { localReply } from '../wire/local-reply.js';
import { Message } from '../wire/message.js';
import { OptionCode, encodeOption } from '../wire/opt.js';
import { CLIENT_COOKIE_SIZE } from '../wire/options/cookie.js';
import type { DemoTransport } from './client.js';
import { firstLabelText, lookUp } from './zone.js';

/** The reply that reaches whoever asked, if any does. */
export type Behaviour = (query: Message, transport: DemoTransport) => Uint8Array | undefined;

const UDP_SIZE = 4096;
/** The largest UDP payload that crosses Ethernet in one IPv4 packet. */
const UNFRAGMENTED_SIZE = 1472;

const SERVER_COOKIE = Buffer.from('demodemo');

function withoutRecords(query: Message, rcode: number, options = NO_BYTES, flags = 0): Uint8Array {
  return localReply(query, { rcode, errors: options }, UDP_SIZE, flags);
}

function cookieFor(query: Message): Uint8Array {
  const client = query.optionData(OptionCode.cookie)?.subarray(0, CLIENT_COOKIE_SIZE);
  return client ? encodeOption(OptionCode.cookie, Buffer.concat([client, SERVER_COOKIE])) : NO_BYTES;
}

/** The query as a server sees it that has never heard of an OPT. */
function questionOnly({ bytes, questionEnd }: Message): Message {
  return Object.assign(new Message(bytes), { questionEnd });
}

export function modern(query: Message, transport: DemoTransport, options = NO_BYTES): Uint8Array {
  if (query.opcode !== Opcode.QUERY) return withoutRecords(query, Rcode.NOTIMP);
  if (query.fault || query.questionCount !== 1) return withoutRecords(query, Rcode.FORMERR);
  if (query.ednsVersion > 0) return withoutRecords(query, Rcode.BADVERS);

  const { rcode, answer, authority } = lookUp(query, withoutRecords(query, Rcode.NOERROR, options).length);
  const frame = withoutRecords(query, rcode, options);
  const { questionEnd } = query;
  const records = answer ?? authority ?? NO_BYTES;
  const reply = Buffer.concat([frame.subarray(0, questionEnd), records, frame.subarray(questionEnd)]);
  writeU16(reply, ANCOUNT_AT, answer ? 1 : 0);
  writeU16(reply, NSCOUNT_AT, authority ? 1 : 0);
  const limit = transport === 'tcp' ? MAX_MESSAGE_SIZE : Math.min(query.udpSize, UDP_SIZE);
  return reply.length <= limit ? reply : withoutRecords(query, rcode, options, TC);
}

/** RFC 6891 §7: a server without EDNS answers an OPT with FORMERR, and sends none. */
export function preEdns(query: Message, transport: DemoTransport): Uint8Array {
  return query.hasOpt ? withoutRecords(questionOnly(query), Rcode.FORMERR) : modern(query, transport);
}

/** A modern resolver behind a firewall that drops IP fragments. */
export function lossy(query: Message, transport: DemoTransport): Uint8Array | undefined {
  const reply = modern(query, transport);
  return transport === 'udp' && reply.length > UNFRAGMENTED_SIZE ? undefined : reply;
}

/** It ignores the advertised size, as if every datagram could be as large as a stream's message. */
export function oversize(query: Message): Uint8Array {
  return modern(query, 'tcp');
}

/** Faults that depend on the name. Nothing learned of the whole resolver lasts, so the fallbacks keep coming. */
export function erratic(query: Message, transport: DemoTransport): Uint8Array | undefined {
  // The forwarder's only option is its cookie, which it stops sending to a server that has none.
  const cookie = cookieFor(query);
  const usual = modern(query, transport, cookie);
  switch (firstLabelText(query)) {
    case 'no-edns':
      return preEdns(query, transport);
    case 'no-options':
      return query.optionCodes().length > 0 ? withoutRecords(query, Rcode.FORMERR, cookie) : usual;
    case 'no-udp':
      return transport === 'udp' ? undefined : usual;
    case 'only-512':
      return transport === 'udp' && query.udpSize > MIN_UDP_SIZE ? undefined : usual;
    default:
      // Oversize, where the answer is large.
      return modern(query, 'tcp', cookie);
  }
}
