// Installs the packages that a checkout lacks. Neither `npm start` nor `npm install --global .` does, and both build.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

// Scripts are left out because `prepare` would come back here. The other flags undo what an outer npm passes down.
const INSTALL =
  'npm install --no-save --ignore-scripts --no-audit --no-fund ' +
  '--include=dev --global=false --location=project --dry-run=false --json=false --loglevel=error';

const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const isMissing = (name) => !existsSync(`node_modules/${name}`);

if (Object.keys({ ...dependencies, ...devDependencies }).some(isMissing)) {
  console.error('installing the packages of package-lock.json');
  // Standard output belongs to the outer command: `npm pack` prints the name of its file there.
  const { status } = spawnSync(INSTALL, { shell: true, stdio: ['ignore', process.stderr, process.stderr] });
  process.exitCode = status ?? 1;
}
