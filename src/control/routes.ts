/** The admin server's routes behind `top`, `tail` and `cache`. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Config } from '../config/config.js';
import { RunError, UsageError } from '../errors.js';
import { Endpoint } from '../net/endpoint.js';
import type { Log } from '../telemetry/log.js';
import { textPage, type Page } from '../telemetry/page.js';
import { MAX_TOP_ROWS, mergeTop } from '../telemetry/top/report.js';
import { NO_BYTES } from '../wire/bytes.js';
import { nameText } from '../wire/name-text.js';
import { mergeEntries, type ShownName } from './cache-entries.js';
import type { Controllable } from './controls.js';
import { objectionTo } from './guard.js';
import {
  ControlPath,
  DEFAULT_TOP_ROWS,
  parseName,
  parseTailFilter,
  parseWholeNumber,
  type Flushed,
  type Parameters,
} from './protocol.js';
import { streamTail } from './tail-stream.js';

const MAX_TAILS = 8;

export interface ControlHost {
  readonly config: Config;
  readonly log: Log;
}

interface Route {
  readonly method: 'GET' | 'POST';
  readonly parameters: readonly string[];
  answer(parameters: Parameters, response: ServerResponse): Promise<Page | undefined>;
}

function jsonPage(value: unknown): Page {
  return { type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

export class ControlRoutes {
  private tails = 0;
  private readonly routes = new Map<string, Route>([
    [ControlPath.top, { method: 'GET', parameters: ['count'], answer: this.top.bind(this) }],
    [
      ControlPath.tail,
      { method: 'GET', parameters: ['client', 'zone', 'failed', 'largerThan'], answer: this.tail.bind(this) },
    ],
    [ControlPath.showCache, { method: 'GET', parameters: ['name'], answer: this.showCache.bind(this) }],
    [ControlPath.flushCache, { method: 'POST', parameters: ['zone'], answer: this.flushCache.bind(this) }],
  ]);

  constructor(
    private readonly host: ControlHost,
    private readonly service: Controllable,
  ) {}

  /** Resolves to nothing if it has taken over the response. */
  async answer(request: IncomingMessage, response: ServerResponse): Promise<Page | undefined> {
    const { headers, method, socket, url = '' } = request;
    if (socket.remoteAddress === undefined) return undefined; // The peer has gone.
    const objection = objectionTo(headers, Endpoint.parse(socket.remoteAddress, 0), this.host.config.control.token);
    if (objection !== undefined) return textPage(403, objection);

    const { pathname, searchParams } = new URL(url, 'http://localhost');
    const route = this.routes.get(pathname);
    if (!route) return textPage(404, `not found; try ${[...this.routes.keys()].join(', ')}`);
    if (method !== route.method) return { ...textPage(405, `use ${route.method}`), headers: { allow: route.method } };
    // A misspelt filter would otherwise match everything.
    if ([...searchParams.keys()].some((key) => !route.parameters.includes(key))) {
      return textPage(400, `unknown parameter; this route takes ${route.parameters.join(', ')}`);
    }
    this.host.log.debug({ peer: socket.remoteAddress, url }, 'control request');
    try {
      return await route.answer(Object.fromEntries(searchParams), response);
    } catch (error) {
      if (!(error instanceof UsageError || error instanceof RunError)) throw error;
      return textPage(error instanceof UsageError ? 400 : 503, error.message);
    }
  }

  private async top({ count }: Parameters): Promise<Page> {
    const rows = count === undefined ? DEFAULT_TOP_ROWS : parseWholeNumber('count', count, 1, MAX_TOP_ROWS);
    return jsonPage(mergeTop(await this.service.call('top', NO_BYTES), rows));
  }

  private async showCache({ name = '' }: Parameters): Promise<Page> {
    const wire = parseName(name);
    const entries = mergeEntries((await this.service.call('showCache', wire)).flat());
    return jsonPage({ name: nameText(wire, 0), entries } satisfies ShownName);
  }

  private async flushCache({ zone = '' }: Parameters): Promise<Page> {
    const wire = parseName(zone);
    const removed = (await this.service.call('flushCache', wire)).reduce((sum, count) => sum + count, 0);
    const flushed: Flushed = { zone: nameText(wire, 0), removed };
    this.host.log.info(flushed, 'flushed the cache');
    return jsonPage(flushed);
  }

  private async tail(parameters: Parameters, response: ServerResponse): Promise<undefined> {
    const filter = parseTailFilter(parameters);
    if (this.tails >= MAX_TAILS) throw new RunError(`${MAX_TAILS} tails are running already; end one of them`);
    this.tails++;
    try {
      await streamTail(this.service, filter, response);
    } finally {
      this.tails--;
    }
  }
}
