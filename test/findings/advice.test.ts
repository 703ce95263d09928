import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import type { ConfigInput } from '../../src/config/schema.js';
import { parseZone } from '../../src/config/zone.js';
import { FINDING_KINDS, type Evidence, type FindingKind } from '../../src/findings/finding.js';
import { explain } from '../../src/findings/kinds.js';
import { setupFor } from '../../src/findings/setup.js';
import { nameText } from '../../src/wire/name-text.js';
import { bytes } from '../support/messages.js';

const UPSTREAM = '192.0.2.53';

function adviceFor(kind: FindingKind, settings: ConfigInput = {}, more: Partial<Evidence> = {}): string {
  const evidence = {
    kind,
    subject: UPSTREAM,
    example: { name: 'a.example.', type: 'TXT' },
    since: 0,
    count: 1,
    ...more,
  };
  const config = loadConfig({ settings: { upstreams: [UPSTREAM], ...settings } });
  return explain(evidence, setupFor(evidence, config)).advice;
}

const quotedIn = (advice: string): string[] => advice.split('`').filter((_, i) => i % 2 === 1);
const commandIn = (advice: string): string => quotedIn(advice).find((text) => text.startsWith('edns-proxy '))!;

test.each(FINDING_KINDS)('the advice for %s names a setting or a command, and its settings load', (kind) => {
  for (const mode of ['relay', 'forwarder'] as const) {
    const quoted = quotedIn(adviceFor(kind, { mode }));
    expect(quoted).not.toEqual([]);
    const pasted = quoted.filter((text) => /^\w+: /.test(text)).join('\n');
    expect(() => loadConfig({ settings: { upstreams: [UPSTREAM], ...parse(pasted) } })).not.toThrow();
  }
});

test.each(FINDING_KINDS)('the docs and the runbook have %s', (kind) => {
  for (const page of ['findings', 'runbook'])
    expect(readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), 'utf8')).toContain(`\`${kind}\``);
});

test.each(['no_edns', 'no_options', 'black_hole'] as const)('for %s only a relay is told to change mode', (kind) => {
  const route = { zones: ['corp.example'], mode: 'relay' as const };
  expect(adviceFor(kind)).toContain('Set `mode: forwarder`:');
  expect(adviceFor(kind, { mode: 'forwarder', routes: [route] })).toContain('Set `mode: forwarder` on its route');
  expect(adviceFor(kind, { mode: 'forwarder', routes: [{ ...route, upstreams: ['192.0.2.1'] }] })).not.toContain(
    'mode:',
  );
});

test('a proxy without a TCP listener takes the blame for no_tcp_retry', () => {
  expect(adviceFor('no_tcp_retry', { listen: ['udp://127.0.0.1:53'] })).toContain('`tcp://127.0.0.1:53`');
});

test('a source address that the host lacks is not blamed on the upstream', () => {
  expect(adviceFor('down', {}, { detail: 'EADDRNOTAVAIL' })).toContain('correct its `source`');
});

test('doctor is pointed at the very server that discovery found', () => {
  const settings = { upstreams: ['tls://dns.example'], bootstrap: ['192.0.2.1'] };
  expect(commandIn(adviceFor('down', settings, { subject: 'tls://dns.example@2001:db8::1', example: undefined }))).toBe(
    "edns-proxy doctor 'tls://[2001:db8::1]:853' --server-name dns.example",
  );
});

test
  .skipIf(process.platform === 'win32')
  .each(["it's", '`id`', '$(id)', 'a b;c', '*', 'a,b:c', '~', '<a>', 'a.b\\', '\x1b\xff'])(
  'the label %j passes a shell as one word, and is the same label to doctor',
  (label) => {
    const wire = bytes([label.length], label, [0]);
    const command = commandIn(adviceFor('down', {}, { example: { name: nameText(wire, 0), type: 'A' } }));
    const words = execFileSync('sh', ['-c', `printf '%s\\n' ${command}`], { encoding: 'utf8' })
      .trimEnd()
      .split('\n');
    expect(words).toEqual(['edns-proxy', 'doctor', UPSTREAM, '--name', expect.any(String), '--type', 'A']);
    expect([...parseZone(words[4]!)]).toEqual([...wire]);
  },
);
