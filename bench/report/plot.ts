/** One SVG with a panel of bars for each scenario. It has its own background, so it can be read on any page. */
import { whole } from './table.js';

export interface Panel {
  readonly title: string;
  readonly bars: readonly { readonly name: string; readonly value: number }[];
}

const TITLE = 'Correct answers per CPU-second';
const SUBTITLE = 'Longer is better. Each panel has its own scale.';
const MARGIN = 20;
const HEADING_HEIGHT = 66;
const PANEL_WIDTH = 430;
const PANELS_PER_COLUMN = 4;
const LABEL_WIDTH = 150;
const BAR_WIDTH = 200;
const ROW_HEIGHT = 22;

const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .title { font-size: 16px }
  .title, .heading { font-weight: 600 }
  .page { fill: #fff }
  .ours { fill: #0969da }
  .peer { fill: #8c959f }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 }
    .page { fill: #0d1117 }
    .ours { fill: #4493f8 }
    .peer { fill: #6e7681 }
  }`;

function draw({ title, bars }: Panel): string[] {
  const longest = Math.max(...bars.map(({ value }) => value));
  return [
    `<text class="heading" y="14">${title}</text>`,
    ...bars.flatMap(({ name, value }, row) => {
      const y = (row + 1) * ROW_HEIGHT;
      const width = Math.round((BAR_WIDTH * value) / longest);
      const kind = name.startsWith('edns-proxy') ? 'ours' : 'peer';
      return [
        `<text y="${y + 13}">${name}</text>`,
        `<rect class="${kind}" x="${LABEL_WIDTH}" y="${y}" width="${width}" height="16" rx="2"/>`,
        `<text x="${LABEL_WIDTH + width + 6}" y="${y + 13}">${whole(value)}</text>`,
      ];
    }),
  ];
}

export function plot(panels: readonly Panel[]): string {
  const panelHeight = (Math.max(...panels.map(({ bars }) => bars.length)) + 1.5) * ROW_HEIGHT;
  const width = MARGIN + PANEL_WIDTH * Math.ceil(panels.length / PANELS_PER_COLUMN);
  const height = HEADING_HEIGHT + panelHeight * Math.min(panels.length, PANELS_PER_COLUMN);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${TITLE}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="page" width="${width}" height="${height}" rx="6"/>`,
    `<text class="title" x="${MARGIN}" y="30">${TITLE}</text>`,
    `<text x="${MARGIN}" y="50">${SUBTITLE}</text>`,
    ...panels.flatMap((panel, index) => {
      const x = MARGIN + PANEL_WIDTH * Math.floor(index / PANELS_PER_COLUMN);
      const y = HEADING_HEIGHT + panelHeight * (index % PANELS_PER_COLUMN);
      return [`<g transform="translate(${x} ${y})">`, ...draw(panel), '</g>'];
    }),
    '</svg>\n',
  ].join('\n');
}
