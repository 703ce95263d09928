import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { lossy, modern, preEdns } from '../../src/demo/behaviours.js';
import { walk } from '../../src/wire/walk.js';
import { tcpClient, udpClient } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { BINARY_LABEL, TYPE, bytes, name, query } from '../support/messages.js';
import { freePort } from '../support/ports.js';
import { scratch } from '../support/scratch.js';
import { startUpstream } from '../support/upstream.js';

const MARKUP = '<img/src=x/onerror=alert`1`></li><script>x</script>';
const LONGEST = Array(3).fill('W'.repeat(63)).join('.');

let browser;
beforeAll(async () => {
  // Chromium can reach nothing but loopback, whatever it would look up of its own accord.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'];
  browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium', args });
});
afterAll(() => browser?.close());

/** The built proxy in front of three resolvers, and its page in a new window. */
async function open({ workers = 1, ...window } = {}) {
  const [relayed, old, behindFilter] = await Promise.all(
    [modern, preEdns, lossy].map((behaviour) =>
      startUpstream((asked, seen) => behaviour(walk(asked), seen.transport as never)),
    ),
  );
  const routes = Object.entries({ old, lossy: behindFilter }).map(([zone, { url }]) => ({
    zones: [zone],
    upstreams: [url],
    mode: 'forwarder',
  }));
  const settings = {
    listen: `127.0.0.1:${await freePort()}`,
    admin: '127.0.0.1:0',
    upstreams: relayed.url,
    routes: [...routes, { zones: ['ads'], types: ['AAAA'], clients: ['10.0.0.0/8'], answer: 'nodata' }],
    workers,
    edns: { ladder: 'rfc6891' },
  };
  const folder = scratch({ 'proxy.yaml': JSON.stringify(settings) });
  const proxy = startCommand(['serve', '--config', 'proxy.yaml'], { cwd: folder });
  const [target, { port }] = await Promise.all([proxy.at('udp'), proxy.at('admin')]);

  const page = await browser.newPage(window);
  onTestFinished(() => page.close());
  const [complaints, requests] = [[], new Set()];
  page.on('console', (message) => complaints.push(message.text())).on('pageerror', (error) => complaints.push(error));
  page.on('request', (request) => requests.add(request.url().replace(`http://127.0.0.1:${port}`, '')));
  await page.goto(`http://127.0.0.1:${port}/`);

  const text = (selector) => expect.poll(() => page.locator(selector).innerText());
  await text('#state').toBe('live');
  const ask = async (message, client = udpClient) => (await client(target)).ask(message);
  return { page, proxy, folder, text, ask, complaints, requests, relayed, old, behindFilter };
}

const sized = (size, zone = 'example') => query(`${size}.${zone}`, { type: TYPE.TXT, edns: { size: 4096 } });

test.for([1, 2])('follows the traffic of %i worker(s) live, and loads nothing from elsewhere', async (workers) => {
  const { page, text, ask, complaints, requests } = await open({ workers });
  await text('#totals').toMatch(/^Queries\s+0\s/);
  await text('#refusals').toBe('None so far.');

  for (const size of [512, 513, 1233]) await ask(sized(size));
  await ask(sized(3000), tcpClient as never);
  await text('#totals').toMatch(/^Queries\s+4\s/);
  await text('#marks').toMatch(/75.0% above 512.*50.0% above 1232.*25.0% above 1472/s);
  expect(await page.locator('.marked .edge').allInnerTexts()).toEqual(['512', '1232', '1472']);
  expect(await page.locator('.bucket:has(.stream.some)').getAttribute('title')).toMatch(
    /^2049 to 4096 bytes: 0 over UDP, 1 /,
  );
  await expect.poll(() => page.locator('#rates .some').count()).toBeGreaterThan(0);

  await ask(query('www.old', { edns: {} }));
  await text('#fallbacks').toMatch(/www\.old\..*FORMERR → no EDNS/s);
  expect([...requests]).toEqual(['/', '/status.js', '/status.json']);
  expect(complaints).toEqual([]);
});

test("shows each upstream's health, EDNS state and learned size", async () => {
  const { text, ask, relayed, old, behindFilter } = await open();
  const row = ({ url }) => text(`#upstreams tr:has(td:text-is("${url}"))`);
  await row(behindFilter).toMatch(/up\s+–\s+–/);
  await ask(query('www.old', { edns: {} }));
  await ask(query('www.lossy', { edns: {} }));
  await row(behindFilter).toMatch(/up\s+EDNS\s+4096/);
  await ask(query());
  await row(relayed).toMatch(/up\s+–\s+–\s+NOERROR 100.0%/);

  for (const size of [2000, 2001, 2002]) await ask(sized(size, 'lossy'));
  relayed.close();
  await ask(query());
  await row(old).toMatch(/up\s+no EDNS\s+512/);
  await row(behindFilter).toMatch(/up\s+EDNS\s+1400, black hole/);
  await row(relayed).toMatch(/down/);
});

test('leads with the findings and their advice, or says that all is well', async () => {
  const { page, text, ask, old } = await open();
  expect(await page.locator('h2').first().innerText()).toBe('Findings');
  await text('#findings').toMatch(/^All is well/);
  await ask(query(bytes(BINARY_LABEL, name('example'))));
  await text('#findings').toMatch(/^Binary labels\s+127\.0\.0\.1.*\\\[xd074\/14\]\.example\./s);
  expect(await page.locator('#findings code').count()).toBe(1);
  await text('#routes').toMatch(new RegExp(`old\\.\\s+forwarder\\s+${old.url}.*default\\s+relay.*FORMERR 100.0%`, 's'));
  await text('#routes').toMatch(/ads\. AAAA from 10\.0\.0\.0\/8\s+nodata/);
  await text('#listeners').toMatch(/^Listens on udp:.*, tcp:.*Not reloaded/);
});

test('says so when a reload has failed', async () => {
  const { text, folder } = await open();
  writeFileSync(join(folder, 'proxy.yaml'), 'mode: neither');
  await text('#findings').toMatch(/^Reload failed/);
  await text('#listeners').toContain('A reload failed');
});

test('names from packets stay text, and the policy would stop them if they did not', async () => {
  const { page, text, ask, complaints } = await open();
  await ask(query(`${MARKUP}.old`, { edns: {} }));
  await ask(query(bytes(BINARY_LABEL, name(MARKUP))));
  await text('#fallbacks .name').toBe(`${MARKUP}.old.`);
  await text('#refusals .name').toBe(`\\[xd074/14].${MARKUP}.`);
  await text('#findings').toContain(`\\[xd074/14].${MARKUP}.`);
  expect(await page.locator('main img, main script').count()).toBe(0);
  expect(complaints).toEqual([]);
  await expect(page.evaluate((markup) => (document.body.innerHTML = markup), MARKUP)).rejects.toThrow(/TrustedHTML/);
});

test.for(['light', 'dark'])('all text has a contrast of 4.5 or more in the %s scheme', async (colorScheme) => {
  const { page, text, ask } = await open({ colorScheme } as never);
  await ask(query('www.old', { edns: {} }));
  await text('#upstreams').toContain('no EDNS');
  const { card, inks } = await page.evaluate(() => ({
    card: getComputedStyle(document.querySelector('section')).backgroundColor,
    inks: [...document.querySelectorAll('body *')].map((element) => getComputedStyle(element).color),
  }));
  // WCAG 2's relative luminance, plus the 0.05 of its contrast ratio.
  const brightness = (colour) => {
    const channels = colour.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * channels[0] + 0.7152 * channels[1] + 0.0722 * channels[2] + 0.05;
  };
  for (const ink of new Set(inks)) {
    const ratio = brightness(card) / brightness(ink);
    expect(colorScheme === 'light' ? ratio : 1 / ratio).toBeGreaterThan(4.5);
  }
});

test('fits a phone, and keeps the end of a long name in view', async () => {
  const { page, text, ask } = await open({ viewport: { width: 320, height: 640 } } as never);
  await ask(query(`${LONGEST}.old`, { edns: {} }));
  await ask(query(bytes(BINARY_LABEL, name(`${LONGEST}.old`))));
  await text('#fallbacks').toContain(LONGEST);
  await text('#findings').toContain(LONGEST);
  const overhangs = await page.evaluate(() =>
    [...document.querySelectorAll('.cut')].map(
      (box) => box.firstElementChild.getBoundingClientRect().right - box.getBoundingClientRect().right,
    ),
  );
  expect(Math.max(...overhangs)).toBeLessThan(1);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  expect(await page.locator('.marked .edge:visible').count()).toBe(3);
});

test('says so when the proxy is gone, and keeps its last numbers', async () => {
  const { proxy, text, ask } = await open();
  await ask(query());
  await text('#totals').toMatch(/^Queries\s+1\s/);
  proxy.child.kill('SIGINT');
  await text('#state').toBe('no connection');
  await text('#totals').toMatch(/^Queries\s+1\s/);
});
