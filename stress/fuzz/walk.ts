/** The walk, and what is made from its offsets: replies of our own, and splices. */
import assert from 'node:assert/strict';
import { NO_BYTES } from '../../src/wire/bytes.js';
import { localReply, truncatedReply } from '../../src/wire/local-reply.js';
import { isLabelFault, type Message } from '../../src/wire/message.js';
import { nameText } from '../../src/wire/name-text.js';
import { withoutOpt } from '../../src/wire/splice.js';
import { MAX_TTL, ageTtls } from '../../src/wire/ttl.js';
import { walk } from '../../src/wire/walk.js';
import { RCODE, TYPE, bytes, read } from '../../test/support/messages.js';
import { QUERIES, REPLIES } from '../messages/corpus.js';
import { readByTheBook, type Reading } from '../messages/reference.js';

export const seeds = [...QUERIES, ...REPLIES];

export function fuzz(data: Buffer): void {
  if (data.length < 12) return;
  const message = walk(bytes(data));
  const reading = readByTheBook(data);
  assert.ok(data.equals(message.bytes), 'the walk changes nothing');
  assert.equal(message.fault === undefined, reading.fault === undefined, 'both readers agree on what is sound');
  if (reading.fault === 'label') assert.ok(isLabelFault(message.fault), 'a forbidden label is seen as one');
  assert.match(nameText(data, message.fault?.within ?? 12), /^[ -~]+$/);
  checkOwnReplies(message);
  if (message.fault) return;

  assert.deepEqual(
    [message.recordsStart, message.end, message.optCount],
    [reading.recordsStart, reading.end, reading.opts.length],
  );
  assert.equal(message.advertisedSize, reading.opts[0]?.klass ?? 0);
  if (message.questionCount === 1 && (!message.hasOpt || message.hasWellFormedOpt)) checkSplice(message, reading);
}

function checkOwnReplies(message: Message): void {
  const refusal = read(localReply(message, { rcode: RCODE.FORMERR, errors: NO_BYTES }, 1232));
  assert.deepEqual(
    [refusal.id, refusal.opcode, refusal.optCount],
    [message.id, message.opcode, Number(message.hasOpt)],
  );

  const truncated = bytes(truncatedReply(message, message, 512));
  const { fault, end } = readByTheBook(truncated);
  assert.ok(!fault && end === truncated.length && end <= 512, 'a truncated reply is sound, and fits');
}

/** Every record but the OPT survives, and rewriting the TTLs afterwards changes no name. */
function checkSplice(message: Message, { questions, records }: Reading): void {
  const { recordsStart } = message;
  const expected = records.filter(({ type }) => type !== TYPE.OPT).map((record) => ({ ...record, ttl: 7 }));
  const body = withoutOpt(message);
  if (!body) {
    const size = expected.reduce((sum, { owner, rdata }) => sum + owner.length + 10 + rdata.length, recordsStart);
    return assert.ok(size > 65535, 'a splice fails only for want of room');
  }
  ageTtls(body, recordsStart, body.length, MAX_TTL, 7);
  const after = readByTheBook(bytes(body));
  assert.deepEqual(
    [after.fault, after.end, after.questions, after.records],
    [undefined, body.length, questions, expected],
  );
}
