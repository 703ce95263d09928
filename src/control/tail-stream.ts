import type { ServerResponse } from 'node:http';
import { COMMON_HEADERS } from '../telemetry/page.js';
import { dedicateToTail } from '../telemetry/tail-socket.js';
import type { Controllable } from './controls.js';
import type { LostLines } from './protocol.js';
import type { Subscription } from './subscription.js';
import type { TailFilter } from './tail.js';

/** Writes a line of JSON for each query, until the reader has gone. The headers tell it that the tail has begun. */
export async function streamTail(service: Controllable, filter: TailFilter, response: ServerResponse): Promise<void> {
  const { socket } = response.req;
  if (socket.destroyed) return;
  // The response of a pipelined request is not told when its socket closes.
  const gone = new Promise((resolve) => socket.once('close', resolve));
  dedicateToTail(socket);

  const begin = (): void => {
    if (response.headersSent) return;
    response.writeHead(200, { ...COMMON_HEADERS, 'content-type': 'application/x-ndjson' }).flushHeaders();
  };
  const subscription: Subscription<'tail'> = {
    feed: { kind: 'tail', filter },
    // While this waits for the reader, lines pile up at their source, which has a limit and counts the rest.
    deliver: ({ items, lost }) =>
      new Promise((resolve) => {
        if (socket.destroyed) return resolve();
        begin();
        const lines = lost === 0 ? items : [...items, JSON.stringify({ lost } satisfies LostLines)];
        response.write(`${lines.join('\n')}\n`, () => resolve());
      }),
  };
  await service.subscribe(subscription);
  begin();
  await gone;
  service.unsubscribe(subscription);
}
