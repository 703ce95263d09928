/** Requests to a running proxy's admin server. Whatever goes wrong becomes one line. */
import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { RunError, codeOf, messageOf } from '../../errors.js';
import { Endpoint, hostAndPort } from '../../net/endpoint.js';
import { socketHost } from '../../net/interfaces.js';
import { CONTROL_HEADER, type Parameters } from '../protocol.js';
import { findAdmin, readToken, type AdminTarget } from './admin-target.js';
import { printable } from './print.js';

const TIMEOUT_MS = 10_000;
const MAX_BODY_SIZE = 32 * 1024 * 1024;

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'nothing listens there. Is the proxy running? --admin names another address',
  ECONNRESET: 'the connection was closed. Is this the admin address, and not that of a DNS listener?',
  ENOTFOUND: 'there is no host of that name',
};

export interface AdminFlags {
  readonly admin?: string;
  readonly tokenFile?: string;
  readonly json?: boolean;
}

export class AdminClient {
  readonly address: string;
  private readonly host: string;
  private readonly port: number;

  static async from(flags: AdminFlags, { needsToken = true } = {}): Promise<AdminClient> {
    const { tokenFile, ...address } = await findAdmin(flags.admin, flags.tokenFile);
    return new AdminClient(address, needsToken && tokenFile !== undefined ? readToken(tokenFile) : undefined);
  }

  private constructor(
    { host, port }: Omit<AdminTarget, 'tokenFile'>,
    private readonly token: string | undefined,
  ) {
    this.port = port;
    this.host = isIP(host) === 0 ? host : socketHost(Endpoint.parse(host, port).reachable());
    this.address = hostAndPort(this.host, port);
  }

  /** `keys` are those by which the reply is known to be a proxy's. */
  async json<Result extends object>(
    method: 'GET' | 'POST',
    path: string,
    parameters: Parameters,
    keys: readonly (keyof Result & string)[],
  ): Promise<Result> {
    const body = await this.read(await this.open(method, path, parameters, 'application/json'));
    try {
      const result = JSON.parse(body) as Result;
      if (keys.every((key) => key in result)) return result;
    } catch {
      // It is told below.
    }
    throw this.foreign();
  }

  /** Resolves once the proxy has agreed, with a body of this type to come. */
  async open(method: 'GET' | 'POST', path: string, parameters: Parameters, type: string): Promise<IncomingMessage> {
    const { host, port, token } = this;
    const given = Object.entries(parameters).filter((entry): entry is [string, string] => entry[1] !== undefined);
    const outgoing = request({
      host,
      port,
      method,
      path: given.length === 0 ? path : `${path}?${new URLSearchParams(given).toString()}`,
      headers: { [CONTROL_HEADER]: '1', ...(token !== undefined && { authorization: `Bearer ${token}` }) },
      agent: false,
      timeout: TIMEOUT_MS,
    });
    outgoing.on('timeout', () => outgoing.destroy(new Error(`no answer within ${TIMEOUT_MS / 1000} s`)));
    outgoing.on('error', () => undefined); // Once there is a response, that tells of errors.
    const [response] = (await once(outgoing.end(), 'response').catch((error: unknown) => {
      throw this.unreachable(error);
    })) as [IncomingMessage];

    const { statusCode = 0, headers } = response;
    const isOfType = (wanted: string): boolean => headers['content-type']?.split(';')[0] === wanted;
    if (statusCode === 200 && isOfType(type)) return response;
    if ([400, 403, 500, 503].includes(statusCode) && isOfType('text/plain')) {
      const [reason = ''] = (await this.read(response)).split('\n', 1);
      throw new RunError(`the proxy at ${this.address} refused (${statusCode}): ${printable(reason.slice(0, 300))}`);
    }
    response.destroy();
    throw this.foreign();
  }

  foreign(): RunError {
    return new RunError(`${this.address} is not the admin address of an edns-proxy of this version`);
  }

  private async read(response: IncomingMessage): Promise<string> {
    let body = '';
    try {
      for await (const chunk of response.setEncoding('utf8')) {
        if ((body += chunk as string).length > MAX_BODY_SIZE) throw new Error('its reply is larger than 32 MiB');
      }
    } catch (error) {
      throw this.unreachable(error);
    }
    return body;
  }

  private unreachable(error: unknown): RunError {
    const code = codeOf(error) ?? '';
    if (code.startsWith('HPE_')) return this.foreign();
    return new RunError(`cannot ask the proxy at ${this.address}: ${CAUSES[code] ?? (messageOf(error) || code)}`);
  }
}
