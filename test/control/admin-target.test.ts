/** Where the commands would ask. Nothing is sent. */
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { findAdmin } from '../../src/control/commands/admin-target.js';
import { scratch } from '../support/scratch.js';

afterEach(() => void vi.unstubAllEnvs());

function targetFor(text: string, adminVariable = '') {
  vi.stubEnv('EDNS_PROXY_CONFIG', join(scratch({ 'proxy.yaml': text }), 'proxy.yaml'));
  vi.stubEnv('EDNS_PROXY_ADMIN', adminVariable);
  vi.stubEnv('EDNS_PROXY_CONTROL_TOKEN_FILE', '');
  return findAdmin();
}

test.each([
  'admin: *:9200',
  'admin:\u00a0127.0.0.1:9200',
  '<<: { admin: 127.0.0.1:9200 }',
  'other: &address 127.0.0.1:9200\nadmin: *address',
  'admin: *:9200\nroutes: [',
  'admin: 127.0.0.1:9200\nmode: *nowhere',
])('finds the port in %j', async (text) => {
  expect((await targetFor(text)).port).toBe(9200);
});

test('finds a token file that is indented with no-break spaces', async () => {
  expect((await targetFor('control:\n\u00a0\u00a0tokenFile: token')).tokenFile).toMatch(/token$/);
});

test.each(['', 'admin:', '# admin: 127.0.0.1:9200\nroutes: ['])('takes the default for %j', async (text) => {
  expect((await targetFor(text)).port).toBe(9153);
});

test.each([
  'admin: 9200',
  'admin: true',
  'admin: [::1]:9200',
  'admin: *nowhere',
  'mode: "relay\nadmin: 127.0.0.1:9200',
])('does not take the default in place of an address that it cannot read: %j', async (text) => {
  await expect(targetFor(text)).rejects.toThrow(/proxy\.yaml.*--admin/);
  expect((await targetFor(text, '127.0.0.1:9300')).port).toBe(9300);
});
