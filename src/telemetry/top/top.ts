/** The busiest clients and names of the last minutes, in one process. */
import { Endpoint } from '../../net/endpoint.js';
import type { Clock } from '../../time/clock.js';
import { readU16 } from '../../wire/bytes.js';
import { FLAGS_AT, HEADER_SIZE, MIN_UDP_SIZE, TC, isAnswer } from '../../wire/header.js';
import type { Message } from '../../wire/message.js';
import { nameText } from '../../wire/name-text.js';
import { MAX_NAME_SIZE, fold } from '../../wire/name.js';
import { tabulate } from '../series.js';
import { HeavyHitters } from './heavy-hitters.js';
import { MAX_TOP_ROWS, TOP_TABLES, rank, type TopReport, type TopRow, type TopTable } from './report.js';
import { Sampler } from './sampler.js';

/** A report covers the current period and the one before. */
const PERIOD_MS = 120_000;

type Tables = Record<TopTable, HeavyHitters>;

export class Top {
  // Each kind of event is sampled apart, so that a rare failure is not lost among many answers.
  private readonly queries = new Sampler();
  private readonly queriesWithoutEdns = new Sampler();
  private readonly failures = new Sampler();
  private readonly truncations = new Sampler();
  private readonly largeReplies = new Sampler();
  private current = emptyTables();
  private previous = emptyTables();
  private largestSize = 0;
  private readonly startedAt: number;
  private periodStart: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = this.periodStart = clock.now;
  }

  countResponse(query: Message, client: Endpoint, response: Uint8Array, rcode: number): void {
    const { now } = this.clock;
    const size = response.length;
    let weight = this.countQuery(query, client);
    if (size > MIN_UDP_SIZE) weight = this.largeReplies.take(now);
    if (weight > 0 || size > this.largestSize) this.addSize(query, weight, size);
    if (!isAnswer(rcode)) this.addName('failing', query, this.failures.take(now));
    if ((readU16(response, FLAGS_AT) & TC) !== 0) this.addName('truncated', query, this.truncations.take(now));
  }

  countDrop(query: Message, client: Endpoint): void {
    this.countQuery(query, client);
  }

  report(): TopReport {
    this.rotate();
    const since = Math.max(this.startedAt, this.periodStart - PERIOD_MS);
    return {
      seconds: Math.ceil((this.clock.now - since) / 1000),
      ...tabulate(TOP_TABLES, (table) => this.rowsOf(table)),
    };
  }

  /** Returns the weight that the query was counted with. */
  private countQuery(query: Message, client: Endpoint): number {
    const { now } = this.clock;
    const weight = this.queries.take(now);
    if (weight > 0) {
      this.addClient('clients', client, weight);
      this.addName('names', query, weight);
    }
    const weightWithoutEdns = query.hasOpt ? 0 : this.queriesWithoutEdns.take(now);
    if (weightWithoutEdns > 0) this.addClient('clientsWithoutEdns', client, weightWithoutEdns);
    return weight;
  }

  private addClient(table: TopTable, client: Endpoint, weight: number): void {
    this.rotate();
    this.current[table].add(addressKey(client), weight, 0);
  }

  private addName(table: TopTable, query: Message, weight: number): void {
    if (weight === 0 || query.questionEnd === 0) return;
    this.rotate();
    this.current[table].add(nameKey(query), weight, 0);
  }

  /** The largest reply yet is noted even if the sample has skipped it. */
  private addSize(query: Message, weight: number, size: number): void {
    if (query.questionEnd === 0) return;
    this.rotate();
    this.largestSize = Math.max(this.largestSize, size);
    this.current.largest.add(nameKey(query), weight, size);
  }

  private rotate(): void {
    if (this.clock.now < this.periodStart + PERIOD_MS) return;
    const periods = Math.floor((this.clock.now - this.periodStart) / PERIOD_MS);
    this.previous = periods > 1 ? emptyTables() : this.current;
    this.current = emptyTables();
    this.periodStart += periods * PERIOD_MS;
    this.largestSize = 0;
  }

  private rowsOf(table: TopTable): TopRow[] {
    const tallies = [...this.previous[table].tallies, ...this.current[table].tallies];
    const rows = tallies.map(([key, { count, size }]) => ({ key, count, size: size || undefined }));
    return rank(rows, MAX_TOP_ROWS).map(({ key, count, size }) => {
      const bytes = Buffer.from(key, 'latin1');
      const text = table.startsWith('clients') ? Endpoint.fromBytes(bytes, 0).host : nameText(bytes, 0);
      return { key: text, count: Math.max(1, Math.round(count)), size };
    });
  }
}

function emptyTables(): Tables {
  return tabulate(TOP_TABLES, (table) => new HeavyHitters(table === 'largest' ? 'size' : 'count'));
}

// Keys are raw bytes, one to a character. Only those that reach a report are worth turning into text.
const scratch = Buffer.alloc(MAX_NAME_SIZE);

function nameKey({ bytes, qnameEnd }: Message): string {
  const size = qnameEnd - HEADER_SIZE;
  for (let i = 0; i < size; i++) scratch[i] = fold(bytes[HEADER_SIZE + i]!);
  return scratch.toString('latin1', 0, size);
}

function addressKey(client: Endpoint): string {
  const address = client.addressBytes();
  scratch.set(address);
  return scratch.toString('latin1', 0, address.length);
}
