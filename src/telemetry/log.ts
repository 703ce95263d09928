import type { Writable } from 'node:stream';
import { pino, type Logger } from 'pino';
import type { Config } from '../config/config.js';
import { isJournal, priorityPrefix } from './journal.js';

export type Log = Logger;

export type LogStream = Writable & { isTTY?: boolean; fd?: number };

export interface LogSink {
  /** One JSON line, with its line end. */
  write(line: string): void;
}

export function createLog(level: Config['log']['level'], sink: LogSink, base?: object): Log {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: base ?? null, formatters, timestamp: pino.stdTimeFunctions.isoTime }, sink);
}

const MAX_UNREAD_BYTES = 1024 * 1024;

/** What JSON need not escape, though terminals obey it or readers of lines, such as Node's, split at it. */
const RAW_IN_JSON = /[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu;

function jsonEscape(character: string): string {
  return character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Writes the log to a stream. When nobody reads that, lines are dropped: DNS must not wait for its log. */
export class LogOutput implements LogSink {
  private readonly readable: boolean;
  private readonly toJournal: boolean;

  constructor(
    private readonly stream: LogStream,
    format: Config['log']['format'],
    readonly onDropped: (lines: number) => void = () => undefined,
  ) {
    this.readable = format === 'text' || (format === 'auto' && stream.isTTY === true);
    this.toJournal = isJournal(stream);
  }

  write(line: string): void {
    if (!this.stream.writable || this.stream.writableLength > MAX_UNREAD_BYTES) return this.onDropped(1);
    const prefix = this.toJournal ? priorityPrefix(/"level":"(\w+)"/.exec(line)?.[1] ?? '') : '';
    this.stream.write(prefix + (this.readable ? readableLine(line) : line.replace(RAW_IN_JSON, jsonEscape)));
  }
}

function readableLine(json: string): string {
  // Some text comes from peers, such as a certificate's names. It must not reach a terminal as control codes.
  return `${textOf(json).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (code) => `\\u{${code.codePointAt(0)!.toString(16)}}`)}\n`;
}

function textOf(json: string): string {
  try {
    const { time, level, msg, ...fields } = JSON.parse(json) as { time: string; level: string; msg: string };
    const details = Object.entries(fields).map(([key, value]) => {
      return `${key}=${typeof value === 'string' && /^\S+$/.test(value) ? value : JSON.stringify(value)}`;
    });
    return [time.slice(11, 19), level.toUpperCase().padEnd(5), msg, ...details].join(' ');
  } catch {
    // A worker may die in the middle of a line, or have loaded code that prints.
    return json.trimEnd();
  }
}
