import { expect, onTestFinished, test } from 'vitest';
import { account } from '../../src/demo/narration.js';
import { Stage } from '../../src/demo/stage.js';
import { tour } from '../../src/demo/tour.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { plain } from '../../src/terminal.js';
import { launch } from '../support/proxy.js';

/** The headings of the steps that fail when the proxy's settings are changed. */
async function failuresWith(changes) {
  const stage = await Stage.start({ traffic: false });
  onTestFinished(() => stage.close());
  const { instance, at } = await launch([], { ...stage.settings, ...changes });
  const { host, port } = at('udp');
  const proxy = { address: Endpoint.parse(host, port), report: () => instance.report() };
  const headings = [];
  for await (const seen of tour(stage, proxy)) if (!seen.held) headings.push(account(seen, plain).split('\n')[0]);
  return headings;
}

test('notices a proxy that does not cache', async () => {
  expect(await failuresWith({ cache: { enabled: false } })).toEqual([expect.stringMatching(/^✗ .*cache/)]);
});

test('notices a proxy that rewrites what it should relay', async () => {
  expect(await failuresWith({ mode: 'forwarder' })).toEqual([
    expect.stringMatching(/^✗ .*unknown EDNS option/),
    expect.stringMatching(/^✗ .*3,000-byte/),
  ]);
});

test('notices when no reply was lost', async () => {
  expect(await failuresWith({ edns: { ladder: [1232] } })).toEqual([
    expect.stringMatching(/^✗ .*steps down/),
    expect.stringMatching(/^✗ .*three such losses/),
  ]);
});
