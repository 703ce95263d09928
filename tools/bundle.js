// V8 reads an imported constant or function from memory at every use, but compiles one of the same file into the code.
// The data path is many small modules, so after tsc they are joined into the one file that imports them all.
import { isAbsolute } from 'node:path';

const ENGINE = 'dist/runtime/engine.js';

/** Errors are told apart by their class, the version is found by its path, and HTTP and dnstap are loaded on demand. */
const KEPT_APART = /[/\\](errors|version|ingress[/\\]https|dnstap[/\\]encode)\.js$/;

// Rolldown is a native program. Where it does not load, what tsc wrote works as it is.
const { build } = await import('rolldown').catch(() => {
  console.warn('rolldown does not load here, so the data path stays in many files and is a little slower');
  process.exit(0);
});

await build({
  input: ENGINE,
  platform: 'node',
  external: (id, _importer, resolved) =>
    resolved ? KEPT_APART.test(id) : !id.startsWith('.') && !isAbsolute(id) && id !== ENGINE,
  makeAbsoluteExternalsRelative: true,
  output: { file: ENGINE },
});
