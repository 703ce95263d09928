/** What the worst messages cost. It is measured in CPU time, which a busy machine hardly changes. */
import type { Mode } from '../src/config/config.js';
import { checkEdns, checkForm } from '../src/gate/verdict.js';
import { extendedErrorsOf } from '../src/wire/options/extended-error.js';
import { withoutOpt } from '../src/wire/splice.js';
import { walk } from '../src/wire/walk.js';
import { FLAG, bytes, query, reply } from '../test/support/messages.js';
import { cpuMillisecondsOf } from '../test/support/usage.js';
import { numberedName } from './messages/corpus.js';
import { readByTheBook } from './messages/reference.js';
import { RECORDS_START, worstMessages } from './messages/worst.js';
import { Client } from './rig/client.js';
import { Proxy } from './rig/proxy.js';
import type { Plan, Trial } from './rig/trial.js';
import { Upstream } from './rig/upstream.js';

const [SMALL, LARGEST] = [2048, 65535];
/** Of the cost of a byte. Quadratic work would show as 32, or as 12 where the reach of pointers limits it. */
const MAX_GROWTH = 5;
const BATCH_MICROSECONDS = 10_000;
/** The short form only reports it: its few messages also pay for compiling the code, on a machine of any speed. */
const MAX_MILLISECONDS = { short: Infinity, full: 50 };

function parse(message: Buffer): void {
  const walked = walk(bytes(message));
  if (checkForm(walked) ?? checkEdns(walked)) return;
  extendedErrorsOf(walked);
  if (walked.questionCount === 1) withoutOpt(walked);
}

function nanosecondsPerByte(message: Buffer): number {
  const start = process.cpuUsage();
  for (let parsed = 0; ;) {
    for (let left = LARGEST; left > 0; left -= message.length, parsed += message.length) parse(message);
    const { user, system } = process.cpuUsage(start);
    if (user + system >= BATCH_MICROSECONDS) return (1000 * (user + system)) / parsed;
  }
}

function inProportion(trial: Trial): void {
  const smallMessages = worstMessages(SMALL);
  for (const [name, message] of worstMessages(LARGEST)) {
    // The least of several batches is the one that compiling and collecting disturbed least.
    let [small, large] = [Infinity, Infinity];
    for (let left = trial.sized({ short: 8, full: 30 }); left > 0; left--) {
      small = Math.min(small, nanosecondsPerByte(smallMessages.get(name)!));
      large = Math.min(large, nanosecondsPerByte(message));
    }
    trial.note(`${name}: ${small.toFixed(1)} ns a byte at ${SMALL} bytes, ${large.toFixed(1)} at ${LARGEST}`);
    trial.demand(
      large <= MAX_GROWTH * small,
      `a byte costs at most ${MAX_GROWTH} times as much in the largest message`,
      name,
    );
  }
}

function asReply(message: Buffer, asked: Buffer): Buffer {
  return bytes(asked.subarray(0, 2), [asked[2]! | (FLAG.QR >> 8)], message.subarray(3));
}

/** Over TCP, since no datagram holds that much. */
async function throughProxy(trial: Trial, mode: Mode): Promise<void> {
  let offered: Buffer | undefined;
  const upstream = await Upstream.start(trial, (asked, send) => {
    if (!offered) return send(asReply(asked, asked));
    const answer = asReply(offered, asked);
    asked.copy(answer, 12, 12, RECORDS_START);
    // The second is for when the first is ignored.
    [answer, reply(asked, { edns: {} })].forEach((one) => send(one));
  });
  const proxy = await Proxy.start(trial, { mode, upstreams: [upstream.url('tcp')], limits: { idle: '1h' } });
  const client = await Client.open(trial, 'tcp', proxy);
  const repeats = trial.sized({ short: 10, full: 100 });
  let serial = 0;

  for (const side of ['client', 'upstream']) {
    let worst = { name: '', milliseconds: 0 };
    for (const [name, message] of worstMessages(LARGEST)) {
      offered = side === 'upstream' ? message : undefined;
      const before = cpuMillisecondsOf(proxy.pid);
      let answer;
      for (let left = repeats; left > 0 && trial.going; left--) {
        answer = await client.ask(offered ? query(numberedName(++serial), { edns: {} }) : message);
        trial.demand(answer !== undefined, 'every query is answered', name);
      }
      const milliseconds = (cpuMillisecondsOf(proxy.pid) - before) / repeats;
      if (milliseconds > worst.milliseconds) worst = { name, milliseconds };
      const most = trial.sized(MAX_MILLISECONDS);
      trial.demand(milliseconds <= most, `no message costs more than ${most} ms`, name, milliseconds);
      // One that crossed unchanged would take the reference reader quadratic time.
      const unchanged = answer?.subarray(RECORDS_START).equals(message.subarray(RECORDS_START));
      if (answer && !unchanged) trial.demand(!readByTheBook(answer).fault, 'the reply is sound', name, answer);
    }
    trial.note(`from the ${side}: at most ${worst.milliseconds.toFixed(1)} ms a message (${worst.name})`);
  }
  await proxy.settle();
}

export const worstCase: Plan = {
  'cost in proportion to length': inProportion,
  'through a relay': (trial) => throughProxy(trial, 'relay'),
  'through a forwarder': (trial) => throughProxy(trial, 'forwarder'),
};
