/** What the proxy has evidence of, in the words of its own definitions. */
import { FINDING_KINDS, isAboutClient, isGrave, type FindingKind } from '../../src/findings/finding.js';
import { KINDS } from '../../src/findings/kinds.js';
import { figure, graph, type Panel } from './panels.js';
import { series } from './promql.js';

const ADVICE = 'The status page and `edns-proxy status` give an example, and advice for your configuration.';

function figureFor(kind: FindingKind): Panel {
  const standing = series('findings', `kind="${kind}"`);
  const counted = isAboutClient(kind) ? 'Clients, at the instance that names the most' : 'Upstreams';
  return figure({
    title: KINDS[kind].title,
    shows: `${counted}, with the finding \`${kind}\`. ${KINDS[kind].summary({ kind, subject: '' })}`,
    advice: ADVICE,
    queries: { [kind]: `sum(max by (upstream) (${standing}))` },
    unit: 'none',
    colours: isGrave(kind) ? { red: 1 } : { orange: 1 },
    width: 6,
  });
}

export const findings = [
  ...FINDING_KINDS.map(figureFor),
  graph({
    title: 'Findings by upstream',
    shows: 'The instances at which each finding stands. One without an upstream is about clients.',
    advice: `If only some instances have it, look at their network. ${ADVICE}`,
    queries: { '{{kind}} {{upstream}}': `sum by (kind, upstream) (${series('findings')} > bool 0)` },
    unit: 'none',
    stacked: true,
    width: 24,
  }),
];
