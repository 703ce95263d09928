/** Mutated messages through a running proxy, from each side and in both modes. */
import type { Mode } from '../src/config/config.js';
import { FLAG, RCODE, address, bytes, message, opt, query, read, reply, withId } from '../test/support/messages.js';
import { QUERIES, REPLIES, numberedName } from './messages/corpus.js';
import { mutated } from './messages/mutation.js';
import { readByTheBook } from './messages/reference.js';
import { Client, inParallel } from './rig/client.js';
import { Proxy } from './rig/proxy.js';
import type { Plan, Trial } from './rig/trial.js';
import { Upstream, type Behaviour } from './rig/upstream.js';

const MESSAGES = { short: 15_000, full: 1_000_000 };
const IN_FLIGHT = 48;
const ONE_IN_TCP = 8;
const NUMBER_AT = 13;
const NUMBER_END = NUMBER_AT + 8;

async function setUp(trial: Trial, mode: Mode, behaviour: Behaviour): Promise<[Proxy, () => Client]> {
  const upstream = await Upstream.start(trial, behaviour);
  const proxy = await Proxy.start(trial, {
    mode,
    upstreams: [upstream.address],
    clientSubnet: { enabled: true },
    cache: { size: '4MiB' },
    limits: { idle: '1h' },
    log: { queries: 0.01 },
    // Short, so that one mutant that turns EDNS off does not decide the rest of the run.
    edns: { memory: '1s' },
  });
  const udp = await Client.open(trial, 'udp', proxy);
  const tcp = await Client.open(trial, 'tcp', proxy);
  return [proxy, () => (trial.random.oneIn(ONE_IN_TCP) ? tcp : udp)];
}

function decodes(bytes: Buffer): boolean {
  try {
    read(bytes);
    return true;
  } catch {
    return false;
  }
}

/** A reply that the proxy wrote. The RDATA of an upstream's records may be nonsense, which dns-packet would refuse. */
function checkOwnReply(trial: Trial, asked: Buffer, answer: Buffer): void {
  const { fault, records, opts, end } = readByTheBook(answer);
  const sound = !fault && end === answer.length && opts.length <= 1;
  trial.demand(sound && (records.length > opts.length || decodes(answer)), 'our own reply decodes', asked, answer);
}

async function fromClients(trial: Trial, mode: Mode): Promise<void> {
  const [proxy, pickClient] = await setUp(trial, mode, (asked, send) => {
    const { fault, questions, opts } = readByTheBook(asked);
    if (!trial.demand(!fault, 'no forbidden label and no malformed query reaches the upstream', asked)) return;
    send(
      message({
        id: asked.readUInt16BE(0),
        flags: FLAG.QR | (asked.readUInt16BE(2) & ~(FLAG.TC | 0xf)),
        questions,
        answers: questions.length > 0 ? [address()] : [],
        additionals: opts.length > 0 ? [opt()] : [],
      }),
    );
  });

  let sent = 0;
  let labels = 0;
  const more = (): boolean => trial.going && sent < trial.sized(MESSAGES);
  await inParallel(IN_FLIGHT, more, async () => {
    const asked = mutated(trial.random.pick(QUERIES), trial.random);
    const client = pickClient();
    sent++;
    if (asked.length < 12 || asked.readUInt16BE(2) & FLAG.QR) return client.send(asked);

    const answer = await client.ask(asked);
    if (!answer) return trial.demand(false, 'every query is answered', asked);
    checkOwnReply(trial, asked, answer);
    const { fault } = readByTheBook(asked);
    if (fault === 'label') labels++;
    if (fault) trial.demand((answer[3]! & 0xf) === RCODE.FORMERR, 'a faulty query gets FORMERR', asked, answer);
  });

  await trial.eventually('every message is counted', async () => (await proxy.scrape()).sum('queries_total') === sent);
  const scrape = await proxy.settle();
  trial.note(
    `${sent} mutants, ${labels} with a forbidden label; ${scrape.sum('upstream_queries_total')} went upstream`,
  );
}

async function fromUpstream(trial: Trial, mode: Mode): Promise<void> {
  const { random } = trial;
  /** By the number in the name. */
  const offered = new Map<string, Buffer[]>();
  const numberOf = (asked: Buffer): string => asked.toString('latin1', NUMBER_AT, NUMBER_END);
  let sent = 0;
  const [proxy, pickClient] = await setUp(trial, mode, (asked, send) => {
    const model = withId(random.pick(REPLIES), asked.readUInt16BE(0));
    asked.copy(model, NUMBER_AT, NUMBER_AT, NUMBER_END);
    // A sound reply follows, so that a mutant that is ignored costs no timeout.
    const edns = asked.readUInt16BE(10) > 0 ? {} : undefined;
    const replies = [mutated(model, random), reply(asked, { answers: [address()], edns })];
    offered.get(numberOf(asked))?.push(...replies);
    replies.forEach((one) => send(one));
    sent++;
  });

  let count = 0;
  const more = (): boolean => trial.going && sent < trial.sized(MESSAGES);
  await inParallel(IN_FLIGHT, more, async () => {
    // Some names come again, so that mutants also pass through the cache.
    const number = mode === 'forwarder' && random.oneIn(4) ? Math.max(0, count - random.below(5000)) : ++count;
    const edns = random.pick([undefined, {}, { size: 512 }, { dnssecOk: true }]);
    const asked = query(numberedName(number), { edns });
    const client = pickClient();
    const replies: Buffer[] = [];
    offered.set(numberOf(asked), replies);
    const answer = await client.ask(asked);
    offered.delete(numberOf(asked));
    if (!answer) return trial.demand(false, 'every query is answered', asked, ...replies);

    const { fault, opts } = readByTheBook(answer);
    trial.demand(fault !== 'label', 'no forbidden label reaches a client', answer);
    if (mode === 'relay') {
      if (replies.some((one) => one.subarray(2).equals(answer.subarray(2)))) return;
      trial.demand((answer[3]! & 0xf) === RCODE.SERVFAIL, 'a relayed reply is unchanged', answer, ...replies);
    }
    checkOwnReply(trial, asked, answer);
    const question = bytes(asked.subarray(12, query(numberedName(number)).length));
    trial.demand(answer.indexOf(question) === 12, 'our own reply echoes the question', asked, answer);
    trial.demand(opts.length === (edns ? 1 : 0), 'our own reply has an OPT exactly if the query had', asked, answer);
    const limit = client.transport === 'tcp' ? 65535 : edns ? (edns.size ?? 1232) : 512;
    trial.demand(answer.length <= limit, "our own reply fits the client's size", asked, answer);
  });

  const scrape = await proxy.settle();
  const withheld = scrape.sum('rejected_total', { reason: 'label_in_reply' });
  const ignored = scrape.sum('ignored_replies_total', { reason: 'malformed' });
  trial.demand(withheld > 0 && ignored > 0, 'bad replies are counted');
  trial.note(`${sent} mutants, ${withheld} withheld for a forbidden label, ${ignored} ignored as malformed`);
}

export const mutate: Plan = {
  'from clients, relay': (trial) => fromClients(trial, 'relay'),
  'from clients, forwarder': (trial) => fromClients(trial, 'forwarder'),
  'from the upstream, relay': (trial) => fromUpstream(trial, 'relay'),
  'from the upstream, forwarder': (trial) => fromUpstream(trial, 'forwarder'),
};
