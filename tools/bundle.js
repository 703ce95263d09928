// After tsc, joins the program and its dependencies into a few CommonJS files, and points the entry points at
// them. That saves a fifth of the memory, and V8 compiles a constant or function of the same file into the code that
// uses it, where it reads an imported one from memory each time.
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';

const BUNDLE = 'dist/bundle';
/** What an entry point loads. Each becomes a line that loads the bundle. */
const ENTRIES = { program: 'dist/cli/program.js', worker: 'dist/runtime/worker.js', index: 'dist/index.js' };
const DATA_PATH = resolve('dist/runtime/engine.js');

// Rolldown is a native program. Where it does not load, what tsc wrote works as it is.
const { build } = await import('rolldown').catch(() => {
  console.warn('rolldown does not load here, so the program stays in many files, and is larger and a little slower');
  process.exit(0);
});

const pathFrom = (folder, file) => relative(folder, file).replaceAll('\\', '/');

/** Modules find files, such as the worker's program, from where tsc wrote them. */
const keepLocations = {
  name: 'keep-locations',
  transform: {
    filter: { code: 'import.meta.url' },
    handler: (code, id) =>
      code.replaceAll(
        'import.meta.url',
        `new URL(${JSON.stringify(pathFrom(BUNDLE, id))}, require('node:url').pathToFileURL(__filename)).href`,
      ),
  },
};

/** Rolldown declares classes with `var`, which V8 must read and check at each use on the data path. */
const constantClasses = {
  name: 'constant-classes',
  renderChunk: (code, { name }) =>
    name === 'engine' ? code.replaceAll(/^var (?=[\w$]+ = class\b)/gm, 'const ') : null,
};

/** The licences of the packages that are now inside the bundle. */
function notices(chunks) {
  const files = chunks.flatMap((chunk) => chunk.moduleIds ?? []).filter((id) => !id.startsWith(resolve('dist')));
  const folders = new Set(files.flatMap((id) => /^.*node_modules[/\\](@[^/\\]+[/\\])?[^/\\]+/.exec(id)?.[0] ?? []));
  return [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`${name} ${version} (${license})`, ...texts.map((file) => readFileSync(join(folder, file)))].join('\n\n');
  });
}

rmSync(BUNDLE, { recursive: true, force: true });
const { output } = await build({
  input: ENTRIES,
  platform: 'node',
  // One is native, and the other is large and seldom needed.
  external: ['koffi', 'undici'],
  plugins: [keepLocations, constantClasses],
  preserveEntrySignatures: 'strict',
  output: {
    dir: BUNDLE,
    format: 'cjs',
    strict: true,
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name].cjs',
    // V8 keeps the source, and one wider character would double its size.
    charset: 'ascii',
    comments: false,
    codeSplitting: { groups: [{ name: 'engine', test: (id) => id === DATA_PATH }] },
  },
});
writeFileSync(join(BUNDLE, 'LICENSES.txt'), notices(output).join('\n\n\n'));

for (const { isEntry, name, fileName, exports } of output) {
  if (!isEntry) continue;
  const path = JSON.stringify(`./${pathFrom(dirname(ENTRIES[name]), join(BUNDLE, fileName))}`.replace('./../', '../'));
  const load = `export const { ${exports.join(', ')} } = createRequire(import.meta.url)(${path});`;
  writeFileSync(ENTRIES[name], `import { createRequire } from 'node:module';\n${load}\n`);
}
