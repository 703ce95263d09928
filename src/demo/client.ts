/** The demo's stand-in for dig. */
import { connect } from 'node:net';
import { overStream, overUdp } from '../client/exchange.js';
import { encodeQuery, type QueryOption } from '../client/query.js';
import { nameToWire } from '../names/index.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Message } from '../wire/message.js';
import { Type } from '../wire/record.js';

export type DemoTransport = 'udp' | 'tcp';

export interface DemoExchange {
  readonly transport: DemoTransport;
  readonly query: Message;
  readonly reply: Message | undefined;
}

export interface DemoQuery {
  /** It may hold binary labels. */
  readonly name: string;
  readonly type: keyof typeof TYPES;
  /** The size to advertise. Without one, the query has no OPT. */
  readonly size?: number;
  readonly option?: QueryOption;
  /** The option, an empty one, claims to have data. */
  readonly overruns?: boolean;
  readonly transport?: DemoTransport;
}

const TYPES = { ...Type, PTR: 12 };
/** Longer than the proxy's own timeout. */
const TIMEOUT_MS = 5000;

/** Sends one query, once. A failure is an exchange without a reply. */
export async function ask(server: Endpoint, question: DemoQuery): Promise<DemoExchange> {
  const { name, type, size, option, overruns, transport = 'udp' } = question;
  const edns = size === undefined ? undefined : { size, options: option && [option] };
  const query = encodeQuery({ name: nameToWire(name), type: TYPES[type] }, { edns });
  if (overruns) query.bytes[query.bytes.length - 1] = 1;
  const done = new AbortController();
  const { signal } = done;
  const timer = setTimeout(() => done.abort(), TIMEOUT_MS);
  const replying =
    transport === 'udp'
      ? overUdp(server, query, [0], signal)
      : overStream(connect({ host: server.host, port: server.port, signal }), query);
  const reply = await replying.catch(() => undefined);
  clearTimeout(timer);
  done.abort();
  return { transport, query, reply };
}
