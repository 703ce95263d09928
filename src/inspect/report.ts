/** All that `inspect` has to say of a message, as plain data. */
import type { CaptureFormat } from '../capture/file.js';
import { SECOND, type Shortfall } from '../capture/packet.js';
import { UsageError } from '../errors.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE } from '../wire/header.js';
import { walk } from '../wire/walk.js';
import { contentsOf, type Contents } from './contents.js';
import { unwrap, type Unwrapped } from './envelope.js';
import { faultsOf, type FaultReport } from './faults.js';
import type { Input } from './pasted.js';
import { TOO_SHORT, verdictsOn, type Verdict } from './verdict.js';

export interface MessageReport {
  readonly format: Input['format'] | CaptureFormat;
  /** These five are known only of a message that came in a packet. */
  readonly packet?: number;
  readonly time?: string;
  readonly from?: string;
  readonly to?: string;
  readonly transport?: string;
  /** The headers that stood before the message. */
  readonly skipped: readonly string[];
  /** Of the bytes that the input holds. */
  readonly size: number;
  /** Set if the message had more bytes than that. */
  readonly incomplete?: { readonly size: number; readonly cause: Shortfall };
  readonly hex: string;
  /** Absent if there is not even a header. */
  readonly message?: Contents;
  readonly faults: FaultReport[];
  readonly verdicts: Verdict[];
}

export const NO_MESSAGE_HINT = 'If it is faulty DNS on a port other than 53, name that with --port';

/** A report for each message in the input. They are made one by one, since a dump may hold very many. */
export function* reportsOn({ format, packets }: Input, ports: readonly number[] = []): Generator<MessageReport> {
  if (packets.every(({ length }) => length === 0)) throw new UsageError('the input is empty');
  const messages = unwrap(packets, ports);
  if (messages.length === 0) {
    throw new UsageError(`no packet of the input holds the start of a DNS message. ${NO_MESSAGE_HINT}`);
  }
  for (const message of messages) yield reportOn(format, message);
}

/** Whether a file was taken for a message only because nothing else fits: it claims more questions than it has bytes. */
export function seemsForeign({ format, skipped, size, message }: MessageReport): boolean {
  return format === 'binary' && skipped.length === 0 && (message?.counts.question ?? 0) > size;
}

/** ISO 8601, in UTC and to the microsecond. */
export function timeText(time: number): string {
  const fraction = time % SECOND;
  return new Date((time - fraction) / 1000).toISOString().replace('000Z', `${String(fraction).padStart(6, '0')}Z`);
}

export function reportOn(format: MessageReport['format'], found: Unwrapped): MessageReport {
  const { bytes, shortfall, time } = found;
  const size = bytes.length;
  if (size > MAX_MESSAGE_SIZE) {
    throw new UsageError(
      `the input is not pcap or pcapng, and has ${size} bytes where a DNS message has at most ${MAX_MESSAGE_SIZE}`,
    );
  }
  const source = {
    format,
    packet: found.packet,
    time: time === undefined ? undefined : timeText(time),
    from: found.from?.toString(),
    to: found.to?.toString(),
    transport: found.transport,
    skipped: found.headers,
    size,
    incomplete: shortfall && { size: found.size, cause: shortfall },
    hex: Buffer.from(bytes).toString('hex'),
  };
  if (size < HEADER_SIZE) {
    if (shortfall) return { ...source, faults: [], verdicts: [] };
    return { ...source, faults: [{ offset: size, text: 'the message ends inside its header' }], verdicts: [TOO_SHORT] };
  }
  const walked = walk(bytes);
  const message = contentsOf(walked);
  // The input's fault is not the sender's. Nor is there a verdict, unless the part at hand is enough for one.
  if (shortfall && walked.fault?.kind === 'cut_short') walked.fault = undefined;
  const verdicts = shortfall && !walked.fault ? [] : verdictsOn(walked);
  return { ...source, message, faults: faultsOf(walked, message.edns), verdicts };
}
