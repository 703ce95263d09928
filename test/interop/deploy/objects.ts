/** Reads and checks Kubernetes objects without a cluster. */
import { resolve } from 'node:path';
import ts from 'typescript';
import { parse, parseAllDocuments } from 'yaml';
import { renderChart } from '../../../tools/helm.js';

export const NODE_LOCAL = { nodeLocal: { enabled: true } };

export function parseObjects(text) {
  const all = parseAllDocuments(text)
    .map((document) => parse(String(document)))
    .filter(Boolean);
  const find = (kind) => all.find((object) => object.kind === kind);
  const pod = (find('Deployment') ?? find('DaemonSet')).spec.template;
  const configText = all.find(({ data }) => data?.['config.yaml']).data['config.yaml'];
  return { all, find, pod, container: pod.spec.containers[0], configText, config: parse(configText) };
}

export async function render(values = {}, rendering = {}) {
  return parseObjects(await renderChart(values, rendering));
}

function modelOf({ apiVersion, kind }) {
  const library = apiVersion.startsWith('monitoring.') ? '@kubernetes-models/prometheus-operator' : 'kubernetes-models';
  return `${library}/${apiVersion}/${kind}`;
}

/** Throws for a value that the API's schema rules out, or a missing field. */
export async function validate(object) {
  const { [object.kind]: Model } = await import(modelOf(object));
  new Model(object).validate();
}

/** The schemas let unknown fields pass. The compiler, given an object as a literal of its type, does not. */
export function unknownFields(objects) {
  const file = resolve('objects.ts');
  const source = objects
    .map((object, i) => `export const o${i}: import('${modelOf(object)}').I${object.kind} = ${JSON.stringify(object)};`)
    .join('\n');
  const options = { module: ts.ModuleKind.NodeNext, strict: true, types: [] };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (path) => (path === file ? source : readFile(path));
  const program = ts.createProgram([file], options, host);
  return program
    .getSemanticDiagnostics(program.getSourceFile(file))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}
