import { randomFillSync } from 'node:crypto';
import { Endpoint, mix } from '../../net/endpoint.js';
import { readU16, readU32, writeBytes, writeU32 } from '../../wire/bytes.js';
import { HEADER_SIZE, MAX_MESSAGE_SIZE } from '../../wire/header.js';
import { foldFour, isInZone, sameName, skipName } from '../../wire/name.js';
import { subnetOf, type Subnet } from '../../wire/options/client-subnet.js';
import { CLASS_AT, QUESTION_FIELDS_SIZE } from '../../wire/record.js';
import type { Question } from '../question.js';

/** In place of the header: the partition, the flags, and the type and class. The name follows where the query has it. */
const NAME = HEADER_SIZE / 4;
/** With the longest name, a client and a subnet. */
const MAX_WORDS = NAME + 64 + 4 + 4;
/** Two for each word of a key. */
const MULTIPLIERS = randomFillSync(new Int32Array(2 * MAX_WORDS));

// The second word: the question's flags in its lower half, then these, and the subnet's prefix in the top byte.
const EXACT = 1 << 16;
const FAMILY_SHIFT = 17;
const HAS_CLIENT = 1 << 19;
const NAME_ONLY = 1 << 20;
const PREFIX_SHIFT = 24;

/** A question as whole 32-bit words, which are quick to hash and compare. */
export class Key {
  /** Any query fits, since copying all of it is cheaper than picking out the name. */
  private readonly bytes = new Uint8Array(MAX_MESSAGE_SIZE + 1);
  readonly words = new Int32Array(this.bytes.buffer);
  length = 0;
  hash = 0;

  /** `subnet` are the clients that the answer is for, if not all. `exact` leaves out the longer prefixes within it. */
  set({ query, partition, flags, client }: Question, subnet?: Subnet, exact = false): this {
    const { words } = this;
    const { qnameEnd } = query;
    writeBytes(this.bytes, 0, query.bytes);
    words[0] = partition.id;
    words[1] = flags;
    words[2] = readU32(query.bytes, qnameEnd);
    // The last word may reach into the type and class, which are in the key already.
    let length = this.foldName(qnameEnd);
    if (client) {
      words[1] |= HAS_CLIENT;
      words.set([client.w0, client.w1, client.w2, client.w3], length);
      length += 4;
    }
    if (subnet) {
      words[1] |= (subnet.prefix << PREFIX_SHIFT) | (subnet.family << FAMILY_SHIFT) | (exact ? EXACT : 0);
      // Bytes past the end of the address read as zero.
      for (let at = 0; at < subnet.address.length; at += 4) words[length++] = readU32(subnet.address, at);
    }
    return this.close(length);
  }

  /** The same for all questions about one name in one class and partition. */
  setName({ query, partition }: Question): this {
    const { bytes, words } = this;
    const { qnameEnd } = query;
    bytes.set(query.bytes);
    writeU32(bytes, qnameEnd, 0);
    words[0] = partition.id;
    words[1] = NAME_ONLY;
    words[2] = readU16(query.bytes, qnameEnd + CLASS_AT);
    return this.close(this.foldName(qnameEnd));
  }

  /** Returns the key's length up to the name's end. */
  private foldName(qnameEnd: number): number {
    const { words } = this;
    let length = NAME;
    for (; 4 * length < qnameEnd; length++) words[length] = foldFour(words[length]!);
    return length;
  }

  private close(length: number): this {
    this.length = length;
    this.hash = keyedHash(this.words, length);
    return this;
  }
}

/** Reads the keys in a store's memory, one at a time. */
export class StoredKey {
  private readonly bytes: Uint8Array;
  private readonly words: Int32Array;
  private at = 0;

  constructor(memory: ArrayBuffer) {
    this.bytes = new Uint8Array(memory);
    this.words = new Int32Array(memory);
  }

  moveTo(at: number): this {
    this.at = at;
    return this;
  }

  get partitionId(): number {
    return this.word(0);
  }

  get isNameOnly(): boolean {
    return (this.word(1) & NAME_ONLY) !== 0;
  }

  /** As in `Question`. */
  get flags(): number {
    return this.word(1) & 0xffff;
  }

  /** The question section, with the name in lower case. */
  get question(): Uint8Array {
    const start = this.at + HEADER_SIZE;
    const question = this.bytes.slice(start, this.nameEnd + QUESTION_FIELDS_SIZE);
    writeU32(question, this.nameEnd - start, this.word(2));
    return question;
  }

  get client(): Endpoint | undefined {
    if ((this.word(1) & HAS_CLIENT) === 0) return undefined;
    const first = this.afterName;
    return new Endpoint(this.word(first), this.word(first + 1), this.word(first + 2), this.word(first + 3), 0);
  }

  get subnet(): Subnet | undefined {
    const family = (this.word(1) >> FAMILY_SHIFT) & 3;
    if (family === 0) return undefined;
    const first = this.afterName + (this.client ? 4 : 0);
    const address = new Uint8Array(16);
    for (let i = 0; i < 4; i++) writeU32(address, 4 * i, this.word(first + i));
    return subnetOf(family, address, this.word(1) >>> PREFIX_SHIFT);
  }

  /** `name` is in wire form, in any letter case. */
  hasName(name: Uint8Array): boolean {
    return sameName(this.bytes, this.at + HEADER_SIZE, name, 0, name.length);
  }

  isWithin(zone: Uint8Array): boolean {
    return isInZone(this.bytes, this.at + HEADER_SIZE, this.nameEnd, zone);
  }

  private get nameEnd(): number {
    return skipName(this.bytes, this.at + HEADER_SIZE);
  }

  /** In words. */
  private get afterName(): number {
    return Math.ceil((this.nameEnd - this.at) / 4);
  }

  private word(index: number): number {
    return this.words[this.at / 4 + index]!;
  }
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
