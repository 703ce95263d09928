/** The busiest clients and names of the last minutes, in one process. */
import { Endpoint } from '../../net/endpoint.js';
import type { Clock } from '../../time/clock.js';
import { readU16, writeRange } from '../../wire/bytes.js';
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
/** Samples enter the tables together. Alone, each would find the processor's caches cold. */
const SAMPLES_AT_ONCE = 64;

/** A query that at least one sampler has picked. */
interface Sample {
  readonly client: Endpoint;
  /** Where its name is in `Top.names`. Without a question the range is empty. */
  readonly nameStart: number;
  readonly nameEnd: number;
  /** Of the reply, or 0 if there was none. */
  readonly size: number;
  // How many events of each kind it stands for.
  readonly asked: number;
  readonly withoutEdns: number;
  readonly sized: number;
  readonly failed: number;
  readonly truncated: number;
}

type Tables = Record<TopTable, HeavyHitters>;

export class Top {
  // Each kind of event is sampled apart, so that a rare failure is not lost among many answers.
  private readonly queries = new Sampler();
  private readonly queriesWithoutEdns = new Sampler();
  private readonly failures = new Sampler();
  private readonly truncations = new Sampler();
  private readonly largeReplies = new Sampler();
  private samples: Sample[] = [];
  private readonly names = new Uint8Array(SAMPLES_AT_ONCE * MAX_NAME_SIZE);
  private current = emptyTables();
  private previous = emptyTables();
  private largestSize = 0;
  private readonly startedAt: number;
  private periodStart: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = this.periodStart = clock.now;
  }

  countResponse(query: Message, client: Endpoint, response: Uint8Array, rcode: number): void {
    const isTruncated = (readU16(response, FLAGS_AT) & TC) !== 0;
    this.count(query, client, response.length, !isAnswer(rcode), isTruncated);
  }

  countDrop(query: Message, client: Endpoint): void {
    this.count(query, client, 0, false, false);
  }

  report(): TopReport {
    this.enterSamples();
    this.rotate();
    const since = Math.max(this.startedAt, this.periodStart - PERIOD_MS);
    return {
      seconds: Math.ceil((this.clock.now - since) / 1000),
      ...tabulate(TOP_TABLES, (table) => this.rowsOf(table)),
    };
  }

  private count(query: Message, client: Endpoint, size: number, hasFailed: boolean, isTruncated: boolean): void {
    const { now } = this.clock;
    const asked = this.queries.take(now);
    const withoutEdns = query.hasOpt ? 0 : this.queriesWithoutEdns.take(now);
    const sized = size > MIN_UDP_SIZE ? this.largeReplies.take(now) : asked;
    const failed = hasFailed ? this.failures.take(now) : 0;
    const truncated = isTruncated ? this.truncations.take(now) : 0;
    // The largest reply yet is noted even if the sample has skipped it.
    if (asked + withoutEdns + sized + failed + truncated === 0 && size <= this.largestSize) return;

    this.rotate();
    const nameStart = this.samples.length * MAX_NAME_SIZE;
    let nameEnd = nameStart;
    if (query.questionEnd !== 0) {
      nameEnd = writeRange(this.names, nameStart, query.bytes, HEADER_SIZE, query.qnameEnd);
      this.largestSize = Math.max(this.largestSize, size);
    }
    const sample = { client, nameStart, nameEnd, size, asked, withoutEdns, sized, failed, truncated };
    if (this.samples.push(sample) === SAMPLES_AT_ONCE) this.enterSamples();
  }

  private enterSamples(): void {
    const { current, names } = this;
    for (const { client, nameStart, nameEnd, size, asked, withoutEdns, sized, failed, truncated } of this.samples) {
      const address = addressKey(client);
      if (asked > 0) current.clients.add(address, asked, 0);
      if (withoutEdns > 0) current.clientsWithoutEdns.add(address, withoutEdns, 0);
      if (nameEnd === nameStart) continue;

      const name = nameKey(names, nameStart, nameEnd);
      if (asked > 0) current.names.add(name, asked, 0);
      if (size > 0) current.largest.add(name, sized, size);
      if (failed > 0) current.failing.add(name, failed, 0);
      if (truncated > 0) current.truncated.add(name, truncated, 0);
    }
    this.samples = [];
  }

  private rotate(): void {
    if (this.clock.now < this.periodStart + PERIOD_MS) return;
    this.enterSamples();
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

function nameKey(bytes: Uint8Array, start: number, end: number): string {
  for (let at = start; at < end; at++) scratch[at - start] = fold(bytes[at]!);
  return scratch.toString('latin1', 0, end - start);
}

function addressKey(client: Endpoint): string {
  const address = client.addressBytes();
  scratch.set(address);
  return scratch.toString('latin1', 0, address.length);
}
