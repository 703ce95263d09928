import { expect, test } from 'vitest';
import { MAIN } from '../support/built-program.js';
import { dig } from './support/dig.js';
import { narrowPath } from './support/network.js';
import { startProxy } from './support/proxy.js';

test.each(['batch', 'portable'] as const)('workers listen on an interface given by its index (%s)', async (udpIo) => {
  const { near } = await narrowPath(1500);
  await near.run('ip', 'address add fe80::53/64 dev path nodad'.split(' '));
  const index = parseInt(await near.run('ip', ['link', 'show', 'path']));
  await startProxy(near, {
    listen: `[fe80::53%${index}]:53`,
    admin: `[fe80::53%${index}]:9153`,
    workers: 2,
    udpIo,
    upstreams: ['127.0.0.1:5300'],
    local: { records: ['www.example A 192.0.2.7'] },
  });
  expect((await dig(near, { ip: 'fe80::53%path', port: 53 }, 'www.example')).status).toBe('NOERROR');
  const status = await near.run(process.execPath, [MAIN, 'status', '--json', '--admin', `[fe80::53%${index}]:9153`]);
  expect(JSON.parse(status).findings).toEqual([]);
});
