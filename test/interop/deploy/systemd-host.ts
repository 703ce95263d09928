/** Boots this machine's own systemd under systemd-nspawn, with nothing in it but the journal and the package. */
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { realpathSync, rmdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { vi } from 'vitest';
import { childrenOf } from '../../support/usage.js';

const UNITS = '/usr/lib/systemd/system';

function createRoot(root) {
  chmodSync(root, 0o755);
  const write = (path, text) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  write('etc/os-release', readFileSync('/etc/os-release'));
  write('etc/passwd', 'root:x:0:0::/:/bin/sh\n');
  write('etc/group', 'root:x:0:\n');
  write('etc/machine-id', `${'1'.repeat(32)}\n`);
  write('etc/systemd/system/test.target', '[Unit]\nWants=systemd-journald.service basic.target\n');
  cpSync('config/systemd', join(root, 'etc/systemd/system'), { recursive: true });
  for (const path of ['dist', 'package.json']) cpSync(path, join(root, 'opt/edns-proxy', path), { recursive: true });
  chmodSync(join(root, 'opt/edns-proxy/dist/main.js'), 0o755);
  for (const name of ['usr', 'opt/bin']) mkdirSync(join(root, name));
  for (const name of ['bin', 'sbin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(root, name));
  symlinkSync('/opt/node', join(root, 'opt/bin/node'));
  symlinkSync('/opt/edns-proxy/dist/main.js', join(root, 'opt/bin/edns-proxy'));
  return write;
}

/** New cgroups below this process's, in the hierarchies that systemd manages, so that it touches no others. */
function createCgroups(name) {
  const own = readFileSync('/proc/self/cgroup', 'utf8');
  const [unified, named] = [/^0::(.*)/m, /name=systemd:(.*)/].map((pattern) => pattern.exec(own)?.[1] ?? '');
  const isUnified = existsSync('/sys/fs/cgroup/cgroup.controllers');
  const parents = isUnified ? [unified] : [`unified${unified}`, `systemd${named}`];
  const groups = parents.map((parent) => join('/sys/fs/cgroup', parent, name)).filter((at) => existsSync(dirname(at)));
  for (const group of groups) mkdirSync(group);
  return groups;
}

function removeCgroup(group) {
  if (!existsSync(group)) return;
  for (const entry of readdirSync(group, { withFileTypes: true })) {
    if (entry.isDirectory()) removeCgroup(join(group, entry.name));
  }
  rmdirSync(group);
}

/** It has the network of `host`, which must be a namespace. */
export async function bootSystemd(host) {
  const root = host.directory();
  const write = createRoot(root);
  const groups = createCgroups(basename(root));
  const flags = [
    ...['--quiet', '--register=no', '--keep-unit', '--console=pipe', '--link-journal=no', '--resolv-conf=off'],
    ...['--timezone=off', '--network-namespace-path=/proc/self/ns/net', `--directory=${root}`, '--bind-ro=/usr'],
    `--bind-ro=${root}/opt/bin:/usr/local/bin`,
    `--bind-ro=${process.execPath}:/opt/node`,
    `--bind-ro=${realpathSync('node_modules')}:/opt/edns-proxy/node_modules`,
    // What else the machine would start at boot.
    ...readdirSync(UNITS).flatMap((name) => (name.endsWith('.target.wants') ? `--tmpfs=${UNITS}/${name}` : [])),
    '--tmpfs=/usr/lib/systemd/system-generators',
  ];
  const enter = `${groups.map((group) => `echo $$ >'${group}/cgroup.procs';`).join(' ')} exec "$@"`;
  const nspawn = host.start('sh', [
    '-ec',
    enter,
    'sh',
    'systemd-nspawn',
    ...flags,
    '--boot',
    '--',
    '--unit=test.target',
  ]);
  const isInit = (pid) => readFileSync(`/proc/${pid}/comm`, 'utf8') === 'systemd\n';
  let init;

  const attempt = (...command) =>
    host.attempt('nsenter', [`--target=${init}`, '--mount', '--pid', '--root', ...command]);
  async function close() {
    if (init && nspawn.running) process.kill(init, 'SIGKILL');
    else nspawn.signal('SIGKILL');
    await nspawn.exited;
    await vi.waitFor(() => groups.forEach(removeCgroup), 20_000);
  }

  try {
    await nspawn.until(() => {
      try {
        return (init = childrenOf(nspawn.child.pid).find(isInit)) !== undefined;
      } catch {
        return false; // A helper of nspawn's has just ended.
      }
    });
    await nspawn.until(async () => (await attempt('systemctl', 'is-active', 'test.target')).status === 0);
  } catch (error) {
    await close();
    throw error;
  }
  return { write, attempt, close };
}
