/** Runs the containers of the chart's hooks as they are rendered. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { suiteRuntime } from './kubelet.js';
import { createLan } from './lan.js';
import { render } from './objects.js';

const startContainer = suiteRuntime();
let lan;
beforeAll(async () => {
  lan = await createLan('pod', 'resolver');
  await lan.hosts.resolver.startResolver('192.0.2.1');
});
afterAll(() => lan?.close());

async function outcome(pod, all) {
  const { program } = startContainer(lan.hosts.client, { pod, all }, pod.spec.containers[0]);
  return `${await program.exited} ${program.output}`;
}

const noCertificate = { tls: { secretName: 'certificate' } };
const wrongRange = { config: { access: { allow: ['10.0.0.0/88'] } } };

test.for([
  ['install', {}, /^0 .* is valid/],
  ['upgrade', { nodeLocal: { enabled: true } }, /^0 .* is valid/],
  ['upgrade', wrongRange, /^2 .*access\.allow/],
  ['upgrade', { env: [{ name: 'EDNS_PROXY_TIMEOUT', value: 'soon' }] }, /^2 .*EDNS_PROXY_TIMEOUT/],
  ['upgrade', noCertificate, /^2 .*tls\.crt: there is no such file/],
  ['upgrade', { cookieSecret: { existingSecret: 'absent' } }, /^2 .*cookie-secret: there is no such file/],
  ['install', noCertificate, /^0 .*not there yet/],
  ['install', { ...noCertificate, ...wrongRange }, /^2 .*access\.allow/],
])('the check before an %s of %j', async ([action, values, expected]) => {
  const { all, find } = await render(values, { flags: action === 'upgrade' ? ['--is-upgrade'] : [] });
  // Nothing else of the release exists yet, or has its new content.
  const hooks = all.filter(({ metadata }) => metadata.annotations?.['helm.sh/hook']?.includes(`pre-${action}`));
  expect(await outcome(find('Job').spec.template, hooks)).toMatch(expected);
});

test('helm test passes only if the Service resolves the name', async () => {
  const values = (name) => ({ service: { port: 1053 }, test: { name } });
  const objects = await render(values('name.test'));
  writeFileSync(join(lan.folder, 'hosts'), `${lan.hosts.pod.address} edns-proxy.dns.svc\n`, { flag: 'a' });
  expect(await outcome(objects.find('Pod'))).toMatch(/^1 .*ECONNREFUSED/);

  const { program } = startContainer(lan.hosts.pod, objects, objects.container);
  await program.until(() => program.stdout.includes('listens on'));
  expect(await outcome(objects.find('Pod'))).toMatch(/^0 .* name\.test is 192\.0\.2\.1/);
  expect(await outcome((await render(values('absent.test'))).find('Pod'))).toMatch(/^1 .*ENOTFOUND/);
});
