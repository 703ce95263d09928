import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Which folders of src/ each folder may import. A query moves one way, and so do imports. */
const LAYERS = {
  wire: [],
  time: [],
  net: [],
  names: ['wire'],
  config: ['wire', 'names', 'net'],
  findings: ['wire', 'names', 'time', 'net', 'config'],
  telemetry: ['wire', 'names', 'time', 'net', 'config', 'findings'],
  ingress: ['wire', 'time', 'net', 'config', 'telemetry', 'findings'],
  gate: ['wire', 'names', 'time', 'net', 'config', 'telemetry', 'ingress', 'findings'],
  transport: ['wire', 'time', 'net', 'config', 'telemetry'],
  upstream: ['wire', 'time', 'net', 'config', 'telemetry', 'transport', 'findings'],
  exchange: ['wire', 'time', 'net', 'config', 'telemetry', 'ingress', 'transport', 'upstream'],
  relay: ['wire', 'time', 'net', 'config', 'telemetry', 'ingress', 'transport', 'upstream', 'exchange', 'findings'],
  forwarder: ['wire', 'time', 'net', 'config', 'telemetry', 'ingress', 'transport', 'upstream', 'exchange', 'findings'],
  local: ['wire', 'names', 'config', 'telemetry', 'ingress', 'gate', 'forwarder'],
  capture: ['wire', 'net'],
  inspect: ['wire', 'names', 'net', 'gate', 'findings', 'capture'],
  client: ['wire', 'net'],
  doctor: ['wire', 'net', 'config', 'transport', 'upstream', 'client'],
  demo: ['wire', 'names', 'net', 'config', 'telemetry', 'client', 'findings'],
  control: ['wire', 'net', 'config', 'telemetry', 'findings', 'forwarder', 'inspect', 'dnstap'],
  dnstap: ['wire', 'net', 'config', 'telemetry'],
  runtime: [
    'control',
    'dnstap',
    'wire',
    'names',
    'time',
    'net',
    'config',
    'telemetry',
    'ingress',
    'gate',
    'local',
    'transport',
    'upstream',
    'exchange',
    'relay',
    'forwarder',
    'findings',
  ],
};

const importDirection = Object.entries(LAYERS).map(([layer, allowed]) => {
  const forbidden = [...Object.keys(LAYERS), 'cli'].filter((other) => other !== layer && !allowed.includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
    message: `${layer}/ may import only: ${allowed.join(', ') || 'itself'}.`,
  };
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] } };
});

export default defineConfig(
  { ignores: ['dist/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // `return this.fail(…)` ends a branch in one line.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      // The data path indexes typed arrays within bounds that the walk has checked.
      '@typescript-eslint/no-non-null-assertion': 'off',
    },
  },
  importDirection,
  {
    files: ['src/**/*.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: { 'import-x/no-cycle': ['error', { includeTypes: true, ignoreExternal: true }] },
  },
);
