/** Builds the Dockerfile with buildah on a base made of this machine's Node, and runs the result read-only. */
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { suiteHost } from '../support/host.js';
import { privilegeFlags } from './kubelet.js';
import { createLan } from './lan.js';

const local = suiteHost();
let lan, hosts, root, config;

function buildah(...args) {
  const storage = ['--root', join(lan.folder, 'storage'), '--runroot', join(lan.folder, 'run')];
  return local.run('buildah', [...storage, '--storage-driver', 'vfs', ...args]).then((output) => output.trim());
}

/** Stands in for node:slim, so that the test needs no image registry. */
async function createBase() {
  const container = await buildah('from', 'scratch');
  const base = await buildah('mount', container);
  const copy = (source, target = source) => cpSync(realpathSync(source), base + target, { recursive: true });
  const programs = { '/usr/bin/node': process.execPath };
  for (const path of ['/bin/sh', '/usr/bin/env', '/usr/bin/setpriv', '/sbin/setcap']) programs[path] = path;
  for (const [target, source] of Object.entries(programs)) {
    copy(source, target);
    for (const library of (await local.run('ldd', [source])).match(/\/\S+/g)) {
      copy(library);
      // Part of any glibc, and needed by the bundler alone.
      if (library.endsWith('/libc.so.6')) copy(join(dirname(library), 'librt.so.1'));
    }
  }
  const npm = realpathSync((await local.run('sh', ['-c', 'command -v npm'])).trim());
  copy(dirname(dirname(npm)), '/usr/lib/npm');
  symlinkSync('/usr/lib/npm/bin/npm-cli.js', `${base}/usr/bin/npm`);
  mkdirSync(`${base}/tmp`);
  // The build installs from npm's cache, whose entries are keyed by registry.
  const registry = (await local.run('npm', ['config', 'get', 'registry'])).trim();
  const variables = [`npm_config_registry=${registry}`, 'npm_config_cache=/npm-cache', 'npm_config_offline=true'];
  await buildah('config', ...[...variables, 'PATH=/usr/bin:/bin:/sbin'].flatMap((each) => ['--env', each]), container);
  await buildah('commit', '--quiet', '--rm', container, 'localhost/base');
}

/** Here npm has the user's proxy and certificates, which the base lacks. Resolves to the cache's path. */
async function fillNpmCache() {
  const cwd = join(lan.folder, 'install');
  for (const file of ['package.json', 'package-lock.json']) cpSync(file, join(cwd, file));
  await local.run('npm', ['ci', '--ignore-scripts', '--no-audit', '--prefer-offline'], cwd);
  return (await local.run('npm', ['config', 'get', 'cache'])).trim();
}

/** Starts `command` as the image's user, with its variables and only the `added` capabilities, on a read-only root. */
function startInContainer(command, added = []) {
  const mounts = 'mount --bind -o ro $0 $0; mount -t proc proc $0/proc; mount --bind /dev/null $0/dev/null; exec "$@"';
  const [runAsUser, runAsGroup] = config.User.split(':');
  const context = { runAsUser, runAsGroup, allowPrivilegeEscalation: false, capabilities: { add: added } };
  const confined = ['chroot', root, '/usr/bin/env', '-i', ...config.Env, 'setpriv', ...privilegeFlags(context)];
  const program = hosts.container.start('sh', ['-ec', mounts, root, ...confined, ...command]);
  onTestFinished(async () => {
    program.signal('SIGKILL');
    await program.exited;
  });
  return program;
}

beforeAll(async () => {
  lan = await createLan('container', 'resolver');
  ({ hosts } = lan);
  await createBase();
  const cache = await fillNpmCache();
  const flags = ['--isolation=chroot', '--pull-never', '--format=docker', `--volume=${cache}:/npm-cache`];
  await buildah('bud', ...flags, '--build-arg=BASE=localhost/base', '--tag=localhost/edns-proxy', '.');
  ({ config } = JSON.parse(await buildah('inspect', '--type=image', 'localhost/edns-proxy')).Docker);
  root = await buildah('mount', await buildah('from', '--pull-never', 'localhost/edns-proxy'));

  // What a container engine adds.
  await hosts.container.run('sh', ['-ec', 'cd $0; mkdir -p proc dev; touch dev/null; cp /etc/resolv.conf etc', root]);
  await hosts.resolver.startResolver('192.0.2.1');
}, 600_000);
afterAll(() => lan?.close());

const checkHealth = () => startInContainer(config.Healthcheck.Test.slice(1)).exited;

test('the image holds the run-time dependencies, and neither sources nor development tools', () => {
  expect(readdirSync(`${root}/opt/edns-proxy`)).toEqual(['dist', 'node_modules', 'package.json']);
  const installed = (name) => existsSync(`${root}/opt/edns-proxy/node_modules/${name}`);
  const { dependencies, optionalDependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(Object.keys({ ...dependencies, ...optionalDependencies }).filter((name) => !installed(name))).toEqual([]);
  expect(Object.keys(devDependencies).filter(installed)).toEqual([]);
});

test('the image holds the data path as one file', () => {
  expect(readFileSync(`${root}/opt/edns-proxy/dist/bundle/engine.cjs`, 'utf8')).toContain('function walk(');
});

test('the container answers without root on a read-only file system, and is healthy only while it runs', async () => {
  expect(await checkHealth()).toBe(1);
  const proxy = startInContainer([...config.Entrypoint, ...config.Cmd]);
  await expect.poll(checkHealth).toBe(0);
  expect(readFileSync(`/proc/${proxy.child.pid}/status`, 'utf8')).toMatch(/^Uid:\t65532\t/m);
  expect(readFileSync(`/proc/${proxy.child.pid}/mounts`, 'utf8')).toMatch(/^\S+ \/ \S+ ro,/m);

  for (const transport of ['+notcp', '+tcp']) {
    await expect
      .poll(() => hosts.client.dig('container', '-p1053', 'name.test', '+short', transport))
      .toBe('192.0.2.1');
  }
  expect(await hosts.client.get('http://container:9153/metrics')).toMatch(/^edns_proxy_build_info\{.*"batch"/m);
  proxy.signal('SIGTERM');
  expect(await proxy.exited).toBe(0);
});

test("flags on the command line leave the image's listeners in place", async () => {
  startInContainer([...config.Entrypoint, 'serve', '--upstream', hosts.resolver.address]);
  await expect.poll(() => hosts.client.dig('container', '-p1053', 'name.test', '+short')).toBe('192.0.2.1');
});

test.for([
  ['serve', '--admin', '127.0.0.1:8080'],
  ['serve', '--admin', 'off'],
  ['demo', '--admin', '0.0.0.0:8080'],
])('the container is healthy with %s %s %s', async (args) => {
  startInContainer([...config.Entrypoint, ...args]);
  await expect.poll(checkHealth).toBe(0);
});

test.for([1, 2])('with the capability, %i workers serve port 53', async (workers) => {
  const { Env } = config;
  onTestFinished(() => void (config.Env = Env));
  config.Env = [...Env, `EDNS_PROXY_WORKERS=${workers}`];
  startInContainer([...config.Entrypoint, 'serve', '--listen', '0.0.0.0:53'], ['NET_BIND_SERVICE']);
  for (const transport of ['+notcp', '+tcp']) {
    await expect.poll(() => hosts.client.dig('container', 'name.test', '+short', transport)).toBe('192.0.2.1');
  }
});

test('without the capability, port 53 is refused with advice', async () => {
  const proxy = startInContainer(['edns-proxy', 'serve', '--listen', '0.0.0.0:53']);
  expect([await proxy.exited, proxy.output]).toEqual([1, expect.stringContaining('CAP_NET_BIND_SERVICE')]);
});
