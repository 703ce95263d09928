/** What a capture proves of its servers. A fault counts only if nothing else in the capture speaks against it. */
import { SECOND } from '../../capture/packet.js';
import { Recent } from '../../capture/recent.js';
import type { StandingEvidence } from '../../findings/finding.js';
import { Opcode, Rcode, isAnswer } from '../../wire/header.js';
import { statusName } from '../../wire/mnemonics.js';
import { judgeReply } from '../../wire/outcome.js';
import { contentsOf } from '../contents.js';
import { faultsOf } from '../faults.js';
import type { CapturedExchange, SeenMessage } from './exchanges.js';
import { FaultTally, questionKey } from './tally.js';

const MAX_SERVERS = 10_000;
const QUESTION_LIMITS = { entries: 32_768, bytes: 16 * 2 ** 20, idle: 30 * SECOND };
/** Silence may be ordinary loss, so it must recur. */
const SILENCES = 3;
/** `failing`: this share of the replies, to so many different questions. */
const FAILING_SHARE = 0.9;
const FAILING_QUESTIONS = 5;
const TIMEOUT = 'timeout';

class Server {
  replies = 0;
  udpReplies = 0;
  largestUdpReply = 0;
  takesEdns = false;
  takesOptions = false;
  /** The capture would have shown a reply: the client got others, or it asked again. */
  seenSilent = false;
  silentTo: string | undefined;
  readonly failedQuestions = new Set<string>();

  constructor(readonly tally: FaultTally) {}
}

/** What came of one question at one server, in the forms in which it was asked. */
interface Trials {
  /** A query that got no datagram back, or an error. */
  failed?: { readonly query: SeenMessage; readonly cause: string };
  plainAnswered?: boolean;
  optionlessAnswered?: boolean;
  /** The advertised size that got TC. */
  truncatedAt?: number;
  streamSize?: number;
}

export class Servers {
  private readonly servers = new Map<string, Server>();
  private readonly trials = new Recent<Trials>(QUESTION_LIMITS);
  private readonly answeredClients = new Recent<true>({ entries: MAX_SERVERS, idle: Infinity });
  /** There were more servers than could be followed. */
  overflowed = false;

  /** Whether or not its query is in the capture. */
  addReply({ from, transport, size, shortfall }: SeenMessage, isCopy: boolean): void {
    const server = this.serverAt(from.toString());
    if (!server) return;
    // Failures are counted once for each exchange, and compared with this.
    if (!isCopy) server.replies++;
    if (transport !== 'udp') return;
    server.udpReplies++;
    if (shortfall !== 'fragments') server.largestUdpReply = Math.max(server.largestUdpReply, size);
  }

  addExchange(exchange: CapturedExchange): void {
    const { query, reply, allowedSize } = exchange;
    const address = query.to.toString();
    const server = this.serverAt(address);
    if (reply) this.answeredClients.set(query.from.host, true, 0);
    // A server may treat a faulty or unusual query as it likes.
    if (!server || !isOrdinary(query)) return;
    if (reply?.transport === 'udp' && reply.size > allowedSize) {
      server.tally.add('oversize', query, allowedSize, reply.size);
    }
    const question = questionKey(query.message);
    const key = `${address} ${question}`;
    this.trials.expire(query.time);
    const trials = this.trials.get(key) ?? {};
    if (reply) noteReply(server, trials, query, reply, question);
    else if (query.transport === 'udp') noteSilence(server, trials, exchange);

    if (compare(server, trials)) this.trials.delete(key);
    else this.trials.set(key, trials, query.time, key.length + (trials.failed?.query.size ?? 0));
  }

  evidence(): StandingEvidence[] {
    return [...this.servers.values()].flatMap((server) => {
      const wouldShow = server.seenSilent || this.answeredClients.get(server.silentTo ?? '') === true;
      return evidenceOf(server, wouldShow).filter((each) => each !== undefined && each !== false);
    });
  }

  private serverAt(address: string): Server | undefined {
    if (!this.servers.has(address)) {
      if (this.servers.size < MAX_SERVERS) this.servers.set(address, new Server(new FaultTally(address)));
      else this.overflowed = true;
    }
    return this.servers.get(address);
  }
}

function isOrdinary({ message, shortfall }: SeenMessage): boolean {
  if (shortfall || message.fault || message.opcode !== Opcode.QUERY || message.questionCount !== 1) return false;
  if (message.asksForTransfer || message.ednsVersion !== 0) return false;
  return !message.hasOpt || message.hasWellFormedOpt;
}

const hasOptions = ({ message }: SeenMessage): boolean => message.optionsStart < message.optEnd;

function noteSilence(server: Server, trials: Trials, { query, resent }: CapturedExchange): void {
  server.tally.add('down', query, TIMEOUT);
  server.seenSilent ||= resent;
  server.silentTo = query.from.host;
  if (query.message.udpSize >= (trials.failed?.query.message.udpSize ?? 0)) trials.failed = { query, cause: TIMEOUT };
}

function noteReply(server: Server, trials: Trials, query: SeenMessage, reply: SeenMessage, question: string): void {
  const { rcode, hasOpt, truncated } = reply.message;
  const asked = query.message;
  if (isAnswer(rcode)) {
    server.takesEdns ||= asked.hasOpt;
    server.takesOptions ||= hasOptions(query);
  }
  // Without its end, a reply may hide an OPT, or the records that make it a denial.
  if (reply.shortfall && !truncated) return;
  if (judgeReply(asked, reply.message) !== 'failure') {
    if (!isAnswer(rcode)) return;
    if (reply.transport === 'tcp') trials.streamSize = reply.size;
    else if (truncated) trials.truncatedAt = asked.udpSize;
    else if (!asked.hasOpt) trials.plainAnswered = true;
    else if (!hasOptions(query)) trials.optionlessAnswered = true;
    return;
  }

  const cause = statusName(rcode);
  const rejected = rcode === Rcode.FORMERR || rcode === Rcode.NOTIMP;
  // The query's own fault, such as a cookie of the wrong length.
  if (rejected && faultsOf(asked, contentsOf(asked).edns).length > 0) return;
  // RFC 6891 §7: a server that knows EDNS puts an OPT into its FORMERR.
  if (rcode === Rcode.FORMERR && asked.hasOpt && !hasOpt) server.tally.add('no_edns', query, cause);
  else if (asked.hasOpt && (rejected || !hasOpt)) trials.failed = { query, cause };
  server.tally.add('failing', query, cause);
  if (server.failedQuestions.size < FAILING_QUESTIONS) server.failedQuestions.add(question);
}

/** Counts what a failure and a success of the same question show together. Returns whether they showed anything. */
function compare({ tally }: Server, trials: Trials): boolean {
  const { failed, truncatedAt, streamSize } = trials;
  if (!failed) return false;
  const { query, cause } = failed;
  if (trials.optionlessAnswered && hasOptions(query)) tally.add('no_options', query, cause);
  else if (trials.plainAnswered && query.message.hasOpt) tally.add('no_edns', query, cause);
  else if (cause !== TIMEOUT || streamSize === undefined) return false;
  else if (truncatedAt === undefined) tally.add('udp_blocked', query);
  else if (truncatedAt < streamSize && streamSize <= query.message.udpSize) {
    tally.add('black_hole', query, truncatedAt, streamSize);
  } else return false;
  return true;
}

function evidenceOf(server: Server, wouldShowReplies: boolean): (StandingEvidence | undefined | false)[] {
  const { tally } = server;
  const rejection = (kind: 'no_edns' | 'no_options'): StandingEvidence | undefined =>
    tally.atLeast(tally.atLeast(1, kind)?.detail === statusName(Rcode.FORMERR) ? 1 : SILENCES, kind);
  const noEdns = !server.takesEdns && rejection('no_edns');
  const noOptions = !server.takesOptions && rejection('no_options');
  const blackHole = tally.atLeast(SILENCES, 'black_hole');
  const failsWidely = server.failedQuestions.size === FAILING_QUESTIONS && !noEdns && !noOptions;
  return [
    server.replies === 0 && wouldShowReplies && tally.atLeast(SILENCES, 'down'),
    failsWidely && tally.atLeast(FAILING_SHARE * server.replies, 'failing'),
    server.udpReplies === 0 && tally.atLeast(SILENCES, 'udp_blocked'),
    server.largestUdpReply < (blackHole?.example?.size ?? 0) && blackHole,
    noEdns,
    noOptions,
    tally.atLeast(1, 'oversize'),
  ];
}
