/** The long form of test/never-worse. */
import { draw, scenarios } from '../test/never-worse/scenario.js';
import { play } from '../test/never-worse/stage.js';
import { freePorts } from '../test/support/ports.js';
import { HOST } from './rig/loopback.js';
import type { Plan, Trial } from './rig/trial.js';

const AT_ONCE = { short: 100, full: 400 };
const ROUNDS = { short: 1, full: 10 };
const MOST_WAVES = 4;

async function compare(trial: Trial): Promise<void> {
  const [atOnce, rounds] = [trial.sized(AT_ONCE), trial.sized(ROUNDS)];
  const ports = await freePorts(2 * atOnce, HOST);
  let lookups = 0;
  let harms = 0;
  for (let round = 0; round < rounds; round++) {
    const drawn = draw(scenarios(MOST_WAVES), trial.random.below(2 ** 31), atOnce);
    const { demanded, harmed, outlasted } = await play(drawn, HOST, ports);
    lookups += demanded;
    // Each may have another cause, so all are shown.
    for (const harm of harmed) trial.note(harm);
    for (const loss of outlasted) trial.note(`known limit: ${loss}`);
    harms += harmed.length;
  }
  trial.note(`${rounds * atOnce} upstreams, ${lookups} lookups that resolve directly`);
  trial.demand(harms === 0, 'what a stub resolves directly, it resolves through the proxy');
}

export const neverWorse: Plan = { 'upstreams with two flaws': compare };
