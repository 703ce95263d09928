import { once } from 'node:events';
import { request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import type { ConfigInput } from '../../src/config/schema.js';
import { CONTROL_HEADER } from '../../src/control/protocol.js';
import { startCommand } from '../support/command.js';
import { launch } from '../support/proxy.js';
import { onTestFinished } from '../support/test-end.js';
import type { Upstream } from '../support/upstream.js';

/** Runs a command to its end without blocking this process, which may hold the proxy or its upstream. */
export async function finish(args: string[], env?: Record<string, string>) {
  const run = startCommand(args, { env });
  return { status: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** A proxy in this process, with an admin server. */
export async function launchWithAdmin(upstream: Upstream, settings: ConfigInput = {}) {
  const proxy = await launch(upstream, { admin: '127.0.0.1:0', ...settings });
  const { port } = proxy.instance.adminAddress!;
  const admin = `127.0.0.1:${port}`;
  return {
    ...proxy,
    admin,
    run: (...args: string[]) => finish([...args, '--admin', admin]),
    /** As the commands ask, but for `headers`. The response is not read. */
    async open(path: string, headers: OutgoingHttpHeaders = {}, method = 'GET'): Promise<IncomingMessage> {
      const all = { [CONTROL_HEADER]: '1', ...headers };
      const outgoing = request({ host: '127.0.0.1', port, path, method, headers: all, agent: false });
      onTestFinished(() => void outgoing.destroy());
      const [response] = await once(outgoing.on('error', () => undefined).end(), 'response');
      return response.on('error', () => undefined);
    },
  };
}
