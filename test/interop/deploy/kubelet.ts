/** Plays the kubelet and the container runtime: projects a pod's volume, and runs its containers as rendered. */
import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { childrenOf } from '../../support/usage.js';
import { Host } from '../support/host.js';

const IMAGE_VARIABLES = [...readFileSync('Dockerfile', 'utf8').matchAll(/^ENV (.*)/gm)].flatMap(([, line]) =>
  line.split(' '),
);

/** Writes the volume's files into a new folder, and swaps the link that leads to them. */
export function project(volume, { pod, all }) {
  const data = mkdtempSync(join(volume, 'revision-'));
  chmodSync(data, 0o755);
  for (const { configMap, secret } of pod.spec.volumes[0].projected.sources) {
    const { name, items, optional } = configMap ?? secret;
    const object = all.find(
      ({ kind, metadata }) => kind === (secret ? 'Secret' : 'ConfigMap') && metadata.name === name,
    );
    if (!object && optional) continue;
    for (const { key, path } of items ?? Object.keys(object.data).map((key) => ({ key, path: key }))) {
      mkdirSync(dirname(join(data, path)), { recursive: true });
      writeFileSync(join(data, path), object.data[key], secret ? 'base64' : 'utf8');
    }
  }
  symlinkSync(data, join(volume, 'next'));
  renameSync(join(volume, 'next'), join(volume, 'data'));
}

/** setpriv's flags for a container's user and capabilities. Like runc, it passes on no ambient capability. */
export function privilegeFlags({ runAsUser, runAsGroup, allowPrivilegeEscalation, capabilities }) {
  const added = (capabilities.add ?? []).map((name) => `,+${name.toLowerCase()}`).join('');
  const flags = [`--reuid=${runAsUser}`, `--regid=${runAsGroup}`, '--clear-groups', `--bounding-set=-all${added}`];
  return allowPrivilegeEscalation === false ? [...flags, '--no-new-privs'] : flags;
}

/** For the tests of a file. This checkout, and a Node with the image's file capability, stand in for the image. */
export function suiteRuntime() {
  const local = new Host();
  let image;
  beforeAll(async () => {
    image = local.directory();
    chmodSync(image, 0o755);
    mkdirSync(join(image, 'app'));
    copyFileSync(process.execPath, join(image, 'node'));
    await local.run('setcap', ['cap_net_bind_service=p', join(image, 'node')]);
    writeFileSync(join(image, 'edns-proxy'), `#!/bin/sh\nexec node ${image}/app/dist/main.js "$@"`, { mode: 0o755 });
  });
  afterAll(() => local.close());

  /** Starts one container of `objects.pod` on the network of `host`, in a PID namespace of its own. */
  return function startContainer(host, objects, container) {
    const volume = mkdtempSync(join(image, 'volume-'));
    chmodSync(volume, 0o755);
    if (objects.pod.spec.volumes) project(volume, objects);
    const confined = [
      ...['env', '-i', `PATH=${image}:/usr/sbin:/usr/bin:/sbin:/bin`],
      ...IMAGE_VARIABLES,
      ...(container.env ?? []).map(({ name, value }) => `${name}=${value}`),
      ...['setpriv', ...privilegeFlags({ ...objects.pod.spec.securityContext, ...container.securityContext })],
    ];
    const command = container.command ?? ['node', `${image}/app/dist/main.js`];
    const args = (container.args ?? []).map((arg) => arg.replace('/etc/edns-proxy', join(volume, 'data')));
    // The shell stays, so that the namespace ends with it.
    const init = ['sh', '-ec', 'mount --bind . "$0/app"; cd /; "$@"; exit', image];
    const namespaces = ['--pid', '--fork', '--kill-child', '--mount-proc'];
    const program = host.start('unshare', [...namespaces, ...init, ...confined, ...command, ...args]);
    const initPid = () => childrenOf(program.child.pid)[0];

    async function probe({ exec }) {
      const inside = [`--target=${initPid()}`, '--pid', '--mount', ...confined, ...exec.command];
      return (await host.attempt('nsenter', inside)).status === 0;
    }
    return {
      program,
      probe,
      started: () => program.until(() => probe(container.startupProbe)),
      async stop() {
        process.kill(childrenOf(initPid())[0], 'SIGTERM');
        expect(await program.exited, program.output).toBe(0);
      },
    };
  };
}
