/** What `inspect` makes of a capture file. */
import type { CapturedMessage, Shortfall } from '../capture/packet.js';
import type { CaptureReader } from '../capture/reader.js';
import { UsageError } from '../errors.js';
import { NO_MESSAGE_HINT } from './report.js';

const SHORTFALL_NOTES: Record<Shortfall, string> = {
  snap_length: 'the snap length cut some messages short; capture with -s 0',
  fragments:
    'some datagrams lack fragments. Either those were lost, or the filter left them out, as "port 53" does; ' +
    'add "or ip[6:2] & 0x1fff != 0 or ip6[6] == 44"',
  segments: 'some messages lack TCP segments that were not captured',
};

/** The messages of a capture. At its end, `note` is told what kept any from being read. */
export async function* messagesIn(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  reader: CaptureReader,
  note: (text: string) => void,
): AsyncGenerator<CapturedMessage[]> {
  const shortfalls = new Set<Shortfall | undefined>();
  const noted = (messages: CapturedMessage[]): CapturedMessage[] => {
    for (const { shortfall } of messages) shortfalls.add(shortfall);
    return messages;
  };
  for await (const chunk of chunks) {
    yield noted([...reader.push(chunk)]);
    if (reader.damage !== undefined) break;
  }
  yield noted(reader.end());

  const { packets, unknownLinks } = reader.decoder;
  const read = `${packets} ${packets === 1 ? 'packet' : 'packets'}`;
  const notes = [...shortfalls].flatMap((shortfall) => (shortfall ? SHORTFALL_NOTES[shortfall] : []));
  if (unknownLinks.size > 0) {
    const types = [...unknownLinks].slice(0, 4).join(', ');
    notes.push(`packets of link type ${types} cannot be read; capture on an Ethernet interface, or with -i any`);
  }
  if (reader.damage !== undefined) notes.push(`${reader.damage} after ${read}`);
  if (shortfalls.size > 0) return notes.forEach((text) => note(text));
  const hint = packets > 0 ? `. TLS and HTTPS cannot be read. ${NO_MESSAGE_HINT}` : '';
  throw new UsageError(`no DNS message found${notes.length > 0 ? `: ${notes.join('; ')}` : ` in ${read}${hint}`}`);
}
