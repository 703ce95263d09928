import type { Selection } from '../config/config.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Message } from '../wire/message.js';
import type { Upstream } from './upstream.js';

/** One entry of `upstreams`: an address, or all the addresses of a host name. */
export interface Source {
  /** Replaced, not changed, when the addresses change. */
  readonly upstreams: readonly Upstream[];
  /** Settles once the addresses were sought for the first time. */
  readonly ready: Promise<void>;
  close(): void;
}

/** Below this, differences in latency are noise, and load alone decides. */
const LATENCY_FLOOR_MS = 0.5;

function cost({ state, clock, outstanding }: Upstream): number {
  return (state.latency.estimate(clock.now) + LATENCY_FLOOR_MS) * (outstanding + 1);
}

/** A query, as the choice of its upstream sees it. */
export interface Demand {
  readonly query: Message;
  /** False if the upstream has a quirk that this query cannot get around. */
  suits(upstream: Upstream): boolean;
}

/**
 * An upstream's rank is its penalty plus the attempts that the query has made there, and the lowest goes first. So a suspect
 * comes after a first try at a healthy upstream, and the others after a second.
 */
const PENALTY = { suspect: 0.5, unsuited: 1.1, demoted: 1.25, down: 1.75 };

function penaltyOf(upstream: Upstream, demand: Demand): number {
  const { reachability, reliability, capabilities, loops } = upstream.state;
  if (loops.blocks(demand.query)) return Infinity;
  if (reachability.status === 'down') return PENALTY.down;
  if (reliability.demoted) return PENALTY.demoted;
  if (capabilities.hasQuirks && !demand.suits(upstream)) return PENALTY.unsuited;
  return reachability.status === 'suspect' ? PENALTY.suspect : 0;
}

/** The upstreams of one route, and the choice among them. */
export class Pool {
  members: readonly Upstream[] = [];
  /** Some upstream is told who the client is, so its answers are for that client alone. */
  readonly revealsClient: boolean;
  private readonly candidates: Upstream[] = [];
  private turn = 0;

  constructor(
    private readonly sources: readonly Source[],
    private readonly selection: Selection,
    revealsClient: boolean,
  ) {
    this.revealsClient = revealsClient;
    this.refresh();
  }

  refresh(): void {
    this.members = this.sources.flatMap((source) => source.upstreams);
  }

  /** Some upstream answers real queries. */
  get healthy(): boolean {
    for (const member of this.members) if (member.state.answering) return true;
    return false;
  }

  /** The upstream for a first attempt, among the healthiest. */
  pick(demand: Demand): Upstream | undefined {
    const { members, candidates } = this;
    if (members.length === 1) return members[0]!.state.loops.blocks(demand.query) ? undefined : members[0];

    let count = 0;
    let least = Number.MAX_VALUE;
    for (const member of members) {
      const penalty = penaltyOf(member, demand);
      if (penalty > least) continue;
      if (penalty < least) count = 0;
      least = penalty;
      candidates[count++] = member;
    }
    if (count <= 1) return count === 0 ? undefined : candidates[0];
    if (this.selection === 'ordered') return candidates[0];
    if (this.selection === 'roundRobin') return candidates[(this.turn = (this.turn + 1) % 2 ** 30) % count];

    // The better of two at random avoids the slow ones without herding every query to the best.
    const first = Math.floor(Math.random() * count);
    const second = (first + 1 + Math.floor(Math.random() * (count - 1))) % count;
    return cost(candidates[first]!) <= cost(candidates[second]!) ? candidates[first] : candidates[second];
  }

  /** The same upstream for the same client, in every replica, while that upstream works (rendezvous hashing). */
  pickFor(client: Endpoint, demand: Demand): Upstream | undefined {
    let best: Upstream | undefined;
    let highest = -Infinity;
    for (const member of this.members) {
      if (penaltyOf(member, demand) > PENALTY.suspect) continue;
      if (this.selection === 'ordered') return member;
      const weight = client.hash(member.address.hash(member.address.port));
      if (weight <= highest) continue;
      best = member;
      highest = weight;
    }
    return best ?? this.pick(demand);
  }

  /** The upstreams for a further attempt, best first. */
  ranked(demand: Demand, triesAt: (upstream: Upstream) => number): Upstream[] {
    const rank = (upstream: Upstream): number => triesAt(upstream) + penaltyOf(upstream, demand);
    // Only another's answer demotes an upstream, so a few that fail must not use up the attempts of every query.
    const doubt = ({ state }: Upstream): number => Number(!state.reliability.credible);
    const price = (upstream: Upstream): number => (this.selection === 'ordered' ? 0 : cost(upstream));
    return this.members
      .filter((member) => rank(member) < Infinity)
      .sort((a, b) => rank(a) - rank(b) || doubt(a) - doubt(b) || price(a) - price(b));
  }

  /** A demoted or failing upstream that should get a copy of this query, to show whether it has been mended. */
  takeTrial(chosen: Upstream, demand: Demand): Upstream | undefined {
    for (const member of this.members) {
      const { reliability } = member.state;
      if (!reliability.needsTrials || member === chosen || penaltyOf(member, demand) > PENALTY.demoted) continue;
      if (demand.suits(member) && reliability.takeTrial(member.clock.now)) return member;
    }
    return undefined;
  }

  onDemand(query: Message): void {
    for (const { state } of this.members) state.onDemand(query);
  }

  /** `query` is one that seems to be going round. */
  checkForLoops(query?: Message): void {
    for (const { state } of this.members) {
      if (query) state.loops.suspect(query);
      else state.loops.check();
    }
  }
}
