/** The input is the RDATA of an OPT. */
import assert from 'node:assert/strict';
import { checkEdns } from '../../src/gate/verdict.js';
import { NO_OPTION } from '../../src/wire/opt.js';
import { readSubnet, subnetOption } from '../../src/wire/options/client-subnet.js';
import { extendedErrorsOf } from '../../src/wire/options/extended-error.js';
import { walk } from '../../src/wire/walk.js';
import { OPTION, bytes, option, query } from '../../test/support/messages.js';
import { OPTIONS } from '../messages/corpus.js';

export const seeds = [...OPTIONS, bytes(...OPTIONS), bytes(option(OPTION.EDE, Buffer.alloc(500)), ...OPTIONS)];

/** The whole options, each with its code and length, and whether they fill `rdata`. */
function split(rdata: Buffer): { options: Buffer[]; exact: boolean } {
  const options = [];
  let rest = rdata;
  while (rest.length >= 4 && rest.length >= 4 + rest.readUInt16BE(2)) {
    options.push(rest.subarray(0, 4 + rest.readUInt16BE(2)));
    rest = rest.subarray(4 + rest.readUInt16BE(2));
  }
  return { options, exact: rest.length === 0 };
}

export function fuzz(data: Buffer): void {
  // An option follows the OPT, for a reader that overruns it to find.
  const message = walk(query('example', { edns: { options: [data] }, trailing: option(OPTION.COOKIE, 'trailing') }));
  const { options, exact } = split(data);
  const withCode = (code: number): Buffer[] => options.filter((one) => one.readUInt16BE() === code);
  assert.equal(message.hasWellFormedOpt, exact);
  assert.deepEqual(
    message.optionCodes(),
    options.map((one) => one.readUInt16BE()),
  );

  const [subnet] = withCode(OPTION.SUBNET);
  const subnetAt = message.findOption(OPTION.SUBNET);
  assert.equal(subnetAt === NO_OPTION, subnet === undefined);
  const parsed = subnet && readSubnet(message.bytes, subnetAt);
  if (parsed) assert.deepEqual(bytes(subnetOption(parsed.subnet, parsed.scope)), subnet);

  const cookieSize = (withCode(OPTION.COOKIE)[0]?.length ?? 12) - 4;
  const acceptable = exact && (cookieSize === 8 || (cookieSize >= 16 && cookieSize <= 40)) && (!subnet || !!parsed);
  assert.equal(checkEdns(message, { cookies: true, clientSubnet: true }) === undefined, acceptable);

  const errors = bytes(extendedErrorsOf(message));
  const kept = split(errors);
  const offered = withCode(OPTION.EDE).filter(({ length }) => length >= 6);
  assert.ok(kept.exact && errors.length <= 512);
  assert.equal(kept.options.length > 0, offered.length > 0);
  kept.options.forEach((one, i) => assert.ok(offered[i]!.subarray(4, one.length).equals(one.subarray(4))));
}
