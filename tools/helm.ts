/** Runs the Helm and kubectl that .ci/install-helm installs. */
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { devNull, homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const CHART = fileURLToPath(new URL('../config/helm', import.meta.url));

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'edns-proxy');
const PROGRAMS = { helm: 'helm4/helm', helm3: 'helm3/helm', kubectl: 'helm4/kubectl' };

export type Program = keyof typeof PROGRAMS;

/** Resolves to the program's output. It never sees the user's own clusters. */
export async function runTool(program: Program, args: readonly string[], input?: string): Promise<string> {
  const path = join(CACHE, PROGRAMS[program]);
  if (!existsSync(path)) throw new Error(`${path} is missing: run .ci/install-helm`);
  const running = promisify(execFile)(path, args, { env: { HOME: CACHE, KUBECONFIG: devNull } });
  running.child.stdin!.end(input);
  return (await running).stdout;
}

export interface Rendering {
  readonly helm?: Program;
  readonly release?: string;
  readonly flags?: readonly string[];
}

/** The chart's objects for `values`, as YAML documents. */
export function renderChart(values: object, rendering: Rendering = {}): Promise<string> {
  const { helm = 'helm', release = 'edns-proxy', flags = [] } = rendering;
  const args = ['template', release, CHART, '--namespace', 'dns', '--values', '-', ...flags];
  return runTool(helm, args, JSON.stringify(values));
}
