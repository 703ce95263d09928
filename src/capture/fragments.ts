/** Puts IP fragments together. */
import type { Fragment } from './ip.js';
import { SECOND, joined, type PacketOrigin, type Shortfall, type Span } from './packet.js';
import { Recent } from './recent.js';

/** Linux, too, waits 30 seconds. */
const LIMITS = { entries: 4096, bytes: 16 * 2 ** 20, idle: 30 * SECOND };
/** The largest datagram takes 120 at the smallest MTU in use, 576. */
const MAX_FRAGMENTS = 256;
const PIECE_OVERHEAD = 256;

/** The payload of an IP packet. Its size is Infinity if the last fragment is missing. */
export interface Payload extends Span {
  readonly protocol: number;
  readonly origin: PacketOrigin;
  readonly fragmented: boolean;
  /** What to blame if bytes are missing. */
  readonly shortfall: Shortfall;
}

interface Piece extends Span, Fragment {
  /** A capture on several interfaces holds each fragment several times. This one was in a finished datagram. */
  readonly repeated: boolean;
}

interface Assembly {
  readonly protocol: number;
  origin: PacketOrigin;
  /** By offset, and without overlaps. */
  pieces: Piece[];
  /** Those of the last whole datagram with this ID. */
  finished: Piece[];
}

const isSame = (a: Fragment & Span, b: Fragment & Span): boolean =>
  a.offset === b.offset && a.size === b.size && a.more === b.more && Buffer.compare(a.bytes, b.bytes) === 0;

const endOf = ({ offset, size, more }: Piece): number => (more ? offset + size : Infinity);
const overlap = (a: Piece, b: Piece): boolean => a.offset < endOf(b) && b.offset < endOf(a);

export class Reassembler {
  readonly assemblies = new Recent<Assembly>(LIMITS, (assembly) => this.abandon(assembly));

  /** `deliver` also gets the start of a datagram whose other fragments never came. */
  constructor(private readonly deliver: (payload: Payload) => void) {}

  add(protocol: number, fragment: Fragment, { bytes, size }: Span, origin: PacketOrigin): void {
    const key = `${origin.from.host} ${origin.to.host} ${protocol} ${fragment.id}`;
    const assembly = this.assemblies.get(key) ?? { protocol, origin, pieces: [], finished: [] };
    const found = { ...fragment, bytes: joined(bytes), size };
    const piece = { ...found, repeated: assembly.finished.some((other) => isSame(other, found)) };
    if (assembly.pieces.some((other) => isSame(other, piece))) return;

    // The ID now belongs to another datagram. To mix the two would make up a message that nobody sent.
    const onlyRepeats = !piece.repeated && assembly.pieces.every(({ repeated }) => repeated);
    const clashes = assembly.pieces.some((other) => overlap(other, piece));
    if (onlyRepeats || clashes || assembly.pieces.length === MAX_FRAGMENTS) this.abandon(assembly);

    assembly.origin = origin;
    assembly.pieces = [...assembly.pieces, piece].sort((a, b) => a.offset - b.offset);
    const { pieces } = assembly;
    const isWhole = !pieces.at(-1)!.more && leadingRun(pieces).length === pieces.length;
    if (isWhole) Object.assign(assembly, { finished: pieces, pieces: [] });
    const kept = [...assembly.pieces, ...assembly.finished];
    const weight = kept.reduce((sum, each) => sum + each.bytes.length + PIECE_OVERHEAD, 0);
    this.assemblies.set(key, assembly, origin.time ?? 0, weight);
    if (isWhole) this.deliver(payloadOf(assembly, pieces));
  }

  private abandon(assembly: Assembly): void {
    const { pieces } = assembly;
    assembly.pieces = [];
    if (pieces[0]?.offset === 0 && !pieces[0].repeated) this.deliver(payloadOf(assembly, leadingRun(pieces)));
  }
}

/** The pieces from offset 0 up to the first gap. */
function leadingRun(pieces: readonly Piece[]): Piece[] {
  const gap = pieces.findIndex(({ offset }, i) => offset !== (i === 0 ? 0 : endOf(pieces[i - 1]!)));
  return pieces.slice(0, gap < 0 ? undefined : gap);
}

function payloadOf({ protocol, origin }: Assembly, run: readonly Piece[]): Payload {
  const last = run.at(-1)!;
  const cut = run.findIndex(({ bytes, size }) => bytes.length < size);
  return {
    bytes: joined(...run.slice(0, cut < 0 ? undefined : cut + 1).map(({ bytes }) => bytes)),
    size: last.more ? Infinity : last.offset + last.size,
    protocol,
    origin,
    fragmented: true,
    shortfall: cut < 0 ? 'fragments' : 'snap_length',
  };
}
