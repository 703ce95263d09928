/** Builds queries, also unusual ones. */
import { randomInt } from 'node:crypto';
import packet, { type OptAnswer, type RecordType } from 'dns-packet';
import { HEADER_SIZE, MIN_UDP_SIZE, RD } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { walk } from '../wire/walk.js';

export interface NameAndType {
  /** In wire form. */
  readonly name: Uint8Array;
  readonly type: number;
}

export interface QueryOption {
  readonly code: number;
  readonly data?: Uint8Array;
}

interface Edns {
  /** 512 unless given, so that a path which loses large replies cannot spoil a test of something else. */
  readonly size?: number;
  readonly version?: number;
  readonly flags?: number;
  readonly options?: readonly QueryOption[];
}

/** How a query differs from a plain, recursive one without an OPT. */
export interface QueryForm {
  readonly flags?: number;
  readonly type?: number;
  readonly headerOnly?: boolean;
  readonly edns?: Edns;
}

export function encodeQuery(question: NameAndType, form: QueryForm): Message {
  const { flags = RD, type = question.type, headerOnly = false, edns } = form;
  const header = { id: randomInt(0x10000), flags };
  if (headerOnly) return walk(packet.encode(header));

  // dns-packet's names cannot hold escapes or binary labels, so it writes the root, and the name takes that byte's place.
  const forRoot = packet.encode({
    ...header,
    questions: [{ name: '.', type: `UNKNOWN_${type}` as RecordType }],
    additionals: edns ? [optRecord(edns)] : [],
  });
  return walk(Buffer.concat([forRoot.subarray(0, HEADER_SIZE), question.name, forRoot.subarray(HEADER_SIZE + 1)]));
}

function optRecord({ size = MIN_UDP_SIZE, version = 0, flags = 0, options = [] }: Edns): OptAnswer {
  // The package takes any code with its data, though its types list only four.
  const raw = options.map(({ code, data = [] }) => ({ code, data: Buffer.from(data) }));
  return { type: 'OPT', name: '.', udpPayloadSize: size, ednsVersion: version, flags, options: raw } as OptAnswer;
}
