import { randomFillSync } from 'node:crypto';
import { mix } from '../../net/endpoint.js';
import { readU32 } from '../../wire/bytes.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE } from '../../wire/header.js';
import type { Subnet } from '../../wire/options/client-subnet.js';
import type { Question } from '../question.js';

/** In place of the header: the partition, the flags, and the type and class. The name follows where the query has it. */
const NAME = HEADER_SIZE / 4;
/** With the longest name, a client and a subnet. */
const MAX_WORDS = NAME + 64 + 4 + 4;
/** Two for each word of a key. */
const MULTIPLIERS = randomFillSync(new Int32Array(2 * MAX_WORDS));

/** A question as whole 32-bit words, which are quick to hash and compare. The first word is the partition. */
export class Key {
  /** Any query fits, since copying all of it is cheaper than picking out the name. */
  private readonly bytes = new Uint8Array(MAX_MESSAGE_SIZE + 1);
  readonly words = new Int32Array(this.bytes.buffer);
  length = 0;
  hash = 0;

  /** `subnet` are the clients that the answer is for, if not all. `exact` leaves out the longer prefixes within it. */
  set({ query, partition, flags, client }: Question, subnet?: Subnet, exact = false): this {
    const { bytes, words } = this;
    const { qnameEnd } = query;
    bytes.set(query.bytes);
    words[0] = partition.id;
    words[1] = flags | (subnet ? (subnet.prefix << 24) | (subnet.family << 17) | (Number(exact) << 16) : 0);
    words[2] = readU32(query.bytes, qnameEnd);
    let length = NAME;
    // The last word may reach into the type and class, which are in the key already.
    for (; 4 * length < qnameEnd; length++) words[length] = foldFour(words[length]!);
    if (client) {
      words.set([client.w0, client.w1, client.w2, client.w3], length);
      length += 4;
    }
    // Bytes past the end of the address read as zero.
    for (let at = 0; subnet && at < subnet.address.length; at += 4) words[length++] = readU32(subnet.address, at);
    this.length = length;
    this.hash = keyedHash(words, length);
    return this;
  }
}

/** ASCII lower case for four bytes at once. Each sum carries into a byte's top bit if that byte is past a bound. */
function foldFour(word: number): number {
  const low = word & 0x7f7f7f7f;
  const isUpper = (low + 0x3f3f3f3f) & ~(low + 0x25252525) & ~word & 0x80808080;
  return word | (isUpper >>> 2);
}

/**
 * Clients choose the names, so under a hash without a secret they could make them all collide. With a secret random
 * multiplier for each 16 bits, any two keys collide with a chance of at most 2⁻¹⁷, however they were chosen.
 */
function keyedHash(words: Int32Array, length: number): number {
  let sum = length;
  for (let i = 0; i < length; i++) {
    const word = words[i]!;
    sum = (sum + Math.imul(word >>> 16, MULTIPLIERS[2 * i]!) + Math.imul(word & 0xffff, MULTIPLIERS[2 * i + 1]!)) | 0;
  }
  return mix(sum);
}
