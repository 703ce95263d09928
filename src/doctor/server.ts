/** Puts probes to the server. Each has a socket of its own, so that what one provokes cannot harm another. */
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { overStream, overUdp, replyTo } from '../client/exchange.js';
import { encodeQuery, type QueryForm, type NameAndType } from '../client/query.js';
import type { UpstreamConfig } from '../config/config.js';
import { codeOf, messageOf } from '../errors.js';
import { hostAndPort, type Endpoint } from '../net/endpoint.js';
import { DNS_MESSAGE, mediaType } from '../net/media-type.js';
import { Dialer } from '../transport/dialer.js';
import { loadUndici } from '../transport/http1.js';
import { MAX_MESSAGE_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';

/** `stream` is TCP, or what the address's scheme puts on top of it. */
export type Channel = 'udp' | 'stream';

export type ProbeOutcome =
  | {
      readonly reply: Message;
      readonly failure?: undefined;
      /** It came later than one `ask` waits. */
      readonly late?: boolean;
    }
  | { readonly reply?: undefined; readonly failure: string; readonly late?: undefined };

export const SILENCE = 'no reply';
/** When a datagram is sent, in shares of the patience. A late reply to an earlier one still counts. */
const SEND_TIMES = [0, 0.2, 0.5];
/** The datagrams that `insist` sends before it gives up. */
export const INSISTENT_SENDS = 2 * SEND_TIMES.length;
/** Between the probes of a group, since a burst could run into the server's rate limit. */
const SPACING_MS = 20;

export class Server {
  private readonly dialer: Dialer;
  private nextTurn = 0;

  constructor(
    readonly config: UpstreamConfig,
    private readonly address: Endpoint,
    private readonly question: NameAndType,
    /** How long one `ask` waits, in milliseconds. */
    private readonly patience: number,
  ) {
    this.dialer = new Dialer(config, address);
  }

  ask(probe: QueryForm, channel: Channel): Promise<ProbeOutcome> {
    return this.attempt(probe, channel, this.patience);
  }

  /**
   * Asks a second time, from another port, before it takes a failure for the server's doing. The first attempt goes on
   * listening meanwhile, since a slow server would outlast each of the two.
   */
  async insist(probe: QueryForm, channel: Channel): Promise<ProbeOutcome> {
    const settled = new AbortController();
    const { signal } = settled;
    try {
      const first = this.attempt(probe, channel, 2 * this.patience, signal);
      const early = await Promise.race([first, delay(this.patience, undefined, { signal })]);
      if (early?.reply) return early;
      const second = this.attempt(probe, channel, this.patience, signal);
      const slow = first.then((outcome) => (outcome.reply ? { ...outcome, late: true } : second));
      return await Promise.race([slow, second.then((outcome) => (outcome.reply ? outcome : slow))]);
    } finally {
      settled.abort();
    }
  }

  private async attempt(
    probe: QueryForm,
    channel: Channel,
    wait: number,
    settled?: AbortSignal,
  ): Promise<ProbeOutcome> {
    const now = performance.now();
    this.nextTurn = Math.max(now, this.nextTurn + SPACING_MS);
    await delay(this.nextTurn - now);
    if (settled?.aborted) return { failure: SILENCE };

    const query = encodeQuery(this.question, probe);
    const delays = SEND_TIMES.map((share) => share * this.patience);
    const done = new AbortController();
    const timer = setTimeout(() => done.abort(), wait);
    settled?.addEventListener('abort', () => done.abort());
    try {
      if (channel === 'udp') return { reply: await overUdp(this.address, query, delays, done.signal) };
      const socket = await this.connect(done.signal);
      if (this.config.url.scheme === 'https') return { reply: await this.overHttp(socket, query, done.signal) };
      return { reply: await overStream(socket, query) };
    } catch (error) {
      if (done.signal.aborted) return { failure: SILENCE };
      return { failure: codeOf(error) === 'ECONNREFUSED' ? 'the port is closed' : messageOf(error) };
    } finally {
      clearTimeout(timer);
      done.abort();
    }
  }

  private connect(signal: AbortSignal): Promise<Socket> {
    return new Promise((resolve, reject) => {
      const giveUp = this.dialer.dial(undefined, 2 * this.patience, (result) => {
        if ('cause' in result) return reject(new Error(result.cause));
        // With an error, since undici throws where nothing can catch it if an HTTP/2 socket goes without one.
        signal.addEventListener('abort', () => result.destroy(new Error('no longer needed')));
        resolve(result);
      });
      signal.addEventListener('abort', giveUp);
    });
  }

  private async overHttp(socket: Socket, query: Message, signal: AbortSignal): Promise<Message> {
    const client = new (loadUndici().Client)(`https://${hostAndPort(this.dialer.serverName, this.address.port)}`, {
      allowH2: true,
      connect: (_options, done) =>
        queueMicrotask(() => (socket.destroyed ? done(new Error('the connection closed'), null) : done(null, socket))),
    });
    signal.addEventListener('abort', () => void client.destroy().catch(() => undefined));
    const { statusCode, headers, body } = await client.request({
      method: 'POST',
      path: this.config.url.path,
      headers: { 'content-type': DNS_MESSAGE, accept: DNS_MESSAGE },
      body: query.bytes,
    });
    body.on('error', () => undefined);
    const type = mediaType(headers['content-type']);
    if (statusCode >= 300) throw new Error(`HTTP status ${statusCode}`);
    if (type !== DNS_MESSAGE) throw new Error(`content type ${JSON.stringify(type.slice(0, 80))}`);

    let bytes = Buffer.alloc(0);
    for await (const chunk of body as AsyncIterable<Buffer>) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length > MAX_MESSAGE_SIZE) throw new Error(`a response body of over ${MAX_MESSAGE_SIZE} bytes`);
    }
    const reply = replyTo(query, bytes);
    if (!reply) throw new Error('a response body that is no reply to the query');
    return reply;
  }
}
