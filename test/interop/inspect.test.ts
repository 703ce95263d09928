import { expect, test } from 'vitest';
import { FAR, narrowPath } from './support/network.js';
import { startBind } from './support/servers.js';

test.for([
  ['path', FAR.ipv4],
  ['any', FAR.ipv6],
])("puts BIND's fragments and segments together from tcpdump -i %s, over %s", async ([device, ip]) => {
  const { near, far } = await narrowPath(1280);
  const { port } = await startBind(far, { ip });
  // Otherwise the link carries a large TCP reply as one packet.
  await far.run('ip', ['link', 'set', 'path', 'gso_max_segs', '1']);
  const file = near.file('');
  const tcpdump = near.start('tcpdump', ['-Z', 'root', '--immediate-mode', '-U', '-i', device, '-w', file]);
  await tcpdump.until(() => tcpdump.output.includes('listening on'));

  const sizes = [];
  for (const flag of ['+bufsize=4096', '+tcp']) {
    const output = await near.run('dig', [`@${ip}`, '-p', String(port), flag, 'large.example', 'TXT']);
    sizes.push(Number(/MSG SIZE +rcvd: (\d+)/.exec(output)![1]));
  }
  const inspect = async (...flags) =>
    (await near.attempt(process.execPath, ['dist/main.js', 'inspect', '--json', ...flags, file])).stdout
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  const sound = { faults: [], from: expect.stringContaining(ip) };
  await expect
    .poll(inspect, { timeout: 20_000 })
    .toMatchObject([
      { faults: [] },
      { ...sound, transport: 'udp', size: sizes[0] },
      { faults: [] },
      { ...sound, transport: 'tcp', size: sizes[1] },
    ]);
  expect(await inspect('--summary')).toMatchObject([{ fragmented: 1, incomplete: 0, findings: [] }]);
});
