/** Owners that spell the question's name out, and so do not take its letter case through a pointer. */
import { writeRange } from './bytes.js';
import { HEADER_SIZE } from './header.js';
import { POINTER, equalNames, skipName } from './name.js';
import { recordEnd } from './record.js';

export function repeatsQuestion(bytes: Uint8Array, owner: number): boolean {
  return bytes[owner]! < POINTER && equalNames(bytes, owner, HEADER_SIZE);
}

/** Gives such owners from `start` to `end` the question's letter case. A client that randomises it may compare them. */
export function copyQuestionCase(bytes: Uint8Array, start: number, end: number): void {
  for (let owner = start; owner < end;) {
    const fields = skipName(bytes, owner);
    if (repeatsQuestion(bytes, owner)) {
      for (let at = owner; bytes[at] !== 0 && bytes[at]! < POINTER;) {
        const label = HEADER_SIZE + at - owner;
        at = writeRange(bytes, at, bytes, label, label + bytes[label]! + 1);
      }
    }
    owner = recordEnd(bytes, fields);
  }
}
