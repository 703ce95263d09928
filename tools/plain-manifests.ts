/** The chart's default objects, for those who do without Helm. */
import { isMap, isPair, isScalar, parseAllDocuments, visit, type Document } from 'yaml';
import { renderChart } from './helm.js';

/** A secret in a repository would be no secret. The pods mount one if the operator makes it. */
const VALUES = {
  cookieSecret: { enabled: false },
  extraFiles: [
    { secret: { name: 'edns-proxy-cookies', optional: true, items: [{ key: 'secret', path: 'cookie-secret' }] } },
  ],
};

/** These would be wrong without Helm to keep them up. The kustomization sets the namespace. */
const LEFT_OUT = ['helm.sh/chart', 'app.kubernetes.io/managed-by', 'checksum/restart-keys', 'namespace'];

function withoutHelm(document: Document): string {
  const removePairs = (unwanted: (key: unknown, value: unknown) => boolean): void =>
    visit(document, (_, node) => (isPair(node) && unwanted(node.key, node.value) ? visit.REMOVE : undefined));
  removePairs((key) => isScalar(key) && LEFT_OUT.includes(String(key.value)));
  removePairs((_, value) => isMap(value) && value.items.length === 0);
  return document.toString({ lineWidth: 120 }).replace(/^# Source: .*\n/m, '');
}

/** By path in the repository. The configuration is a file of its own, so that it can be edited and checked. */
export async function plainManifests(): Promise<Record<string, string>> {
  const documents = parseAllDocuments(await renderChart(VALUES, { flags: ['--no-hooks'] }));
  const configMap = documents.find((document) => document.get('kind') === 'ConfigMap')!;
  const others = documents.filter((document) => document !== configMap);
  const notice = '# Rendered from config/helm by `npm run generate`. Copy this folder before you edit it.\n';
  return {
    'config/kubernetes/config.yaml': notice + String(configMap.getIn(['data', 'config.yaml'])),
    'config/kubernetes/edns-proxy.yaml': notice + others.map(withoutHelm).join(''),
  };
}
