import { randomBytes } from 'node:crypto';
import type { QueryForm } from '../client/query.js';
import { Rcode } from '../wire/header.js';
import { OptionCode } from '../wire/opt.js';
import { CLIENT_COOKIE_SIZE, holdsServerCookie } from '../wire/options/cookie.js';
import { absent, fault, ok, rcodeText, undetermined, type Judgement } from './judgement.js';
import { SILENCE, type Channel, type Server } from './server.js';

const withCookie = (cookie: Uint8Array): QueryForm => ({
  edns: { options: [{ code: OptionCode.cookie, data: cookie }] },
});

/** Asks for a server cookie, and presents it. */
export async function testCookies(server: Server, channel: Channel): Promise<Judgement> {
  const ours = randomBytes(CLIENT_COOKIE_SIZE);
  const first = await server.insist(withCookie(ours), channel);
  if (!first.reply) return fault(first.failure);
  if (first.reply.rcode === Rcode.FORMERR) return fault(rcodeText(first.reply.rcode));

  const cookie = first.reply.optionData(OptionCode.cookie);
  if (!cookie) return absent('not supported, which is allowed');
  if (!ours.equals(cookie.subarray(0, CLIENT_COOKIE_SIZE))) return fault('the reply has another client cookie');
  if (!holdsServerCookie(cookie.length)) return fault('the reply has no server cookie of 8 to 32 bytes');

  const second = await server.ask(withCookie(cookie), channel);
  if (second.failure === SILENCE && first.late) return undetermined('the server is too slow');
  if (!second.reply) return fault(`${second.failure}, once its own cookie is sent`);
  if (second.reply.rcode === Rcode.BADCOOKIE) return fault('the server rejects its own cookie');
  return ok(first.reply.rcode === Rcode.BADCOOKIE ? 'required, and its own is accepted' : 'its own is accepted');
}
