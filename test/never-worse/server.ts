/** A resolver that is sound but for its flaws. It is a function from a query to replies, and knows no socket. */
import { FLAG, OPTION, TYPE, bytes, message, opt, questionOf, read, type OptFields } from '../support/messages.js';
import { recordsFor, type Style } from './zone.js';

export type Transport = 'udp' | 'tcp';

export interface Asked {
  readonly bytes: Buffer;
  readonly transport: Transport;
  readonly flags: number;
  readonly isAaaa: boolean;
  readonly edns: ReturnType<typeof read>['edns'];
  readonly hasOptions: boolean;
  readonly cookie: Buffer | undefined;
  /** How many queries came before it: in all, and with this question. */
  readonly earlier: number;
  readonly repeats: number;
  /** The question's place among those that the server has seen, and the milliseconds since it first came. */
  readonly rank: number;
  readonly waited: number;
}

/** A reply before it is written. */
export interface Draft {
  flags: number;
  rcode: number;
  questions: Buffer[];
  answers: Buffer[];
  authorities: Buffer[];
  additionals: Buffer[];
  edns: OptFields | undefined;
  /** The largest reply that it will send. */
  limit: number;
}

/** Each member changes one step of answering. They run in this order. */
export interface Flaw {
  /** What becomes of a connection. */
  readonly tcp?: 'refused' | 'silent' | 'closed' | 'one query';
  /** Replies in place of the answer, perhaps none. */
  readonly intercept?: (asked: Asked) => Buffer[] | false | undefined;
  readonly style?: Partial<Style>;
  readonly edit?: (draft: Draft, asked: Asked) => Partial<Draft> | false | undefined;
  /** What it sends when the reply is over the limit. */
  readonly overflow?: (draft: Draft, asked: Asked) => Buffer;
  readonly rewrite?: (reply: Buffer, asked: Asked) => Buffer[];
  readonly delay?: (asked: Asked) => number;
}

export function write({ edns, additionals, ...draft }: Draft, asked: Asked): Buffer {
  const own = edns ? [opt({ ...edns, rcode: draft.rcode })] : [];
  return message({ ...draft, id: asked.bytes.readUInt16BE(), additionals: [...additionals, ...own] });
}

export const NO_RECORDS = { answers: [], authorities: [], additionals: [] };

export function draftFor(asked: Asked, style: Partial<Style> = {}): Draft {
  return {
    ...recordsFor(asked.bytes, { compressed: true, ttlOf: () => 300, ...style }),
    flags: FLAG.QR | FLAG.RA | (asked.flags & FLAG.RD),
    questions: [questionOf(asked.bytes)],
    additionals: [],
    edns: asked.edns && { size: 4096 },
    limit: asked.transport === 'udp' ? Math.min(4096, Math.max(512, asked.edns?.size ?? 0)) : 65_535,
  };
}

export class FlawedServer {
  readonly tcp: Flaw['tcp'];
  private queries = 0;
  private readonly questions = new Map<string, { rank: number; count: number; since: number }>();

  constructor(private readonly flaws: readonly Flaw[]) {
    this.tcp = flaws.find(({ tcp }) => tcp)?.tcp;
  }

  /** `delay` is in milliseconds. */
  answer(query: Buffer, transport: Transport): { replies: Buffer[]; delay: number } {
    const asked = this.note(query, transport);
    let replies = this.flaws.map(({ intercept }) => intercept?.(asked)).find(Boolean) || [this.resolve(asked)];
    for (const { rewrite } of this.flaws) if (rewrite) replies = replies.flatMap((reply) => rewrite(reply, asked));
    return { replies, delay: Math.max(0, ...this.flaws.map(({ delay }) => delay?.(asked) ?? 0)) };
  }

  private resolve(asked: Asked): Buffer {
    const style = this.flaws.reduce<Partial<Style>>((all, flaw) => ({ ...all, ...flaw.style }), {});
    const draft = draftFor(asked, style);
    for (const { edit } of this.flaws) Object.assign(draft, edit?.(draft, asked));
    // Like BIND and Unbound, it leaves out what is optional before it truncates.
    const lean = { ...draft, additionals: [], authorities: draft.answers.length > 0 ? [] : draft.authorities };
    for (const each of [draft, lean]) {
      const reply = write(each, asked);
      if (reply.length <= draft.limit) return reply;
    }
    const overflow = this.flaws.find((flaw) => flaw.overflow)?.overflow;
    return overflow?.(lean, asked) ?? write({ ...draft, ...NO_RECORDS, flags: draft.flags | FLAG.TC }, asked);
  }

  private note(query: Buffer, transport: Transport): Asked {
    const { flags, edns } = read(query);
    const question = questionOf(query);
    const key = question.toString('latin1').toLowerCase();
    const seen = this.questions.get(key) ?? { rank: this.questions.size, count: 0, since: performance.now() };
    this.questions.set(key, seen);
    return {
      bytes: bytes(query),
      transport,
      flags,
      isAaaa: question.readUInt16BE(question.length - 4) === TYPE.AAAA,
      edns,
      hasOptions: Boolean(edns?.options.length),
      cookie: edns?.options.find(({ code }) => code === OPTION.COOKIE)?.data,
      earlier: this.queries++,
      repeats: seen.count++,
      rank: seen.rank,
      waited: performance.now() - seen.since,
    };
  }
}
