/** How large a reply arrives over UDP. A reply's size is the server's choice, so only the advertised size can vary. */
import { MIN_UDP_SIZE } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { DO } from '../wire/opt.js';
import { deviation, fault, ok, undetermined, type Judgement } from './judgement.js';
import { INSISTENT_SENDS, SILENCE, type Server } from './server.js';

/** What fits the smallest IPv6 MTU. */
export const SAFE_SIZE = 1232;
export const LARGEST_SIZE = 4096;
const SIZES = [MIN_UDP_SIZE, 1024, SAFE_SIZE, 1472, 2048, LARGEST_SIZE];

interface Trial {
  readonly advertised: number;
  /** The size of the same answer over TCP, if that came. */
  readonly whole: number | undefined;
  readonly reply: Message | undefined;
}

export interface Sizes {
  readonly truncation: Judgement;
  readonly path: Judgement;
  readonly largestReply: number;
  /** The size of the smallest answer that a black hole swallowed. */
  readonly lostReply?: number;
  readonly recommended: number;
}

/** `takesDo` says that a small query with DO was answered. Otherwise silence to one would be blamed on its size. */
export async function testSizes(server: Server, takesDo: boolean): Promise<Sizes> {
  // Signatures often make a second size out of the same question.
  const trials = (await Promise.all((takesDo ? [0, DO] : [0]).map((flags) => sweep(server, flags)))).flat();
  const silent = trials.some(({ reply }) => !reply);
  // Silence means nothing if the server has stopped answering altogether.
  const stillAnswers = !silent || (await server.ask({ edns: {} }, 'udp')).reply !== undefined;
  return { truncation: judgeTruncation(trials), ...judgePath(trials, stillAnswers) };
}

async function sweep(server: Server, flags: number): Promise<Trial[]> {
  const [overTcp, ...outcomes] = await Promise.all([
    server.insist({ edns: { size: LARGEST_SIZE, flags } }, 'stream'),
    ...SIZES.map((size) => server.insist({ edns: { size, flags } }, 'udp')),
  ]);
  const whole = overTcp.reply?.bytes.length;
  return SIZES.map((advertised, i) => ({ advertised, whole, reply: outcomes[i]!.reply }));
}

const sizeOf = ({ reply }: Trial): number => reply?.bytes.length ?? 0;

function judgeTruncation(trials: readonly Trial[]): Judgement {
  const oversize = trials.find((trial) => sizeOf(trial) > trial.advertised);
  if (oversize) return fault(`${sizeOf(oversize)} bytes came for an advertised ${oversize.advertised}`);
  const truncated = trials.filter(({ reply }) => reply?.truncated);
  if (truncated.some(({ reply }) => !reply!.hasWellFormedOpt)) return deviation('a truncated reply has no OPT');
  if (truncated.length > 0) return ok('what does not fit gets TC and an OPT');
  return undetermined('no reply was truncated');
}

function judgePath(trials: readonly Trial[], stillAnswers: boolean): Omit<Sizes, 'truncation'> {
  const largestReply = Math.max(...trials.map(sizeOf));
  const found = { largestReply, recommended: SAFE_SIZE };
  if (!stillAnswers) return { ...found, path: undetermined('the server stopped answering') };

  // A size that gets a reply clears all smaller ones: their silence was ordinary loss.
  const silent = trials.filter(
    ({ reply, advertised, whole }) =>
      !reply && !trials.some((other) => other.reply && other.whole === whole && other.advertised >= advertised),
  );
  const swallowed = silent.flatMap(({ whole = Infinity, advertised }) =>
    whole <= advertised && whole > Math.max(largestReply, MIN_UDP_SIZE) ? [whole] : [],
  );
  const least = Math.min(...silent.map(({ advertised }) => advertised));
  if (swallowed.length > 0) {
    const lostReply = Math.min(...swallowed);
    // A server may fill a size that the whole answer exceeds, so silence there is a lost datagram too.
    const limit = Math.min(lostReply, least);
    const arrived = trials.map(sizeOf).filter((size) => size < limit);
    const recommended = limit > SAFE_SIZE ? SAFE_SIZE : Math.max(...arrived, MIN_UDP_SIZE);
    const path = fault(`black hole: ${lostReply} bytes were lost ${INSISTENT_SENDS} times in a row`);
    return { largestReply, lostReply, recommended, path };
  }
  if (silent.length > 0) {
    const recommended = SIZES.findLast((size) => size < least && size <= SAFE_SIZE) ?? MIN_UDP_SIZE;
    return { largestReply, recommended, path: fault(`${SILENCE} to queries that advertise ${least} bytes`) };
  }

  if (largestReply >= SAFE_SIZE) return { ...found, path: ok(`${largestReply} bytes arrive`) };
  const whole = Math.max(largestReply, ...trials.map((trial) => trial.whole ?? 0));
  if (whole > LARGEST_SIZE) return { ...found, path: undetermined(`the answer has ${whole} bytes, too many for UDP`) };
  const capped = trials.some(({ advertised, reply }) => advertised === LARGEST_SIZE && reply?.truncated);
  const why = capped ? 'the server truncates this answer at any size' : `the answer has only ${largestReply} bytes`;
  return { ...found, path: undetermined(why) };
}
