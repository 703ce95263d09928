/** The part of the walk that checks one name. */
import { BINARY_LABEL, bitLabelSize } from './bit-label.js';
import { HEADER_SIZE } from './header.js';
import { isLabelFault, type Fault, type FaultKind, type Message } from './message.js';
import { MAX_LABEL_SIZE, MAX_NAME_SIZE, MAX_POINTER_TARGET, POINTER, POINTER_SIZE, pointerTarget } from './name.js';

/** The name's end is unknown. */
export const LOST = -1;

// For each label already checked in this message, the size of the name from there on. No name is then followed
// twice, which keeps the walk linear in the message's length. An entry is `epoch + size`: a new epoch clears them all.
const suffixSizes = new Int32Array(MAX_POINTER_TARGET + 1);
const EPOCH_STEP = MAX_NAME_SIZE + 1;
const LAST_EPOCH = 2 ** 30;
let epoch = 0;

// The labels and pointers of the name being checked, and the name's size before each.
const trail = new Int32Array(MAX_POINTER_TARGET + 1);
const sizeBefore = new Int32Array(trail.length);

export function forgetNames(): void {
  epoch += EPOCH_STEP;
  if (epoch < LAST_EPOCH) return;
  suffixSizes.fill(0);
  epoch = EPOCH_STEP;
}

/** Records a fault. A forbidden label outranks the others, since it decides the verdict in both directions. */
export function report(message: Message, kind: FaultKind, at: number, within: number): void {
  const fault: Fault = { kind, at, within };
  if (!message.fault || (isLabelFault(fault) && !isLabelFault(message.fault))) message.fault = fault;
}

/** Checks the name at `start`, whose own bytes must end by `limit`. Returns where they end, or LOST. */
export function walkName(message: Message, start: number, limit: number): number {
  if (start < limit && message.bytes[start] === 0) return start + 1;
  const end = stepOver(message, start, limit);
  if (message.fault === undefined) follow(message, start, end);
  return end;
}

function stepOver(message: Message, start: number, limit: number): number {
  const { bytes } = message;
  let at = start;
  while (at < limit) {
    const first = bytes[at]!;
    if (first === 0) return at + 1;
    if (first <= MAX_LABEL_SIZE) {
      at += first + 1;
    } else if (first >= POINTER) {
      if (at + POINTER_SIZE <= limit) return at + POINTER_SIZE;
      break;
    } else if (first === BINARY_LABEL) {
      // Its length is known, so the walk goes on and can still find the OPT.
      report(message, 'binary_label', at, start);
      at += bitLabelSize(bytes, at);
    } else {
      report(message, 'label_type', at, start);
      return LOST;
    }
  }
  report(message, 'cut_short', limit, start);
  return LOST;
}

function follow(message: Message, start: number, end: number): void {
  const { bytes } = message;
  let at = start;
  let runStart = start;
  let size = 0;
  let steps = 0;
  for (;;) {
    if (at >= bytes.length) return report(message, 'cut_short', bytes.length, start);
    const first = bytes[at]!;
    if (first === 0) {
      size++;
      break;
    }
    if (at <= MAX_POINTER_TARGET) {
      trail[steps] = at;
      sizeBefore[steps++] = size;
    }
    if (first <= MAX_LABEL_SIZE) {
      size += first + 1;
      if (size >= MAX_NAME_SIZE) return report(message, 'name_too_long', at, start);
      at += first + 1;
      continue;
    }
    if (first < POINTER) return report(message, first === BINARY_LABEL ? 'binary_label' : 'label_type', at, start);
    if (at + POINTER_SIZE > bytes.length) return report(message, 'cut_short', bytes.length, start);

    // Pointers lead backwards, so none can loop. One into the header would change its meaning with the ID.
    const target = pointerTarget(bytes, at);
    if (target >= runStart || target < HEADER_SIZE) return report(message, 'bad_pointer', at, start);
    // The walk follows a chain of pointers once, but later readers would follow it again for each name.
    if (bytes[target]! >= POINTER) message.hasStrayPointer = true;
    const known = suffixSizes[target]! - epoch;
    if (known > 0) {
      size += known;
      break;
    }
    message.hasStrayPointer = true;
    at = runStart = target;
  }
  if (size > MAX_NAME_SIZE) return report(message, 'name_too_long', end - POINTER_SIZE, start);
  while (steps-- > 0) suffixSizes[trail[steps]!] = epoch + size - sizeBefore[steps]!;
}
