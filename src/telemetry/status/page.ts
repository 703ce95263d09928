/** The status page: a fixed frame that browser.ts fills from /status.json. Links are relative, for reverse proxies. */
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Page } from '../page.js';
import { STYLE } from './style.js';
import { summarise, type StatusSource } from './summary.js';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "connect-src 'self'",
  `style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'`,
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // The browser then refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
].join('; ');

/** Apart from the frame, so that no formatter adds white space that the hash does not cover. */
const STYLE_ELEMENT = `<style>${STYLE}</style>`;

const FRAME = /* HTML */ `<!doctype html>
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>edns-proxy</title>
      <link rel="icon" href="data:," />
      ${STYLE_ELEMENT}
      <script type="module" src="status.js"></script>
    </head>
    <body>
      <header>
        <h1>edns-proxy</h1>
        <span id="about" class="quiet"></span>
        <a href="metrics" class="quiet">metrics</a>
        <span id="state"></span>
      </header>
      <noscript>This page needs JavaScript. Its numbers are in <a href="status.json">status.json</a>.</noscript>
      <main>
        <section class="whole">
          <h2>Findings</h2>
          <ul id="findings"></ul>
        </section>
        <section class="narrow">
          <h2>Traffic</h2>
          <div class="heading">
            <p><b id="rate"></b> queries a second</p>
            <span id="peak" class="quiet"></span>
          </div>
          <div id="rates" role="img" aria-label="Queries a second, over the last minute"></div>
          <dl id="totals"></dl>
        </section>
        <section class="wide">
          <div class="heading">
            <h2>Reply sizes in bytes</h2>
            <span class="quiet"><i class="key udp"></i>UDP &ensp;<i class="key stream"></i>TCP, TLS, HTTPS</span>
          </div>
          <div id="sizes" role="img" aria-label="Histogram of the sizes of replies to clients"></div>
          <ul id="marks"></ul>
        </section>
        <section class="whole">
          <h2>Upstreams</h2>
          <table>
            <thead>
              <tr>
                <th>Address</th>
                <th>Health</th>
                <th>EDNS</th>
                <th>UDP size</th>
                <th>RCODEs</th>
                <th class="number">Queries</th>
                <th class="number">Fallbacks</th>
                <th class="number">Mean time</th>
              </tr>
            </thead>
            <tbody id="upstreams"></tbody>
          </table>
        </section>
        <section class="whole">
          <h2>Routes</h2>
          <table>
            <thead>
              <tr>
                <th>Zones</th>
                <th>Mode</th>
                <th>Upstreams</th>
                <th>RCODEs</th>
                <th class="number">Queries</th>
              </tr>
            </thead>
            <tbody id="routes"></tbody>
          </table>
          <p id="listeners" class="quiet"></p>
        </section>
        <section>
          <h2>Latest fallbacks</h2>
          <ul id="fallbacks" class="events"></ul>
        </section>
        <section>
          <h2>Latest refusals</h2>
          <ul id="refusals" class="events"></ul>
        </section>
      </main>
    </body>
  </html>`;

export function statusPage(): Page {
  return { type: 'text/html; charset=utf-8', body: FRAME, headers: { 'content-security-policy': POLICY } };
}

export async function statusScript(): Promise<Page> {
  const body = await readFile(new URL('browser.js', import.meta.url), 'utf8');
  return { type: 'text/javascript; charset=utf-8', body };
}

export async function statusData(source: StatusSource): Promise<Page> {
  return { type: 'application/json', body: JSON.stringify(summarise(await source.report(), source)) };
}
