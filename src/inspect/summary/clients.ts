/** What a capture proves of its clients. */
import { Recent } from '../../capture/recent.js';
import type { StandingEvidence } from '../../findings/finding.js';
import { RESENDS_AFTER_LARGE, RESEND_MS, TCP_RETRY_MS } from '../../findings/kinds.js';
import { UNFOLLOWED_TRUNCATIONS, UNFRAGMENTED_SIZE } from '../../findings/kinds.js';
import { MILLISECOND, SAME_PACKET, type CapturedExchange, type SeenMessage } from './exchanges.js';
import { FaultTally, questionKey } from './tally.js';

/** Only clients under suspicion count. */
const MAX_CLIENTS = 10_000;
const REPLY_LIMITS = { entries: 65_536, bytes: 8 * 2 ** 20, idle: RESEND_MS * MILLISECOND };

interface Client {
  readonly tally: FaultTally;
  /** Then its resends say nothing about size. */
  resendsAfterSmall: boolean;
}

const keyOf = ({ from, to, message }: SeenMessage): string =>
  `${from.host} ${to.toString()} ${message.id} ${questionKey(message)}`;

export class Clients {
  private readonly clients = new Map<string, Client>();
  /** The latest UDP replies, by the query that they answered. */
  private readonly replies = new Recent<Pick<SeenMessage, 'size' | 'time'>>(REPLY_LIMITS);
  /** There were more clients than could be followed. */
  overflowed = false;

  addQuery(query: SeenMessage): void {
    const { message, from, time } = query;
    if (message.fault?.kind === 'binary_label') this.clientOf(query)?.tally.add('binary_label', query);
    if (query.transport === 'tcp') return this.clients.get(from.host)?.tally.clear('no_tcp_retry');
    if (message.questionEnd === 0) return;

    this.replies.expire(time);
    const key = keyOf(query);
    const reply = this.replies.get(key);
    if (!reply || time - reply.time < SAME_PACKET) return;
    this.replies.delete(key);
    const client = this.clientOf(query);
    if (reply.size > UNFRAGMENTED_SIZE) client?.tally.add('replies_lost', query, undefined, reply.size);
    else if (client) client.resendsAfterSmall = true;
  }

  addExchange({ query, reply }: CapturedExchange): void {
    if (reply?.transport !== 'udp' || query.message.questionEnd === 0) return;
    const advertised = query.shortfall ? undefined : query.message.udpSize;
    if (reply.message.truncated) return this.clientOf(query)?.tally.add('no_tcp_retry', query, advertised);
    const key = keyOf(query);
    this.replies.set(key, { size: reply.size, time: reply.time }, reply.time, key.length);
  }

  /** `end` is the time of the capture's last packet. */
  evidence(end: number): StandingEvidence[] {
    return [...this.clients.values()].flatMap(({ tally, resendsAfterSmall }) => {
      const unfollowed = tally.atLeast(UNFOLLOWED_TRUNCATIONS, 'no_tcp_retry');
      const hadTime = unfollowed && end / MILLISECOND - unfollowed.since >= TCP_RETRY_MS;
      return [
        resendsAfterSmall ? undefined : tally.atLeast(RESENDS_AFTER_LARGE, 'replies_lost'),
        hadTime ? unfollowed : undefined,
        tally.atLeast(1, 'binary_label'),
      ].filter((each) => each !== undefined);
    });
  }

  private clientOf({ from: { host } }: SeenMessage): Client | undefined {
    if (!this.clients.has(host)) {
      if (this.clients.size < MAX_CLIENTS)
        this.clients.set(host, { tally: new FaultTally(host), resendsAfterSmall: false });
      else this.overflowed = true;
    }
    return this.clients.get(host);
  }
}
