import { randomFillSync } from 'node:crypto';

const pool = new Uint16Array(4096);
let used = pool.length;

/** 16 bits from the CSPRNG, drawn in bulk (RFC 5452 §9.2). */
export function random16(): number {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool[used++]!;
}

/** Callers keep `taken` far below 65,536 entries, so this ends quickly. */
export function unusedId(taken: { get(id: number): unknown }): number {
  let id = random16();
  while (taken.get(id) !== undefined) id = random16();
  return id;
}
