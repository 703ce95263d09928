/** A signed zone on a server of its own, behind a route. Only its parent's server has its DS. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { asking } from './support/dig.js';
import { suiteHost } from './support/host.js';
import { startProxy } from './support/proxy.js';
import { startBind } from './support/servers.js';

const host = suiteHost();
let parent, child, anchor;

/** Serves `zone` from a BIND that has neither its parent nor its children. */
async function serveSigned(zone: string, records: string) {
  const apex = '$TTL 300\n@ SOA ns hostmaster 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n';
  const directory = host.directory({ zone: apex + records });
  const keyName = await host.run('dnssec-keygen', ['-q', '-a', 'ECDSAP256SHA256', '-f', 'KSK', zone], directory);
  await host.run('dnssec-signzone', ['-q', '-S', '-z', '-o', zone, '-f', 'signed', 'zone'], directory);
  const ds = await host.run('dnssec-dsfromkey', ['-2', `${keyName.trim()}.key`], directory);
  const zones = { [zone]: readFileSync(join(directory, 'signed'), 'utf8') };
  return { ds, ...(await startBind(host, { zones })) };
}

beforeAll(async () => {
  child = await serveSigned('corp.test', 'www A 192.0.2.80\n');
  parent = await serveSigned('test', `corp NS ns\n${child.ds}`);
  const [, fields, digest] = / DS (\d+ \d+ \d+) (\w+)/.exec(parent.ds);
  anchor = host.file(`trust-anchors { test. static-ds ${fields} "${digest}"; };`);
});

async function delv(mode, route = {}): Promise<string> {
  const routes = [{ zones: 'corp.test', upstreams: child.address, ...route }];
  const proxy = await startProxy(host, { mode, upstreams: parent.address, routes });
  return (await host.attempt('delv', ['-a', anchor, '+root=test', ...asking(proxy, 'www.corp.test A')])).output;
}

test.each(['relay', 'forwarder'])('delv validates a routed zone in %s mode', async (mode) => {
  expect(await delv(mode)).toMatch(/; fully validated\nwww.corp.test.*192.0.2.80/);
});

test("the chain breaks if the route takes the zone's own DS", async () => {
  expect(await delv('relay', { types: ['A', 'DNSKEY', 'DS'] })).toMatch(
    /resolution failed: (broken trust chain|no valid)/,
  );
});
