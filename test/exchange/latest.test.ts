/** V8 discards the optimised code for a class that has no instance left when it collects in an idle moment. */
import { queryObjects } from 'node:v8';
import { expect, test } from 'vitest';
import { ExchangeAttempt } from '../../src/exchange/attempt.js';
import { Exchange } from '../../src/exchange/exchange.js';
import { PendingQuery } from '../../src/forwarder/pending-query.js';
import { Request } from '../../src/ingress/request.js';
import { query } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';

/** After a full collection. */
const alive = (...classes) => classes.map((each) => queryObjects(each, { format: 'count' }));

test("an idle proxy keeps the objects of each mode's latest UDP query, until a reload", async () => {
  const routes = [{ zones: ['cached.example'], mode: 'forwarder' }];
  const proxy = await launch(await startUpstream(), { routes });
  // The prototype of a subclass counts too.
  const [attempts, requests] = alive(ExchangeAttempt, Request);
  for (const name of ['a.example', 'a.cached.example', 'b.example', 'b.cached.example']) await proxy.ask(query(name));
  expect(alive(Exchange, ExchangeAttempt, Request, PendingQuery)).toEqual([2, attempts + 2, requests + 2, 1]);

  await proxy.reload();
  // That one would keep its connection in memory.
  await proxy.ask(query('c.example'), 'tcp');
  expect(alive(Exchange)).toEqual([0]);
});
