import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLIENTS, type ClientOptions, type Transport } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { address, read, reply } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';
import { fresh } from '../upstream/fixture.js';

/** An upstream that is told apart by its answer. */
export const upstreamSaying = (ip: string) =>
  startUpstream((asked) => reply(asked, { answers: [address(ip)], edns: {} }));

export const saidIn = (message: Buffer): string | undefined => read(message).answers[0]?.data;

export const freeAddress = async (): Promise<string> => `127.0.0.1:${await freePort()}`;

export const configText = (settings: object): string =>
  JSON.stringify({ listen: '127.0.0.1:0', admin: '127.0.0.1:0', ...settings });

/** `serve` as a child, once it is ready. */
export async function serveFile(file: string) {
  const run = startCommand(['serve', '--config', file]);
  const admin = await run.at('admin');
  const get = (path: string) => fetch(`http://${admin.host}:${admin.port}${path}`);
  return Object.assign(run, {
    status: async (path: string) => (await get(path)).status,
    /** The sum of the lines that start with this. */
    async metric(start: string): Promise<number> {
      const lines = (await (await get('/metrics')).text()).split('\n').filter((line) => line.startsWith(start));
      return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
    async ask(message = fresh(), transport: Transport = 'udp', options?: ClientOptions): Promise<Buffer> {
      return (await CLIENTS[transport](await run.at(transport), options)).ask(message);
    },
  });
}

export async function serve(settings: object) {
  const file = join(scratch({ 'proxy.yaml': configText(settings) }), 'proxy.yaml');
  return Object.assign(await serveFile(file), {
    rewrite(text: string): void {
      writeFileSync(`${file}.new`, text);
      renameSync(`${file}.new`, file);
    },
  });
}
